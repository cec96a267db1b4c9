"""A Mahalanobis threshold taken from the draws' own distribution, so that some draws always pass."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from designs.criteria.base import Drawer
from designs.criteria.linear import Mahalanobis
from designs.draws import Balance, Candidates, Layout, Region, Sampler
from simstudy.arrays import Floats, members
from simstudy.linalg import demean
from simstudy.seeds import stream
from simstudy.theory import LimitImbalance

ENOUGH_ACCEPTED = 200  # A randomization test can then reach a p-value of 0.01.
ANY_DISTANCE = 1e9
MOST_ENUMERATED = 20_000
MOST_PILOTS, FEWEST_PILOTS = 25, 5
PILOT_WORK = 10**8  # Units times candidates. Past it, there are fewer pilot searches.
TIE = 1e-9  # Distances this close differ by rounding alone, and are accepted or rejected together.


class Acceptance(NamedTuple):
    """A threshold on the Mahalanobis distance, and the share of the possible assignments that meet it."""

    threshold: float
    rate: float
    rate_mcse: float  # 0 where every assignment was counted.

    @property
    def criterion(self) -> Mahalanobis:
        """Some assignment is known to meet the threshold, so the search needs no real limit."""
        return Mahalanobis(threshold=self.threshold, max_draws=10**12)


def possible_assignments(layout: Layout) -> float:
    """How many assignments the groups allow, counted up to 1e300."""
    sizes, treated = layout.sizes, layout.treated
    log_count = (gammaln(sizes + 1) - gammaln(treated + 1) - gammaln(sizes - treated + 1)).sum()
    return float(round(math.exp(min(log_count, math.log(1e300)))))


@dataclass(frozen=True, kw_only=True)
class Calibrated:
    """Accepts the draws with the least Mahalanobis distance, by a threshold from their own distribution.

    `Mahalanobis` takes its threshold from the large-sample law, which no draw may meet if the covariates are
    discrete or the units few. This one is always met. It depends on the covariates and the groups alone, so
    the draw is uniform on the accepted set, and a randomization test can repeat it.

    Parameters
    ----------
    acceptance_rate : float or str, optional
        The share of draws to accept, or more where many tie. By default 1/500, or as much more as leaves 200
        assignments acceptable.

    Examples
    --------
    >>> import numpy as np
    >>> from designs import Calibrated, Stratified
    >>> from simstudy import Covariates
    >>> women = np.array([1] * 7 + [0] * 13)  # They cannot be split evenly.
    >>> assignment = Stratified(criterion=Calibrated()).assign(Covariates(women), np.random.default_rng(0))
    >>> int(assignment.treatment @ women) in (3, 4)
    True
    """

    acceptance_rate: float | str | None = None

    def __post_init__(self) -> None:
        Mahalanobis(acceptance_rate=self.acceptance_rate)  # It checks the rate.

    @property
    def rate(self) -> float:
        """The acceptance rate aimed at where assignments are plenty."""
        return Mahalanobis(acceptance_rate=self.acceptance_rate).rate

    def target(self, possible: float) -> float:
        """The acceptance rate aimed at among so many `possible` assignments."""
        if self.acceptance_rate is not None:
            return self.rate
        return min(max(self.rate, ENOUGH_ACCEPTED / possible), 1.0)

    def calibrate(self, candidates: Candidates) -> Acceptance:
        """The threshold for these units, and the acceptance rate that results."""
        _, region = Mahalanobis().region(candidates)
        possible = possible_assignments(candidates.layout)
        rate = self.target(possible)
        if rate == 1 or region.transform.size == 0:
            return Acceptance(ANY_DISTANCE, 1.0, 0.0)
        if possible <= MOST_ENUMERATED:
            return _by_enumeration(_every_distance(candidates, region), rate)
        return _by_simulation(candidates, region, rate)

    def prepare(self, candidates: Candidates) -> Drawer:
        """A function that draws one accepted assignment."""
        return self.calibrate(candidates).criterion.prepare(candidates)

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        """The large-sample law of the accepted imbalance, which is that of `Mahalanobis`."""
        return Mahalanobis(acceptance_rate=self.acceptance_rate).limit(balance, rng)


def _with_ties(distance: float | np.floating) -> float:
    return float(distance * (1 + TIE) + TIE)


def _by_enumeration(distances: Floats, rate: float) -> Acceptance:
    wanted = max(math.ceil(rate * len(distances) - TIE), 1)
    threshold = _with_ties(np.partition(distances, wanted - 1)[wanted - 1])
    return Acceptance(threshold, float(np.mean(distances <= threshold)), 0.0)


def _every_distance(candidates: Candidates, region: Region) -> Floats:
    layout = candidates.layout
    features = demean(candidates.h, layout.labels) @ region.transform * candidates.scale
    totals = np.zeros((1, features.shape[1]))
    for rows, treated in zip(members(layout.labels), layout.treated, strict=True):
        if 0 < treated < len(rows):
            # A group's features sum to 0, so either arm gives the other's sum.
            picked = min(treated, len(rows) - treated)
            options = features[np.array(list(itertools.combinations(rows, picked)))].sum(axis=1)
            sign = 1 if picked == treated else -1
            totals = (totals[:, None] + sign * options).reshape(-1, features.shape[1])
    return np.linalg.norm(totals, axis=1)


def _by_simulation(candidates: Candidates, region: Region, rate: float) -> Acceptance:
    """The best of k draws is below the `rate` quantile with probability 1 - (1 - rate)^k."""
    sampler = Sampler(candidates, region)
    rng = stream(0, "calibration")
    k = round(1 / rate)
    pilots = int(np.clip(PILOT_WORK / (k * len(candidates.h)), FEWEST_PILOTS, MOST_PILOTS))
    best = [candidates.imbalance(sampler.best_of(k, rng)) for _ in range(pilots)]
    threshold = _with_ties(np.quantile(region.penalty(np.array(best)), 1 - (1 - rate) ** k, method="higher"))
    draws = sum(sampler.first_within(threshold, 10**12, rng)[1] for _ in range(pilots))
    found = pilots / draws
    return Acceptance(threshold, found, found * math.sqrt((1 - found) / pilots))
