"""Reading a selection of covariates: column names, set names, position ranges and products."""

import itertools
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.errors import unknown
from simstudy.jit import kernel

Names = tuple[str, ...]


class Recipe(NamedTuple):
    """How to compute some terms, each a column or a product of columns."""

    first_factors: Ints  # For each term, the column that it starts from.
    later_terms: Ints  # For each further factor, the term that it multiplies,
    later_factors: Ints  # and its own column.


@lru_cache(maxsize=1024)
def expand_selection(items: Names, names: Names, named_sets: tuple[tuple[str, Names], ...]) -> Names:
    """The terms that `items` stand for, without repeats. The sets come as (name, terms), which can be hashed."""
    given_sets = dict(named_sets)
    sets = {"all": names, "key": names[:1], "rest": names[1:], **given_sets}
    terms: list[str] = []
    for item in map(str, items):
        is_column = item in names
        # A column with missing values shares its name with the set of itself and its indicator.
        is_in_own_set = item in given_sets.get(item, ())
        if item in sets and (not is_column or is_in_own_set):
            terms.extend(sets[item])
        elif not is_column and re.fullmatch(r"\d*:\d*", item):
            terms.extend(names[_positions(item)])
        else:
            terms.extend(_products(item, names, given_sets, known=[*names, *sets]))
    return tuple(dict.fromkeys(terms))


def _products(item: str, names: Names, given_sets: dict[str, Names], known: list[str]) -> list[str]:
    """A factor that is a set, such as a text column, gives a product for each of its members."""
    factors = _factors(item, names)
    if set(factors) <= set(names):
        return [item]
    choices = []
    for factor in factors:
        if factor not in names and factor not in given_sets:
            raise unknown("covariate", factor, known)
        choices.append((factor,) if factor in names else given_sets[factor])
    return ["*".join(chosen) for chosen in itertools.product(*choices)]


def _positions(text: str) -> slice:
    start, stop = text.split(":")
    return slice(int(start) if start else None, int(stop) if stop else None)


def _factors(term: str, names: Names) -> list[str]:
    if term in names:
        return [term]
    return [factor.strip() for factor in term.split("*")]


@lru_cache(maxsize=1024)
def recipe_for(terms: Names, names: Names) -> Recipe:
    first_factors = []
    later_terms = []
    later_factors = []
    for position, term in enumerate(terms):
        first, *others = _factors(term, names)
        first_factors.append(names.index(first))
        for factor in others:
            later_terms.append(position)
            later_factors.append(names.index(factor))
    return Recipe(
        first_factors=np.array(first_factors, np.int64),
        later_terms=np.array(later_terms, np.int64),
        later_factors=np.array(later_factors, np.int64),
    )


def compute_terms(values: Floats, recipe: Recipe) -> Floats:
    """A new array, with a column for each of the recipe's terms."""
    result = values.take(recipe.first_factors, axis=1)
    if len(recipe.later_terms):
        _multiply_in(result, values, recipe.later_terms, recipe.later_factors)
    return result


@kernel
def _multiply_in(result: Floats, values: Floats, terms: Ints, factors: Ints) -> None:
    for i in range(len(result)):
        for j in range(len(terms)):
            # An unsigned index needs no check for wrapping around.
            result[i, np.uint64(terms[j])] *= values[i, np.uint64(factors[j])]
