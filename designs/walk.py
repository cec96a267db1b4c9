"""The kernel of the Gram-Schmidt walk.

Each unit has a position from -1 (control) to 1 (treated), and is decided when it reaches either end. One undecided
unit is the pivot, and the others are alive. A turn moves the pivot, and the alive units so as to offset it, until
some unit is decided.
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import vector_kernel

DECIDED = 1 - 1e-9


class Walk(NamedTuple):
    """The units sit in slots, with the alive ones first."""

    x: Floats  # A column of covariates for each slot.
    inverse: Floats  # (I + X X')^-1 over the alive columns.
    position: Floats
    unit: Ints  # Which unit is in each slot.
    solved: Floats  # `inverse` times one column of x.


@vector_kernel
def walk_to_corner(x: Floats, inverse: Floats, start: float, uniforms: Floats) -> Ints:
    """Walk from position `start` until every unit is decided, and return 1 for each that is treated.

    `x` has a column for each unit, and `inverse` is (I + X X')^-1. Both are overwritten. `uniforms` has a row for each
    turn: one number to choose a pivot, and one to choose which way to move.
    """
    width, n = x.shape
    position = np.full(n, start)
    solved = np.empty(width)
    walk = Walk(x=x, inverse=inverse, position=position, unit=np.arange(n), solved=solved)
    direction = np.empty(n)
    alive = n
    pivot = -1  # None yet.
    for turn in range(n):
        if pivot < 0:
            if alive == 0:
                break
            chosen = int(uniforms[turn, 0] * alive)
            alive -= 1
            _retire(walk, chosen, alive)
            pivot = alive

        _solve(inverse, x, pivot, solved)
        _find_direction(x, solved, alive, direction)

        # How far the pivot can move up, and down, before some unit is decided. As a function, this runs slower.
        up = 1 - position[pivot]
        down = 1 + position[pivot]
        for slot in range(alive):
            speed = abs(direction[slot])
            ahead = position[slot] if direction[slot] > 0 else -position[slot]
            if 1 - ahead < up * speed:
                up = (1 - ahead) / speed
            if 1 + ahead < down * speed:
                down = (1 + ahead) / speed
        goes_up = uniforms[turn, 1] * (up + down) < down  # The mean move is then 0, so probabilities are kept.
        move = up if goes_up else -down

        position[pivot] += move
        for slot in range(alive - 1, -1, -1):
            position[slot] += move * direction[slot]
            if abs(position[slot]) > DECIDED:
                alive -= 1
                _retire(walk, slot, alive)
        if abs(position[pivot]) > DECIDED:
            pivot = -1

    treatment = np.empty(n, np.int64)
    for slot in range(n):
        treatment[walk.unit[slot]] = position[slot] > 0
    return treatment


@vector_kernel
def _find_direction(x: Floats, solved: Floats, alive: int, direction: Floats) -> None:
    """The alive units' move that least disturbs the balance when the pivot moves by 1: -X' inverse x_pivot."""
    for slot in range(alive):
        direction[slot] = 0.0
    for j in range(len(x)):
        for slot in range(alive):
            direction[slot] -= solved[j] * x[j, slot]


@vector_kernel
def _solve(inverse: Floats, x: Floats, slot: int, solved: Floats) -> None:
    """Set `solved` to `inverse` times this slot's column."""
    for j in range(len(x)):
        solved[j] = 0.0
        for m in range(len(x)):
            solved[j] += inverse[j, m] * x[m, slot]


@vector_kernel
def _retire(walk: Walk, slot: int, last: int) -> None:
    """Swap a unit into the last alive slot, and take it out of `inverse` by the Sherman-Morrison formula."""
    x, inverse, position, unit, solved = walk
    _solve(inverse, x, slot, solved)
    denominator = 1.0
    for j in range(len(x)):
        denominator -= solved[j] * x[j, slot]
        x[j, slot], x[j, last] = x[j, last], x[j, slot]
    for j in range(len(x)):
        for m in range(len(x)):
            inverse[j, m] += solved[j] * solved[m] / denominator
    position[slot], position[last] = position[last], position[slot]
    unit[slot], unit[last] = unit[last], unit[slot]
