"""Trials as they come: skewed or rare outcomes, tiny strata, given groups and unequal clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from simstudy.arrays import Floats, Ints
from simstudy.data import Covariates, Sample
from simstudy.errors import InputError, check_choice, check_count, proportion
from simstudy.estimands import ATE
from simstudy.protocols import Estimand
from simstudy.weighted import Weighted

LAYOUTS = ("matched", "tiny strata", "given groups", "clusters")
BASELINE_SHARE, OTHERS_SHARE = 0.6, 0.2  # Of the variance of the index. The rest is noise.
LARGEST_STRATUM = 8
CLUSTER_SIZES = np.array([5, 10, 20, 40, 80])  # Equally likely.
RARE_RATE, TREATED_RATE = 0.05, 0.10
SKEWED_GAIN = 0.5


@dataclass(frozen=True)
class Untidy:
    """The model of the stress study.

    A standard normal index is 60% a baseline, 20% the other covariates and 20% noise. The covariates' sets are
    "key" to match on, "rest" to balance, "blocks" to stratify on and "measured" for all that an analyst has.
    The column "size" holds the weights for `simstudy.Weighted`.

    Parameters
    ----------
    outcome : {"normal", "skewed", "rare"}
        The index; its exponential; or 1 in its top 5%.
    effect : {"constant", "varying", "multiplying"}
        A constant effect adds 0.5, or nothing to a rare outcome. A varying one adds 0.5 plus terms in the
        baseline, one other covariate and noise, or doubles the rare rate. The last raises a skewed outcome by half.
    layout : {"matched", "tiny strata", "given groups", "clusters"}
        Independent units with a measured baseline; households of 1 to 8, whose unmeasured baseline rises with
        their size; pairs, or the groups that `share` needs, with an unmeasured baseline in common; or clusters
        of 5 to 80 people, in which any but a constant effect also rises with size.
    others : int
        How many covariates there are besides the baseline, up to two fifths of n: the paper's formulas refuse more.
    share : float or str
        The treated share that given groups are sized for.

    Examples
    --------
    >>> import numpy as np
    >>> from dgps import Untidy
    >>> twins = Untidy(layout="given groups").sample(6, np.random.default_rng(0))
    >>> twins.covariates.select("blocks").ravel()
    array([0., 0., 1., 1., 2., 2.])
    """

    outcome: str = "normal"
    effect: str = "constant"
    layout: str = "matched"
    others: int = 2
    share: float | str = "1/2"

    def __post_init__(self) -> None:
        check_choice("outcome", self.outcome, ("normal", "skewed", "rare"))
        check_choice("effect", self.effect, ("constant", "varying", "multiplying"))
        if self.effect == "multiplying" and self.outcome != "skewed":
            raise InputError("A multiplying effect needs outcome=skewed.")
        check_choice("layout", self.layout, LAYOUTS)
        check_count("others", self.others, 1, 500)
        proportion("share", self.share)

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        """Draw n units. The covariates do not depend on `outcome` or `effect`, so those share their assignments."""
        block, baseline = self._blocks(n, rng)
        count = min(self.others, max(2 * n // 5, 1))
        others = rng.standard_normal((n, count))
        noise, effect_noise = rng.standard_normal((2, n))
        size = rng.choice(CLUSTER_SIZES, n) if self.layout == "clusters" else np.ones(n)
        index = (
            BASELINE_SHARE**0.5 * baseline
            + (OTHERS_SHARE / count) ** 0.5 * others.sum(axis=1)
            + (1 - BASELINE_SHARE - OTHERS_SHARE) ** 0.5 * noise
        )
        y0 = {"normal": index, "skewed": np.exp(index), "rare": index > ndtri(1 - RARE_RATE)}[self.outcome] * 1.0
        strength = size / CLUSTER_SIZES.mean() if self.layout == "clusters" else size
        if self.effect == "constant":
            y1 = y0 + self._mean_effect()
        elif self.effect == "multiplying":
            y1 = y0 * (1 + SKEWED_GAIN * strength)
        elif self.outcome == "rare":
            y1 = 1.0 * (ndtr(index) > 1 - RARE_RATE - (TREATED_RATE - RARE_RATE) * strength)
        else:
            y1 = y0 + 0.5 * strength + 0.5 * baseline + 0.3 * others[:, 0] + 0.3 * effect_noise

        rest = tuple(f"x{j + 1}" for j in range(count))
        key = ("baseline",) if self.layout in ("matched", "clusters") else ()
        sets = {"key": key, "rest": rest, "blocks": ("block",), "measured": key + rest}
        names = ("baseline", *rest, "block", "size")
        return Sample(Covariates(np.column_stack([baseline, others, block, size]), names, sets), y0, y1)

    def true_value(self, estimand: Estimand) -> float | None:
        """The superpopulation ATE, unweighted or by size. None for any other estimand."""
        by_size = isinstance(estimand, Weighted) and estimand.by == "size" and isinstance(estimand.estimand, ATE)
        if not by_size and not isinstance(estimand, ATE):
            return None
        if by_size and self.layout == "clusters" and self.effect != "constant":
            return self._mean_effect() * (CLUSTER_SIZES**2).mean() / CLUSTER_SIZES.mean() ** 2
        return self._mean_effect()

    def _mean_effect(self) -> float:
        if self.outcome == "rare":
            return TREATED_RATE - RARE_RATE if self.effect == "varying" else 0.0
        if self.effect == "multiplying":
            return SKEWED_GAIN * float(np.exp(0.5))
        return 0.5

    def _blocks(self, n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Each unit's stratum, and its baseline, which is standard normal for a unit picked at random."""
        if self.layout == "given groups":
            block = np.arange(n) // proportion("share", self.share).denominator
            return block, rng.standard_normal(n)[block]
        if self.layout != "tiny strata":
            return np.zeros(n, np.int64), rng.standard_normal(n)
        # A household's size and baseline come from one quantile. The first household is entered at a random
        # person, so that every place in the sample, the last included, is equally likely to be anybody's.
        sizes = np.arange(1, LARGEST_STRATUM + 1)
        people = sizes / sizes.sum()
        size = rng.integers(1, LARGEST_STRATUM + 1, n)
        size[0] = rng.choice(sizes, p=people)
        quantile = np.cumsum(people)[size - 1] - people[size - 1] * rng.uniform(1e-12, 1 - 1e-12, n)
        size[0] = rng.integers(1, size[0] + 1)
        block = np.repeat(np.arange(n), size)[:n]
        return block, ndtri(quantile)[block]
