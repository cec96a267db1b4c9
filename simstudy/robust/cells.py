"""How a trial's design weights each unit, and which sets of units were randomized independently."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Bools, Floats, Ints, codes
from simstudy.assignment import Assignment
from simstudy.errors import EstimationError

SMALLEST_STRATUM = 10


@dataclass(frozen=True, eq=False)
class Cells:
    """Every array has an entry for each unit.

    A cell is a set of units whose arms are compared. It is large if each of its arms can carry a mean and a
    variance of its own. A small cell gives one comparison, and its variance comes from its peers.
    """

    cell: Ints
    large: Bools
    contrast: Floats  # Signed. In each cell the treated sum to its size, and the controls to minus that.
    intercept: Ints  # Units with one label share an intercept in the regression.
    block: Ints  # The variance treats blocks as independent. Each lies within one intercept.
    sampled_with: Ints  # The superpopulation is sampled in these sets.


def form_cells(assignment: Assignment, importance: Floats) -> Cells:
    """`importance` has a column for everything that makes some units count more than others."""
    treatment = assignment.treatment
    n = len(treatment)
    units = np.arange(n)
    cell = np.zeros(n, np.int64) if assignment.groups is None else codes(assignment.groups)
    drawn_in = cell if assignment.drawn_in is None else codes(assignment.drawn_in)
    size = np.bincount(cell)[cell]
    guest = _guests(cell, drawn_in, assignment.share)
    treated_hosts = np.bincount(cell, treatment * ~guest)[cell]
    control_hosts = np.bincount(cell, (1 - treatment) * ~guest)[cell]
    fewest = np.minimum(treated_hosts, control_hosts)
    if fewest.min() < 1:
        raise EstimationError("A group has one arm only. Join it to another group (see designs.from_groups).")

    # A guest is weighted by its known probability. Its hosts make up each arm's weight to the cell's size.
    known = guest / np.where(treatment, assignment.share, 1 - assignment.share)
    arm = 2 * cell + treatment
    hosts = np.where(treatment, treated_hosts, control_hosts)
    weight = np.where(guest, known, (size - np.bincount(arm, known)[arm]) / hosts)

    hosted = np.bincount(cell, guest)[cell] > 0
    pooled = ~hosted & (np.bincount(drawn_in)[drawn_in] < size)
    many = size**2 < n  # Cells of this size could outnumber their own units.
    large = (fewest >= 2) & ~pooled
    small_intercept = 2 * cell
    if _varies_within(cell, importance):
        # An intercept for each of many cells would then bias the estimate, at any n.
        large &= ~many
        small_intercept = np.full(n, -1)
    intercept = codes(np.where(large, arm, small_intercept) + 1)
    group = codes(np.where(pooled, drawn_in, n + cell))
    # Small groups that nobody matched, such as households, entered the sample together.
    given = assignment.psi is None or assignment.psi.size == 0
    sampled_whole = given & (many | pooled | (size < SMALLEST_STRATUM)) & (group.max() > 0)
    return Cells(
        cell=cell,
        large=large,
        contrast=weight * (2 * treatment - 1),
        intercept=intercept,
        block=codes(np.where(large, units, n + group)),
        sampled_with=codes(np.where(sampled_whole, group, n + units)),
    )


def _guests(cell: Ints, drawn_in: Ints, share: float) -> Bools:
    """The units of groups too short to be sure of both arms, where a fuller group outnumbers them in the cell."""
    short = np.bincount(drawn_in)[drawn_in] * min(share, 1 - share) < 1 - 1e-9
    return short & (2 * np.bincount(cell, short) < np.bincount(cell))[cell]


def _varies_within(cell: Ints, values: Floats) -> bool:
    member = np.empty(cell.max() + 1, np.int64)
    member[cell] = np.arange(len(cell))
    return bool(np.abs(values - values[member[cell]]).max() > 1e-9)
