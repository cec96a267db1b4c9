"""Trials as they come: skewed or rare outcomes, tiny strata, given groups and unequal clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from simstudy.arm_effects import ArmEffects
from simstudy.arms import ArmsLike, read_arms
from simstudy.arrays import Floats, Ints
from simstudy.covariates import Covariates
from simstudy.data import Sample
from simstudy.errors import InputError, check_choice, check_count, proportion
from simstudy.estimands import ATE
from simstudy.protocols import Estimand
from simstudy.weighted import Weighted

OUTCOMES = ("normal", "skewed", "rare")
EFFECTS = ("constant", "varying", "multiplying")
LAYOUTS = ("matched", "tiny strata", "given groups", "clusters")

# Shares of the variance of the index.
BASELINE_SHARE = 0.6
OTHERS_SHARE = 0.2
NOISE_SHARE = 1 - BASELINE_SHARE - OTHERS_SHARE

LARGEST_STRATUM = 8
CLUSTER_SIZES = np.array([5, 10, 20, 40, 80])  # Equally likely.
RARE_RATE = 0.05
TREATED_RATE = 0.10  # Of a rare outcome, under a varying effect.
ADDED_EFFECT = 0.5
SKEWED_GAIN = 0.5


@dataclass(frozen=True)
class Untidy:
    """The model of the stress study: the awkward outcomes and structures that real trials have.

    Each unit has a standard normal index, whose variance is 60% from a baseline, 20% from the other covariates and 20%
    noise. The outcome is a function of that index. The covariates' sets are "key" to match on, "rest" to balance,
    "blocks" to stratify on and "measured" for all that an analyst has. The column "size" holds the weights for
    `Weighted`.

    Parameters
    ----------
    outcome : {"normal", "skewed", "rare"}, default "normal"
        The outcome under control: the index; its exponential; or 1 in its top 5%.
    effect : {"constant", "varying", "multiplying"}, default "constant"
        A constant effect adds 0.5, or nothing to a rare outcome. A varying one adds 0.5 plus terms in the
        baseline, one other covariate and noise, or doubles the rare rate. The last raises a skewed outcome by half.
    layout : {"matched", "tiny strata", "given groups", "clusters"}, default "matched"
        Independent units with a measured baseline; households of 1 to 8, whose unmeasured baseline rises with
        their size; pairs, or the groups that `share` needs, with an unmeasured baseline in common; or clusters
        of 5 to 80 people, in which any but a constant effect also rises with size.
    others : int, default 2
        How many covariates there are besides the baseline, up to two fifths of n: the paper's formulas refuse more.
    share : float or str, default "1/2"
        The treated share that given groups are sized for.
    arms : str or list of str or dict, optional
        Named arms in place of `share`, as for `Grouping`. The effect rises in even steps to the last.

    Raises
    ------
    InputError
        If a setting is not one of its choices or is out of range, or a multiplying effect has no skewed outcome.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> twins = simstudy.Untidy(layout="given groups").sample(6, np.random.default_rng(0))
    >>> twins.covariates.select("blocks").ravel()
    array([0., 0., 1., 1., 2., 2.])
    """

    outcome: str = "normal"
    effect: str = "constant"
    layout: str = "matched"
    others: int = 2
    share: float | str = "1/2"
    arms: ArmsLike | None = None

    def __post_init__(self) -> None:
        check_choice("outcome", self.outcome, OUTCOMES)
        check_choice("effect", self.effect, EFFECTS)
        if self.effect == "multiplying" and self.outcome != "skewed":
            raise InputError("A multiplying effect needs outcome=skewed.")
        check_choice("layout", self.layout, LAYOUTS)
        check_count("others", self.others, 1, 500)
        proportion("share", self.share)

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        """Draw units. The covariates do not depend on `outcome` or `effect`, so those share their assignments.

        Parameters
        ----------
        n : int
            How many units, or how many clusters if the layout has them.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Sample
            The covariates, and each unit's outcome under control (`y0`) and under treatment (`y1`).
        """
        block, baseline = self._blocks_and_baselines(n, rng)
        most_others = max(2 * n // 5, 1)
        count = min(self.others, most_others)
        others = rng.standard_normal((n, count))
        noise, effect_noise = rng.standard_normal((2, n))
        if self.layout == "clusters":
            size = rng.choice(CLUSTER_SIZES, n)
            relative_size = size / CLUSTER_SIZES.mean()
        else:
            size = np.ones(n)
            relative_size = size

        from_baseline = BASELINE_SHARE**0.5 * baseline
        from_others = (OTHERS_SHARE / count) ** 0.5 * others.sum(axis=1)
        index = from_baseline + from_others + NOISE_SHARE**0.5 * noise
        y0 = self._control_outcome(index)
        variation = 0.5 * baseline + 0.3 * others[:, 0] + 0.3 * effect_noise
        treated = [self._treated_outcome(index, y0, dose, relative_size, variation) for dose in self._doses()[1:]]

        rest = tuple(f"x{j + 1}" for j in range(count))
        key = ("baseline",) if self.layout in ("matched", "clusters") else ()
        covariates = Covariates(
            values=np.column_stack([baseline, others, block, size]),
            names=("baseline", *rest, "block", "size"),
            sets={"key": key, "rest": rest, "blocks": ("block",), "measured": key + rest},
        )
        if self.arms is None:
            return Sample(covariates, y0, treated[0])
        return Sample.of_arms(covariates, dict(zip(read_arms(self.arms).names, [y0, *treated], strict=True)))

    def _doses(self) -> Floats:
        """How much of the effect each arm has."""
        return np.linspace(0, 1, 2 if self.arms is None else len(read_arms(self.arms)))

    def _treated_outcome(
        self, index: Floats, y0: Floats, dose: float, relative_size: Floats, variation: Floats
    ) -> Floats:
        if self.effect == "constant":
            return y0 + dose * self._mean_effect()
        if self.effect == "multiplying":
            return y0 * (1 + dose * SKEWED_GAIN * relative_size)
        if self.outcome == "rare":
            added_rate = dose * (TREATED_RATE - RARE_RATE) * relative_size
            return (ndtr(index) > 1 - RARE_RATE - added_rate).astype(float)
        return y0 + dose * (ADDED_EFFECT * relative_size + variation)

    def true_value(self, estimand: Estimand) -> float | Floats | None:
        """The exact value of an estimand in the superpopulation, which is the law that samples are drawn from.

        Parameters
        ----------
        estimand : Estimand
            What is being estimated.

        Returns
        -------
        float or None
            The average treatment effect, unweighted or weighted by "size". None for any other estimand, which a study
            then simulates.
        """
        by_size = isinstance(estimand, Weighted) and estimand.by == "size"
        unweighted = estimand.estimand if isinstance(estimand, Weighted) and by_size else estimand
        effect = self._mean_effect()
        if by_size and self.layout == "clusters" and self.effect != "constant":  # The effect then grows with size.
            effect *= (CLUSTER_SIZES**2).mean() / CLUSTER_SIZES.mean() ** 2
        if isinstance(unweighted, ArmEffects):
            return effect * unweighted.matrix(None if self.arms is None else read_arms(self.arms).names) @ self._doses()
        return effect if isinstance(unweighted, ATE) else None

    def _control_outcome(self, index: Floats) -> Floats:
        if self.outcome == "skewed":
            return np.exp(index)
        if self.outcome == "rare":
            return (index > ndtri(1 - RARE_RATE)).astype(float)
        return index

    def _mean_effect(self) -> float:
        if self.outcome == "rare":
            return TREATED_RATE - RARE_RATE if self.effect == "varying" else 0.0
        if self.effect == "multiplying":
            lognormal_mean = float(np.exp(0.5))
            return SKEWED_GAIN * lognormal_mean
        return ADDED_EFFECT

    def _blocks_and_baselines(self, n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Each unit's stratum, and its baseline, which is standard normal for a unit picked at random."""
        if self.layout == "tiny strata":
            return _households(n, rng)
        if self.layout == "given groups":
            group_size = proportion("share", self.share).denominator
            if self.arms is not None:
                group_size = sum(read_arms(self.arms).counts)
            block = np.arange(n) // group_size
            return block, rng.standard_normal(n)[block]
        return np.zeros(n, np.int64), rng.standard_normal(n)


def _households(n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each person's household and baseline. A household's size and baseline come from one quantile.

    The first household is entered at a random person, so that every place in the sample, the last included, is
    equally likely to be anybody's.
    """
    possible_sizes = np.arange(1, LARGEST_STRATUM + 1)
    share_of_people = possible_sizes / possible_sizes.sum()
    size = rng.integers(1, LARGEST_STRATUM + 1, n)  # More households than n people can need.
    size[0] = rng.choice(possible_sizes, p=share_of_people)

    # Each size has its own band of quantiles, as wide as its share of the people.
    top_of_band = np.cumsum(share_of_people)[size - 1]
    quantile = top_of_band - share_of_people[size - 1] * rng.uniform(1e-12, 1 - 1e-12, n)

    size[0] = rng.integers(1, size[0] + 1)  # Those of the first household who are in the sample.
    household = np.repeat(np.arange(n), size)[:n]
    return household, ndtri(quantile)[household]
