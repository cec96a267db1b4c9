"""Choosing a design from baseline data, without letting the choice flatter itself.

The rows are halved at random many times. One half ranks the covariates and picks the winner; the other
scores it. Rows are never resampled with replacement, since duplicates would match each other perfectly.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from designs import Calibrated, Recommended
from designs.grouping import read_share
from runners.field.units import Units
from runners.sweep.worker import one_thread
from simstudy import ATE, Covariates, InputError, Robust, Sample
from simstudy.arrays import Floats
from simstudy.errors import check_count, check_number
from simstudy.frames import FrameReader, Names, name_list
from simstudy.linalg import orthonormal, standardize
from simstudy.metrics import mean
from simstudy.seeds import stream

SPLITS, MIN_ROWS, MAX_HALF, CHOOSING_REPS, LEVEL = 20, 40, 1000, 10, 0.95
BASELINES = ("complete randomization", "complete, with adjustment")
RECOMMENDED = "recommended (chosen on other rows)"
Candidate = tuple[list[str], list[str]]  # What to match on, and what to rerandomize.


@dataclass(frozen=True)
class Advice:
    """`table` has each candidate's held-out 95% width, power and sample size saved, at `n` units."""

    match_on: list[str]
    balance: list[str]
    criterion: Calibrated
    table: pd.DataFrame
    n: int
    effect: float
    notes: list[str]


def advise(
    data: pd.DataFrame,
    outcome: str,
    covariates: Names,
    *,
    treated: float | str = "1/2",
    accept: float | str | None = None,
    n: int | None = None,
    effect: float | None = None,
    reps: int = 600,
    seed: int = 0,
    categorical: Names = None,
    cluster: str | None = None,
) -> Advice:
    """Simulate candidate designs with a baseline `outcome` standing in for the real one, under a constant effect.

    With `cluster`, the units are clusters, with the means of their rows, and `n` counts clusters.
    """
    reader, names = FrameReader(data, categorical), list(dict.fromkeys(name_list(covariates)))
    reader.refuse_as_covariate(outcome, names)
    y, rows = reader.present(outcome)
    effect = 0.2 * float(y.std(ddof=1)) if effect is None else effect
    if cluster is None:
        known, available = reader.covariates(names, rows), len(data)
    else:
        units = Units.read(reader, None, cluster)
        means = units.mean(reader.numbers(outcome))
        seen = np.flatnonzero(~np.isnan(means))
        y, known, available = means[seen], units.covariates(names).take(seen), len(units)
    n = available if n is None else n
    kind = "rows" if cluster is None else "clusters"
    check_count("n", n, 4)
    check_count("reps", reps, SPLITS, 10**6)
    check_number("effect", effect)
    criterion = Calibrated(acceptance_rate=accept)
    share = float(read_share(treated)[0])  # Each half needs two units in the smaller arm.
    needed = max(MIN_ROWS, 8 * len(known.names), 2 * math.ceil(2 / min(share, 1 - share)))
    if len(y) < needed or not names or np.ptp(y) == 0:
        raise InputError(
            f"Advice needs covariates and at least {needed} {kind} with a varying {outcome}; got {len(y)}."
        )
    sample = Sample(replace(known, values=standardize(known.values)), y, y)
    half = min(len(y) // 2, MAX_HALF, max(n, needed // 2))
    adviser = _Adviser(names, Recommended(share=treated, criterion=criterion), stream(seed, "advice"))
    scores = defaultdict(list)
    with one_thread():
        for _ in range(SPLITS):
            order = adviser.rng.permutation(len(y))
            candidates, winner = adviser.choose(sample.take(order[half:]), half)
            held_out = sample.take(order[:half])
            runs = {
                name: adviser.simulate(held_out, design, reps // SPLITS)
                for name, design in adviser.designs(candidates).items()
            }
            for name, run in {**runs, RECOMMENDED: runs[winner]}.items():
                error, reach = run * (half / n) ** 0.5
                saved = 1 - (np.nanmean(run[1]) / np.nanmean(runs[BASELINES[0]][1])) ** 2
                scores[name].append([2 * np.nanmean(reach), np.mean(np.abs(error + effect) > reach), saved])
        candidates, winner = adviser.choose(sample, 2 * half)

    table = []
    for name, values in scores.items():
        row: dict[str, object] = {
            "design": name,
            "match_on": ",".join(candidates.get(winner if name == RECOMMENDED else name, ([], []))[0]),
        }
        for column, series in zip(("width", "power", "sample_saved"), np.array(values).T, strict=True):
            row[column], row[f"{column}_mcse"] = mean(series)
        table.append(row)
    notes = [
        *reader.notes,
        f"Scored on {half} held-out {kind} and scaled to n = {n}. Errors are of the simulation, not of your sample.",
    ]
    if np.mean(scores[RECOMMENDED], axis=0)[2] < 0.02:
        notes.append(f"These covariates hardly predict {outcome}: complete randomization does about as well.")
    return Advice(*candidates[winner], criterion, pd.DataFrame(table), n, effect, notes)


@dataclass
class _Adviser:
    names: list[str]
    plain: Recommended  # With no covariates.
    rng: np.random.Generator

    def choose(self, sample: Sample, rows: int) -> tuple[dict[str, Candidate], str]:
        best = _forward_selection(sample.covariates, sample.y0, self.names)
        candidates: dict[str, Candidate] = {"rerandomize all": ([], self.names)}
        for count in range(1, min(len(best), len(self.names) - 1) + 1):
            rest = [name for name in self.names if name not in best[:count]]
            candidates[f"match best {count}, rerandomize rest"] = best[:count], rest
        candidates["match all"] = self.names, []
        part, designs = sample.take(self.rng.permutation(len(sample))[:rows]), self.designs(candidates)
        return candidates, min(
            candidates, key=lambda name: np.nanmean(self.simulate(part, designs[name], CHOOSING_REPS)[1])
        )

    def designs(self, candidates: dict[str, Candidate]) -> dict[str, Recommended]:
        adjusted_only = replace(self.plain, balance=self.names, criterion=None)
        baselines = {BASELINES[0]: self.plain, BASELINES[1]: adjusted_only}
        return baselines | {
            name: replace(self.plain, match_on=key, balance=rest) for name, (key, rest) in candidates.items()
        }

    def simulate(self, sample: Sample, design: Recommended, reps: int) -> Floats:
        """Each replication's error and half-width, as `analyze` would compute them."""
        first = design.assign(sample.covariates, self.rng)
        assert first.redraw is not None
        found = []
        for _ in range(reps):
            assignment = replace(first, treatment=first.redraw(self.rng))
            fit = Robust().fit(sample.observe(assignment.treatment, assignment.share), assignment, ATE())
            found.append((fit.estimate[0], fit.critical_value(LEVEL)[0] * fit.se_super[0]))
        return np.array(found).T


def _forward_selection(covariates: Covariates, y: Floats, names: list[str]) -> list[str]:
    """Up to three covariates that best predict y in turn, allowing each a cubic curve."""

    def error(chosen: list[str]) -> float:
        x = covariates.select(chosen)
        basis = orthonormal(np.hstack([x, x**2, x**3]))
        return (y.var() * len(y) - np.sum((y @ basis) ** 2)) / max(len(y) - 1 - basis.shape[1], 1) ** 2

    best: list[str] = []
    while len(best) < min(3, len(names)):
        best.append(min((name for name in names if name not in best), key=lambda name: error([*best, name])))
    return best
