"""Choosing a design from baseline data, without letting the choice flatter itself.

The rows are halved at random many times. One half ranks the covariates and picks the winner; the other
scores it. Rows are never resampled with replacement, since duplicates would match each other perfectly.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from designs.recommended import Recommended
from simstudy.arm_effects import ArmEffects
from simstudy.arms import Arms, against_control, read_arms
from simstudy.arrays import Floats
from simstudy.batch import batch_sizes
from simstudy.covariates import Covariates
from simstudy.data import Sample
from simstudy.estimands import ATE
from simstudy.linalg import orthonormal, standardize
from simstudy.measurement import Measurement, mean
from simstudy.protocols import Estimand, critical_values
from simstudy.redraws.robust import fit_robust
from simstudy.robust.estimator import Robust

SPLITS = 20
MIN_ROWS = 40
MAX_HELD_OUT = 1000
CHOOSING_REPS = 10
LEVEL = 0.95
COMPLETE = "complete randomization"
ADJUSTED_ONLY = "complete, with adjustment"
WINNER = "recommended (chosen on other rows)"


class Roles(NamedTuple):
    """What a design matches on, and what it rerandomizes."""

    match_on: list[str]
    balance: list[str]


class Score(NamedTuple):
    """How one design did on held-out rows. The sample saved is relative to complete randomization."""

    design: str
    match_on: list[str]
    width: Measurement
    power: Measurement
    sample_saved: Measurement


class Ranking(NamedTuple):
    """The winner on all rows, and each design's score. The last score is that of choosing a winner in this way."""

    winner: Roles
    scores: list[Score]
    held_out: int


class _Runs(NamedTuple):
    """A value for each replication."""

    error: Floats
    half_width: Floats


def rows_needed(covariates: Covariates, share: float) -> int:
    """Each half needs several rows for each covariate, and two units in the smaller arm."""
    smaller_share = min(share, 1 - share)
    return max(MIN_ROWS, 8 * len(covariates.names), 2 * math.ceil(2 / smaller_share))


def hardest_term(arms: Arms) -> str:
    """The smallest arm against the control."""
    return list(against_control(arms))[int(np.argmin(arms.counts[1:]))]


@dataclass(frozen=True)
class Adviser:
    """Compares ways to use the covariates `names`. `plain` is the design with no covariates."""

    names: list[str]
    plain: Recommended
    rng: np.random.Generator

    def rank(self, covariates: Covariates, outcome: Floats, share: float, n: int, effect: float, reps: int) -> Ranking:
        """Score each design for a trial of `n` units, in which treatment adds `effect` to the outcome."""
        standardized = replace(covariates, values=standardize(covariates.values))
        if self.plain.arms is None:
            sample = Sample(standardized, y0=outcome, y1=outcome)
        else:
            sample = Sample.of_arms(standardized, dict.fromkeys(read_arms(self.plain.arms).names, outcome))
        held_out = min(len(sample) // 2, MAX_HELD_OUT, max(n, rows_needed(covariates, share) // 2))
        to_planned_size = (held_out / n) ** 0.5
        by_split = defaultdict(list)
        for _ in range(SPLITS):
            runs = self._one_split(sample, held_out, reps // SPLITS)
            for name, run in runs.items():
                error = run.error * to_planned_size
                half_width = run.half_width * to_planned_size
                power = np.mean(np.abs(error + effect) > half_width)
                saved = 1 - (np.nanmean(run.half_width) / np.nanmean(runs[COMPLETE].half_width)) ** 2
                by_split[name].append([2 * np.nanmean(half_width), power, saved])

        candidates, winner = self._choose(sample, 2 * held_out)
        candidates[WINNER] = candidates[winner]
        scores = []
        for name, splits in by_split.items():
            width, powers, sample_saved = map(mean, np.array(splits).T)
            match_on = candidates[name].match_on if name in candidates else []
            scores.append(Score(name, match_on, width, powers, sample_saved))
        return Ranking(candidates[winner], scores, held_out)

    def _one_split(self, sample: Sample, held_out: int, reps: int) -> dict[str, _Runs]:
        order = self.rng.permutation(len(sample))
        candidates, winner = self._choose(sample.take(order[held_out:]), held_out)
        scoring = sample.take(order[:held_out])
        runs = {name: self._simulate(scoring, design, reps) for name, design in self._designs(candidates).items()}
        runs[WINNER] = runs[winner]
        return runs

    def _choose(self, sample: Sample, rows: int) -> tuple[dict[str, Roles], str]:
        """The candidates by name, and the name of the one with the narrowest intervals on that many rows."""
        best = _forward_selection(sample.covariates, sample.y0, self.names)
        candidates = {"rerandomize all": Roles(match_on=[], balance=self.names)}
        for count in range(1, min(len(best), len(self.names) - 1) + 1):
            rest = [name for name in self.names if name not in best[:count]]
            candidates[f"match best {count}, rerandomize rest"] = Roles(match_on=best[:count], balance=rest)
        candidates["match all"] = Roles(match_on=self.names, balance=[])
        part = sample.take(self.rng.permutation(len(sample))[:rows])
        designs = self._designs(candidates)

        def half_width(name: str) -> float:
            return float(np.nanmean(self._simulate(part, designs[name], CHOOSING_REPS).half_width))

        return candidates, min(candidates, key=half_width)

    def _designs(self, candidates: dict[str, Roles]) -> dict[str, Recommended]:
        designs = {COMPLETE: self.plain, ADJUSTED_ONLY: replace(self.plain, balance=self.names, criterion=None)}
        for name, roles in candidates.items():
            designs[name] = replace(self.plain, match_on=roles.match_on, balance=roles.balance)
        return designs

    def _simulate(self, sample: Sample, design: Recommended, reps: int) -> _Runs:
        """As `analyze` would estimate. The true effect is 0, so an estimate is its own error."""
        redrawer = design.redrawer(sample.covariates, self.rng)
        estimand: Estimand = ATE()
        if design.arms is not None:
            estimand = ArmEffects(design.arms, [hardest_term(read_arms(design.arms))])
        errors = []
        half_widths = []
        for size in batch_sizes(reps, len(sample)):
            fits = fit_robust(Robust(), sample, redrawer.many(size, self.rng), estimand)
            assert fits.freedom is not None
            errors.append(fits.estimate[0])
            half_widths.append(critical_values(LEVEL, fits.freedom[0]) * fits.se_super[0])
        return _Runs(error=np.concatenate(errors), half_width=np.concatenate(half_widths))


def _forward_selection(covariates: Covariates, outcome: Floats, names: list[str]) -> list[str]:
    """Up to three covariates that best predict the outcome in turn, allowing each a cubic curve."""
    best: list[str] = []

    def error_if_added(name: str) -> float:
        """Generalized cross-validation, up to a constant."""
        x = covariates.select([*best, name])
        basis = orthonormal(np.hstack([x, x**2, x**3]))
        unexplained = outcome.var() * len(outcome) - np.sum((outcome @ basis) ** 2)
        freedom = max(len(outcome) - 1 - basis.shape[1], 1)
        return unexplained / freedom**2

    while len(best) < min(3, len(names)):
        others = [name for name in names if name not in best]
        best.append(min(others, key=error_if_added))
    return best
