"""Measure the default gate's false alarms, and how often it catches planted faults.

Runs are smaller than the default, which makes faults harder to catch and the tests less exact. The false alarms
are also counted with redraws, against a baseline that has them.
"""

import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import joblib
import numpy as np

from runners import run
from runners.commands.check import OWN_BASELINES
from runners.config.compose import compose, resolved
from runners.config.study import study_from
from runners.gate.findings import compare_speed, judge
from runners.gate.limits import OWN_LIMITS, Limits
from runners.gate.speed import kernel_ratios
from runners.results import baseline

LIMITS = Limits(**OWN_LIMITS["quick"])


def smaller_variances(real, *args):
    return real(*args) * np.array([[1], [0.9**0.5], [0.9**0.5]])


def flipped_adjustment(real, estimate, *args):
    result = real(estimate, *args)
    result[0] = 2 * estimate - result[0]
    return result


def greedy_pairs(_, points):
    first, second = np.triu_indices(len(points), 1)
    order = np.argsort(((points[first] - points[second]) ** 2).sum(axis=1))
    first, second, pairs = first[order], second[order], []
    while len(first):
        pairs += [first[0], second[0]]
        free = (first != pairs[-1]) & (first != pairs[-2]) & (second != pairs[-1]) & (second != pairs[-2])
        first, second = first[free], second[free]
    return np.array(pairs)


def twice(real, *args):
    real(*args)
    return real(*args)


FAULTS = {
    "variances scaled by 0.9": ("simstudy.estimators", "adjust_and_bound", smaller_variances),
    "rerandomization skipped": ("designs.criteria.linear", "chi_quantile", lambda *_: np.inf),
    "adjustment sign flipped": ("simstudy.estimators", "adjust_and_bound", flipped_adjustment),
    "greedy matching": ("designs.matching.methods", "pair_order", greedy_pairs),
    "merged strata at random": ("designs.merging", "match_order", lambda _, x, k, rng: rng.permutation(len(x))),
    "outcome left uncentred": ("simstudy.estimands", "_fit", lambda real, *args: real(*args[:-2], False, args[-1])),
    "draw kernel twice as slow": ("designs.draws.sampler", "search_signs", twice),
}


def planted(fault):
    if fault is None:
        return nullcontext()
    module, name, replacement = FAULTS[fault]
    real = getattr(sys.modules[module], name)
    return mock.patch(f"{module}.{name}", lambda *args: replacement(real, *args))


def alarms(fault, seed, reps):
    """The findings that the gate flags."""
    config, reference = resolved(compose(["study=quick"], None)), baseline.read(OWN_BASELINES["quick"])
    with planted(fault):
        if fault is not None and "slow" in fault:
            findings = compare_speed(kernel_ratios(), reference.speed, LIMITS)
            return [finding for finding in findings if not finding.passed and finding.metric == "draws"]
        result = run(study_from(config, None), reps, seed)
    return [finding for finding in judge(result, reference, LIMITS, "off").findings if not finding.passed]


def false_alarms_with_redraws(seeds, reps=100, redraws=32):
    """Each run has a new baseline from another seed, so that no one baseline's luck decides."""
    study = study_from(resolved(compose(["study=quick"], None)), None)
    flagged = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "baseline.json")
        for seed in seeds:
            baseline.write(path, run(study, LIMITS.baseline_factor * reps, 5000 + seed, redraws=redraws), {})
            verdict = judge(run(study, reps, 1000 + seed, redraws=redraws), baseline.read(path), LIMITS, "off")
            flagged += not all(finding.passed for finding in verdict.findings)
    return flagged


if __name__ == "__main__":
    clean, faulty = (1, 0) if "--quick" in sys.argv else (200, 20)
    for fault, count in [*((name, faulty) for name in FAULTS), (None, clean)]:
        found = joblib.Parallel(-1 if count > 1 else 1)(
            joblib.delayed(alarms)(fault, 1000 + seed, 600 if fault else 200) for seed in range(count)
        )
        print(f"{fault or 'no fault'}: flagged in {sum(map(bool, found))} of {count} seeds", flush=True)
    flagged = false_alarms_with_redraws(range(clean), reps=100 if clean > 1 else 10)
    print(f"no fault, with redraws: flagged in {flagged} of {clean} seeds")
