"""How alike covariates are between the arms, and within groups."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.linalg import demean, standardize

ABSORBED = 0.02  # The share of a covariate's variance left within groups.


class Balance(NamedTuple):
    """A value for each covariate. The difference is treated less control, in standard deviations."""

    mean_treated: Floats
    mean_control: Floats
    standardized_difference: Floats


def balance(covariates: Floats, treatment: Ints, treated: int = 1, probability: Floats | None = None) -> Balance:
    """Of the arm `treated` against the control. Where strata have shares of their own, units are weighted for them."""
    weights = 1 if probability is None else 1 / np.where(treatment, probability, 1 - probability)

    def means(columns: Floats, arm: int) -> Floats:
        in_arm = (treatment == arm) * weights
        return in_arm @ columns / in_arm.sum()

    standardized = standardize(covariates)
    return Balance(
        mean_treated=means(covariates, treated),
        mean_control=means(covariates, 0),
        standardized_difference=means(standardized, treated) - means(standardized, 0),
    )


def absorbed(covariates: Floats, groups: Ints) -> Bools:
    """Which covariates hardly vary within groups.

    The paper's theory needs them to. A slope fitted to next to nothing only adds noise.
    """
    return demean(covariates, groups).var(axis=0) < ABSORBED * covariates.var(axis=0)
