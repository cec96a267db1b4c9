"""Designs from outside the paper, to compare against."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from designs.grouping import read_share
from simstudy.arrays import Floats, Ints
from simstudy.assignment import Assignment
from simstudy.data import Columns, Covariates
from simstudy.errors import check_number
from simstudy.jit import vector_kernel
from simstudy.linalg import orthonormal


@dataclass(frozen=True)
class Bernoulli:
    """An independent coin for each unit. Given the number treated, this is complete randomization."""

    uses_prior: ClassVar[tuple[str, ...]] = ()
    share: float | str = "1/2"
    adjust_for: Columns = "all"

    def __post_init__(self) -> None:
        read_share(self.share)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        share = float(read_share(self.share)[0])
        treatment = (rng.random(len(covariates)) < share).astype(np.int64)
        return Assignment(treatment, share, h=covariates.select(self.adjust_for))


@dataclass(frozen=True)
class GramSchmidtWalk:
    """The design of Harshaw, Saevje, Spielman and Zhang, on whitened covariates.

    `robustness` is their phi: 1 is Bernoulli assignment, and smaller values balance more.
    """

    uses_prior: ClassVar[tuple[str, ...]] = ()
    robustness: float = 0.5
    share: float | str = "1/2"
    balance: Columns = "all"

    def __post_init__(self) -> None:
        check_number("robustness", self.robustness, 1e-4, 1)
        read_share(self.share)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        share, h, n = float(read_share(self.share)[0]), covariates.select(self.balance), len(covariates)
        x = np.column_stack([np.full(n, n**-0.5), orthonormal(h)])  # The constant balances the arms' sizes.
        x *= np.sqrt((1 - self.robustness) / self.robustness / (x**2).sum(axis=1).max())
        order = rng.permutation(n)
        columns = np.ascontiguousarray(x[order].T)
        inverse = np.linalg.inv(np.eye(len(columns)) + columns @ columns.T)
        treatment = np.empty(n, np.int64)
        treatment[order] = _walk(columns, inverse, 2 * share - 1, rng.random((n, 2)))
        caveat = "The paper's intervals are not justified under the Gram-Schmidt walk."
        return Assignment(treatment, share, h=h, caveat=caveat)


@vector_kernel
def _walk(x: Floats, inverse: Floats, start: float, uniforms: Floats) -> Ints:
    """Walk from the centre of the cube to a corner. `x` has a column for each unit, and is reordered.

    The first `alive` columns are the undecided units other than the pivot.
    `inverse` is (I + X X')^-1 over those columns, so the direction that least disturbs the balance when
    the pivot moves by 1 is -X' inverse x_pivot.
    """
    width, n = x.shape
    position, unit = np.full(n, start), np.arange(n)
    direction, solved = np.empty(n), np.empty(width)
    alive, pivot = n, -1
    for turn in range(n):
        if pivot < 0:
            if alive == 0:
                break
            alive -= 1
            _retire(x, inverse, position, unit, int(uniforms[turn, 0] * (alive + 1)), alive, solved)
            pivot = alive
        _multiply(inverse, x, pivot, solved)
        for i in range(alive):
            direction[i] = 0.0
        for j in range(width):
            for i in range(alive):
                direction[i] -= solved[j] * x[j, i]
        up, down = 1 - position[pivot], 1 + position[pivot]
        for i in range(alive):
            speed, ahead = abs(direction[i]), position[i] if direction[i] > 0 else -position[i]
            if 1 - ahead < up * speed:
                up = (1 - ahead) / speed
            if 1 + ahead < down * speed:
                down = (1 + ahead) / speed
        move = up if uniforms[turn, 1] * (up + down) < down else -down  # Mean 0: probabilities are kept.
        position[pivot] += move
        for i in range(alive - 1, -1, -1):
            position[i] += move * direction[i]
            if abs(position[i]) > 1 - 1e-9:
                alive -= 1
                _retire(x, inverse, position, unit, i, alive, solved)
        if abs(position[pivot]) > 1 - 1e-9:
            pivot = -1
    treatment = np.empty(n, np.int64)
    for i in range(n):
        treatment[unit[i]] = position[i] > 0
    return treatment


@vector_kernel
def _multiply(inverse: Floats, x: Floats, column: int, result: Floats) -> None:
    for j in range(len(x)):
        result[j] = 0.0
        for m in range(len(x)):
            result[j] += inverse[j, m] * x[m, column]


@vector_kernel
def _retire(x: Floats, inverse: Floats, position: Floats, unit: Ints, i: int, last: int, solved: Floats) -> None:
    """Swap unit i to the end of the alive ones, and take it out of `inverse` (Sherman-Morrison)."""
    _multiply(inverse, x, i, solved)
    rest = 1.0
    for j in range(len(x)):
        rest -= solved[j] * x[j, i]
        x[j, i], x[j, last] = x[j, last], x[j, i]
    for j in range(len(x)):
        for m in range(len(x)):
            inverse[j, m] += solved[j] * solved[m] / rest
    position[i], position[last] = position[last], position[i]
    unit[i], unit[last] = unit[last], unit[i]
