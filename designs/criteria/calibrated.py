"""A Mahalanobis threshold taken from the draws' own distribution, so that some draws always pass."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from designs.criteria.drawers import Drawer
from designs.criteria.linear import Mahalanobis
from designs.draws.arrangements import choices
from designs.draws.candidates import Balance, Candidates
from designs.draws.layout import Layout
from designs.draws.region import Region
from designs.draws.rule import TIE
from designs.draws.sampler import Sampler
from simstudy.arrays import Floats, members
from simstudy.linalg import demean
from simstudy.seeds import stream
from simstudy.theory import LimitImbalance

ENOUGH_ACCEPTED = 200  # A randomization test can then reach a p-value of 0.01.
ANY_DISTANCE = 1e9
UNLIMITED_DRAWS = 10**12  # Some assignment is known to meet the threshold, so the search needs no real limit.
MOST_ENUMERATED = 20_000
MOST_PILOTS = 25
FEWEST_PILOTS = 5
PILOT_WORK = 10**8  # Units times candidates. Past it, there are fewer pilot searches.


class Acceptance(NamedTuple):
    """A threshold on the Mahalanobis distance, and the share of the possible assignments that meet it.

    Parameters
    ----------
    threshold : float
        The largest distance that is accepted. It is 1e9 if every assignment is.
    rate : float
        The share of assignments that meet the threshold.
    rate_mcse : float
        The Monte Carlo standard error of `rate`. It is 0 where every assignment was counted.
    """

    threshold: float
    rate: float
    rate_mcse: float

    @property
    def criterion(self) -> Mahalanobis:
        """The criterion that draws with this threshold.

        Returns
        -------
        Mahalanobis
            With no practical limit on its draws, since some assignment is known to pass.
        """
        return Mahalanobis(threshold=self.threshold, max_draws=UNLIMITED_DRAWS)


def possible_assignments(layout: Layout) -> float:
    """How many assignments the groups allow, counted up to 1e300."""
    log_binomials = gammaln(layout.sizes + 1) - gammaln(layout.counts + 1).sum(axis=1)
    log_count = min(log_binomials.sum(), math.log(1e300))
    return float(round(math.exp(log_count)))


@dataclass(frozen=True, kw_only=True)
class Calibrated:
    """Accept the draws with the least Mahalanobis distance, by a threshold from their own distribution.

    `Mahalanobis` takes its threshold from the large-sample law, which no draw may meet if the covariates are
    discrete or the units few. This one is always met. It depends on the covariates and the groups alone, so
    the draw is uniform on the accepted set, and a randomization test can repeat it.

    Parameters
    ----------
    acceptance_rate : float or str, optional
        The share of draws to accept, or more where many tie. By default 1/500, or as much more as leaves 200
        assignments acceptable.

    Raises
    ------
    InputError
        If the rate is not from 1e-7 to 1.

    Notes
    -----
    Up to 20,000 possible assignments are all counted. With more, the threshold comes from up to 25 pilot searches
    on a fixed random stream, so the rate that results can be a quarter or more off the one asked for.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> women = np.array([1] * 7 + [0] * 13)  # They cannot be split evenly.
    >>> design = simstudy.Stratified(criterion=simstudy.Calibrated())
    >>> assignment = design.assign(simstudy.Covariates(women), np.random.default_rng(0))
    >>> int(assignment.treatment @ women)
    4
    """

    acceptance_rate: float | str | None = None

    def __post_init__(self) -> None:
        self._in_large_samples()  # This checks the rate.

    def _in_large_samples(self) -> Mahalanobis:
        return Mahalanobis(acceptance_rate=self.acceptance_rate)

    @property
    def rate(self) -> float:
        """The acceptance rate aimed at where assignments are plenty.

        Returns
        -------
        float
            `acceptance_rate` as a number, or 1/500 if none was given.
        """
        return self._in_large_samples().rate

    def target(self, possible: float) -> float:
        """The acceptance rate aimed at among a given number of assignments.

        Parameters
        ----------
        possible : float
            How many assignments the groups allow.

        Returns
        -------
        float
            `acceptance_rate` if it was given. Otherwise 1/500, raised as far as needed to accept 200.
        """
        if self.acceptance_rate is not None:
            return self.rate
        enough = min(ENOUGH_ACCEPTED / possible, 1.0)
        return max(self.rate, enough)

    def calibrate(self, candidates: Candidates) -> Acceptance:
        """Find the threshold for these units.

        Parameters
        ----------
        candidates : Candidates
            The groups, how many of each are treated, and the covariates to balance.

        Returns
        -------
        Acceptance
            The threshold, and the acceptance rate that results.
        """
        _, region = Mahalanobis().region(candidates)
        possible = possible_assignments(candidates.layout)
        rate = self.target(possible)
        if rate == 1 or region.transform.size == 0:
            return Acceptance(threshold=ANY_DISTANCE, rate=1.0, rate_mcse=0.0)
        if possible <= MOST_ENUMERATED:
            return _by_enumeration(candidates, region, rate)
        return _by_simulation(candidates, region, rate)

    def prepare(self, candidates: Candidates) -> Drawer:
        """Calibrate the threshold, so that many assignments can share the work.

        Parameters
        ----------
        candidates : Candidates
            The groups, how many of each are treated, and the covariates to balance.

        Returns
        -------
        callable
            Takes a random generator and returns a `Draw`, which is one accepted assignment.
        """
        return self.calibrate(candidates).criterion.prepare(candidates)

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        """The large-sample law of the accepted imbalance, which is that of `Mahalanobis`.

        Parameters
        ----------
        balance : Balance
            The covariates to balance and their groups, in a population or a large sample.
        rng : numpy.random.Generator
            The source of random numbers, if the law has to be simulated.

        Returns
        -------
        LimitImbalance
            The covariates whose means are balanced, and the law of sqrt(n) times the difference in those means.
        """
        return self._in_large_samples().limit(balance, rng)


def _with_ties(distance: float | np.floating) -> float:
    return float(distance * (1 + TIE) + TIE)


def _by_enumeration(candidates: Candidates, region: Region, rate: float) -> Acceptance:
    distances = _every_distance(candidates, region)
    wanted = max(math.ceil(rate * len(distances) - TIE), 1)
    last_wanted = np.partition(distances, wanted - 1)[wanted - 1]
    threshold = _with_ties(last_wanted)
    return Acceptance(threshold=threshold, rate=float(np.mean(distances <= threshold)), rate_mcse=0.0)


def _every_distance(candidates: Candidates, region: Region) -> Floats:
    layout = candidates.layout
    within = demean(candidates.h, layout.labels)
    width = region.transform.shape[1]
    totals = np.zeros((1, width))  # A row for each way to assign the groups so far.
    for units, counts in zip(members(layout.labels), layout.counts, strict=True):
        # A group's deviations sum to 0, so the other arms' sums give the largest one's.
        largest = counts.argmax()
        picked = np.where(np.arange(len(counts)) == largest, 0, counts)
        if not picked.any():
            continue
        change = np.repeat(candidates.arm_codes - candidates.arm_codes[largest], picked, axis=0)
        ways = np.array(list(choices(tuple(units), picked[picked > 0].tolist())))
        sums = (change.T @ within[ways]).reshape(len(ways), -1) @ region.transform
        totals = (totals[:, None] + sums).reshape(-1, width)
    return np.linalg.norm(totals, axis=1)


def _by_simulation(candidates: Candidates, region: Region, rate: float) -> Acceptance:
    """One round of pilot searches sets the threshold, and a second measures its rate."""
    sampler = Sampler(candidates, region)
    rng = stream(0, "calibration")
    k = round(1 / rate)
    affordable = PILOT_WORK / (k * len(candidates.h))
    pilots = int(np.clip(affordable, FEWEST_PILOTS, MOST_PILOTS))

    imbalances = [candidates.imbalance(sampler.best_of(k, rng)) for _ in range(pilots)]
    best_distances = region.penalty(np.array(imbalances))
    chance_below = 1 - (1 - rate) ** k  # That the best of k draws is below the `rate` quantile.
    threshold = _with_ties(np.quantile(best_distances, chance_below, method="higher"))

    total_draws = 0
    for _ in range(pilots):
        _, draws = sampler.first_within(threshold, UNLIMITED_DRAWS, rng)
        total_draws += draws
    measured = pilots / total_draws
    return Acceptance(threshold=threshold, rate=measured, rate_mcse=measured * math.sqrt((1 - measured) / pilots))
