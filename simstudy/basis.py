"""The adjustment covariates h, prepared once for every outcome and estimand that is adjusted for them."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.jit import vector_kernel
from simstudy.linalg import demean, whitener
from simstudy.strata import Strata


class Basis(NamedTuple):
    """`centred` and `within` have a row for each covariate, so that the kernels' sums over units vectorize."""

    centred: Floats  # h less its overall mean.
    within: Floats  # h less its group's mean, over the variance of treatment in the group.
    inverse: Floats  # Of the mean product of `within` with h less its group's mean. It is 0 for what is not `kept`.
    kept: Bools  # False for a covariate that is constant within groups, or collinear with earlier ones.


NO_BASIS = Basis(centred=np.empty((0, 0)), within=np.empty((0, 0)), inverse=np.empty((0, 0)), kept=np.empty(0, bool))


def prepare_basis(h: Floats, strata: Strata) -> Basis:
    """`h` has a row for each unit."""
    deviations, centred, within = _centre_and_transpose(h, strata.groups, strata.treatment_variance)
    root, kept = whitener(within @ deviations / len(h))
    return Basis(centred=centred, within=within, inverse=root @ root.T, kept=kept)


@vector_kernel
def _centre_and_transpose(h: Floats, groups: Ints, treatment_variance: Floats) -> tuple[Floats, Floats, Floats]:
    """h less its group's mean, with a row for each unit; then the `centred` and `within` of `Basis`."""
    n, width = h.shape
    deviations = demean(h, groups)
    centred = np.empty((width, n))
    within = np.empty((width, n))
    precision = 1 / treatment_variance
    for j in range(width):
        total = 0.0
        for i in range(n):
            value = h[i, j]
            weighted_deviation = deviations[i, j] * precision[i]
            centred[j, i] = value
            within[j, i] = weighted_deviation
            total += h[i, j]
        for i in range(n):
            centred[j, i] -= total / n
    return deviations, centred, within
