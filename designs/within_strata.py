"""Matching each coarse stratum by itself, under any rules."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from designs.matching.constrained import constrained_order
from designs.matching.groups import labels_of
from designs.matching.rules import Calipers, Problem, Unmatchable
from simstudy.arrays import Floats, Ints, members
from simstudy.covariates import Covariates

Distance = str | Floats | Callable[[Covariates], Any] | None
Caliper = float | Mapping[str, float] | None


def is_matrix(distance: Distance) -> bool:
    """Or a function that gives one."""
    return distance is not None and not isinstance(distance, str)


def calipers_on(covariates: Covariates, caliper: Caliper) -> Calipers:
    """A name may stand for several columns, such as the indicators of a text column."""
    if not isinstance(caliper, Mapping):
        return Calipers(distance=caliper)
    width_of = {column: width for name, width in caliper.items() for column in covariates.expand(name)}
    return Calipers(values=covariates.select(tuple(width_of)), widths=list(width_of.values()))


def match_each(strata: Ints, size: int, match_rows: Callable[[Ints], Ints]) -> Ints:
    """Number the groups across all strata. `match_rows` numbers those of one."""
    labels = np.empty(len(strata), np.int64)
    first_label = 0
    for rows in members(strata):
        labels[rows] = first_label + match_rows(rows)
        first_label += math.ceil(len(rows) / size)
    return labels


def match_under_rules(problem: Problem, strata: Ints, size: int, rng: np.random.Generator, effort: int) -> Ints:
    stratum_of_block = np.empty(problem.block.max() + 1, np.int64)
    stratum_of_block[problem.block] = strata
    divided = problem.block[stratum_of_block[problem.block] != strata]
    if len(divided):
        rows = np.flatnonzero(np.isin(problem.block, divided))
        raise Unmatchable("No group crosses a stratum, so {} cannot be kept together. Change the strata.", rows)
    return match_each(
        strata, size, lambda rows: labels_of(constrained_order(problem.take(rows), size, rng, effort), size)
    )
