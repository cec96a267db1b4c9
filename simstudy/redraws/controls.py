"""Control variates: terms whose mean is exactly 0, and which move with a squared error.

Taking them off leaves the mean squared error as it is, and removes most of its noise. docs/redraws.md derives them.
"""

from typing import Any

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.basis import Basis
from simstudy.batch import Assignments
from simstudy.data import Sample
from simstudy.estimands import ATE
from simstudy.jit import kernel, vector_kernel
from simstudy.lane_arrays import multiply
from simstudy.lanes import WIDTH
from simstudy.protocols import Estimand
from simstudy.redraws.packed import Packed, PackedBasis, packed, packed_basis
from simstudy.strata import CONTROL, TREATED

# The rows of what `from_assignments` returns: the controls for each target's squared error.
FINITE = 0
SUPER = 1


def from_sampling(dgp: Any, estimand: Estimand, sample: Sample, gap: Floats) -> Floats:
    """The squared `gap` between the sample's estimand and the population's, less an unbiased estimate of its mean.

    For the ATE of independent units, that mean is the variance of the units' effects over n. Otherwise this is 0.
    """
    if type(estimand) is not ATE or not getattr(dgp, "independent_units", False):
        return np.zeros_like(gap)
    n = len(sample)
    deviations = sample.y1 - sample.y0
    deviations -= deviations.sum() / n
    return gap**2 - deviations @ deviations / (n * (n - 1))


def from_assignments(assignments: Assignments, basis: Basis, influences: tuple[Floats, Floats], gap: Floats) -> Floats:
    """By target and term, the controls' totals over a batch. `influences` is from `Estimand.arm_influence`.

    They come from the part of the error that is linear in the treatment. Its mean is 0 if the draws are unrestricted,
    or if each is as likely as its mirror image, in which that part has the other sign. Its variance is known only if
    they are unrestricted.
    """
    totals = np.zeros((2, len(gap)))
    if not (assignments.unrestricted or assignments.mirrored):
        return totals
    example = assignments.example
    batch = packed(assignments)
    assert example.drawn_in is not None, "A design that draws batches says what it draws in."
    slopes = _linear_error(influences[CONTROL], influences[TREATED], batch, packed_basis(assignments, basis))
    variance = _centre_in_groups(slopes, batch.order, example.drawn_in, example.treatment)
    errors, squares = _totals(slopes, batch.treated, len(assignments))
    if assignments.unrestricted:
        totals += squares - len(assignments) * variance
    totals[SUPER] += 2 * gap * errors
    return totals


@vector_kernel
def _linear_error(control: Floats, treated: Floats, batch: Packed, basis: PackedBasis) -> Floats:
    """By term and sorted unit, what treating the unit adds to the error, less what adjusting would take back."""
    terms, n = control.shape
    width = len(basis.to_slopes)
    slopes = np.empty((terms, n))
    on_h = np.empty(width)
    for term in range(terms):
        for i, unit in enumerate(batch.order):
            if_treated = batch.weight[i, TREATED] * treated[term, unit]
            slopes[term, i] = (if_treated - batch.weight[i, CONTROL] * control[term, unit]) / n
        for j in range(width):
            total = 0.0
            for i in range(n):
                total += basis.to_slopes[j, i] * slopes[term, i]
            on_h[j] = total
        for i in range(n):
            fitted = 0.0
            for j in range(width):
                fitted += basis.centred[i, j] * on_h[j]
            slopes[term, i] -= fitted
    return slopes


@kernel
def _centre_in_groups(slopes: Floats, order: Ints, drawn_in: Ints, treatment: Ints) -> Floats:
    """Centre each row in the groups of the draw, in place. Return the variance of its sum over the treated units."""
    groups = drawn_in.max() + 1
    sizes = np.zeros(groups)
    treated = np.zeros(groups)
    for unit, group in enumerate(drawn_in):
        sizes[group] += 1
        treated[group] += treatment[unit]
    weights = np.zeros(groups)  # Of a group's squared deviations, in the variance of a sum drawn without replacement.
    for group in range(groups):
        if sizes[group] > 1:
            weights[group] = treated[group] * (sizes[group] - treated[group]) / (sizes[group] * (sizes[group] - 1))

    variances = np.zeros(len(slopes))
    for term in range(len(slopes)):
        sums = np.zeros(groups)
        for i, unit in enumerate(order):
            sums[drawn_in[unit]] += slopes[term, i]
        variance = 0.0
        for i, unit in enumerate(order):
            group = drawn_in[unit]
            slopes[term, i] -= sums[group] / sizes[group]
            variance += weights[group] * slopes[term, i] ** 2
        variances[term] = variance
    return variances


@kernel
def _totals(slopes: Floats, packs: Floats, count: int) -> tuple[Floats, Floats]:
    """For each term, the sums of the linear errors and of their squares, over the first `count` assignments."""
    terms = len(slopes)
    errors = np.empty((terms, WIDTH))
    totals = np.zeros(terms)
    squares = np.zeros(terms)
    for pack in range(len(packs)):
        multiply(slopes, packs[pack], errors)
        for term in range(terms):
            for lane in range(min(WIDTH, count - pack * WIDTH)):
                totals[term] += errors[term, lane]
                squares[term] += errors[term, lane] ** 2
    return totals, squares
