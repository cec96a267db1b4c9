"""What a design sees, what an estimator sees, and the full sample that only the simulation sees."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from simstudy.arrays import Floats, Ints, finite, matrix
from simstudy.errors import InputError, unknown
from simstudy.jit import kernel
from simstudy.memory import Remembers

Columns = str | Sequence[str] | None
"""Column names, set names such as "all", position ranges such as "0:4", or products such as "age*male"."""
Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Covariates(Remembers):
    """Everything known before treatment.

    `sets` names groups of columns. By default "key" is the first column, "rest" the others and "all" both.
    `importance` (matching weights) and `slopes` (outcome coefficients) are what the experimenter is
    assumed to know in advance, one value for each column. Only designs that ask for them use them.
    """

    values: Floats
    names: tuple[str, ...] = ()
    sets: Mapping[str, Sequence[str]] = field(default_factory=dict)
    importance: Floats | None = None
    slopes: Floats | None = None

    def __post_init__(self) -> None:
        values = matrix(self.values, "covariates")
        names = tuple(self.names) or tuple(f"x{j + 1}" for j in range(values.shape[1]))
        if len(set(names)) != values.shape[1] or len(names) != values.shape[1]:
            raise InputError(f"Covariates need one distinct name for each of {values.shape[1]} columns.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "names", names)

    def __len__(self) -> int:
        return len(self.values)

    def expand(self, columns: Columns) -> tuple[str, ...]:
        """The single columns and products that a selection stands for, without repeats."""
        items = (columns,) if isinstance(columns, str) else tuple(columns or ())
        return _expand(items, self.names, tuple((name, tuple(terms)) for name, terms in self.sets.items()))

    def select(self, columns: Columns) -> Floats:
        """An (n, columns) array."""
        first, products = _recipe(self.expand(columns), self.names)
        result = self.values.take(first, axis=1)
        if len(products):
            _multiply_in(result, self.values, products)
        return result

    def shared(self, terms: Names) -> Floats:
        """As `select`, for callers that never alter the array and so can share it."""
        return self.remember((terms,), lambda: self.select(terms))

    def prior(self, kind: str, columns: Columns) -> Floats | None:
        """The `importance` or `slopes` of some columns, or None where they are not known."""
        known, terms = getattr(self, kind), self.expand(columns)
        if known is None or not set(terms) <= set(self.names):
            return None
        return np.asarray(known, float)[_recipe(terms, self.names)[0]]

    def take(self, rows: Ints) -> "Covariates":
        return replace(self, values=self.values.take(rows, axis=0))


def _factors(term: str, names: Names) -> list[str]:
    return [term] if term in names else [part.strip() for part in term.split("*")]


@lru_cache(maxsize=1024)
def _expand(items: Names, names: Names, named_sets: tuple[tuple[str, Names], ...]) -> Names:
    given = dict(named_sets)
    sets = {"all": names, "key": names[:1], "rest": names[1:], **given}
    found: list[str] = []
    for item in map(str, items):
        # A column with missing values shares its name with the set of itself and its indicator.
        if item in sets and (item not in names or item in given.get(item, ())):
            found.extend(sets[item])
        elif item not in names and re.fullmatch(r"\d*:\d*", item):
            found.extend(names[slice(*(int(end) if end else None for end in item.split(":")))])
        else:
            for factor in _factors(item, names):
                if factor not in names:
                    raise unknown("covariate", factor, [*names, *sets])
            found.append(item)
    return tuple(dict.fromkeys(found))


@lru_cache(maxsize=1024)
def _recipe(terms: Names, names: Names) -> tuple[Ints, Ints]:
    """Each term's first factor, and the (term, factor) pairs still to multiply in."""
    places = [[names.index(factor) for factor in _factors(term, names)] for term in terms]
    products = [(j, factor) for j, own in enumerate(places) for factor in own[1:]]
    return np.array([own[0] for own in places], np.int64), np.array(products, np.int64).reshape(-1, 2)


@kernel
def _multiply_in(result: Floats, values: Floats, products: Ints) -> None:
    for i in range(len(result)):
        for j in range(len(products)):
            result[i, np.uint64(products[j, 0])] *= values[i, np.uint64(products[j, 1])]


@dataclass(frozen=True, eq=False)
class Observed(Remembers):
    """One outcome for each unit. `share` is the treatment probability p, and `takeup` the dose received."""

    covariates: Covariates
    treatment: Ints
    outcome: Floats
    share: float
    takeup: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "treatment", np.ascontiguousarray(self.treatment, np.int64))
        lengths = {
            len(part) for part in (self.covariates, self.treatment, self.outcome, self.takeup) if part is not None
        }
        if len(lengths) > 1:
            raise InputError(f"Covariates, treatment, outcome and take-up must have one length; got {sorted(lengths)}.")

    @property
    def contrast(self) -> Floats:
        """The Horvitz-Thompson weights H = (D - p) / (p (1 - p))."""
        return (self.treatment - self.share) / (self.share * (1 - self.share))


@dataclass(frozen=True, eq=False)
class Sample:
    """Covariates with both potential outcomes, and potential take-up if compliance is imperfect."""

    covariates: Covariates
    y0: Floats
    y1: Floats
    takeup0: Floats | None = None
    takeup1: Floats | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.covariates, Covariates):
            object.__setattr__(self, "covariates", Covariates(self.covariates))
        if (self.takeup0 is None) != (self.takeup1 is None):
            raise InputError("Give a sample both takeup0 and takeup1, or neither.")
        for name, values in self._outcomes().items():
            column = finite(values, name)
            if column.shape != (len(self),):
                raise InputError(f"{name} must have shape ({len(self)},); got {column.shape}.")
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.covariates)

    def _outcomes(self) -> dict[str, Floats]:
        names = ("y0", "y1") if self.takeup0 is None else ("y0", "y1", "takeup0", "takeup1")
        return {name: getattr(self, name) for name in names}

    def observe(self, treatment: Ints, share: float) -> Observed:
        treatment, takeup = np.ascontiguousarray(treatment, np.int64), None
        if treatment.shape != self.y0.shape:
            raise InputError(f"treatment must have shape {self.y0.shape}; got {treatment.shape}.")
        if self.takeup0 is not None and self.takeup1 is not None:
            takeup = _reveal(treatment, self.takeup0, self.takeup1)
        return Observed(self.covariates, treatment, _reveal(treatment, self.y0, self.y1), share, takeup)

    def arms(self, share: float) -> tuple[Observed, Observed]:
        """What would be seen if nobody, and if everybody, were treated."""
        nobody = np.zeros(len(self), np.int64)
        return self.observe(nobody, share), self.observe(nobody + 1, share)

    def take(self, rows: Ints) -> "Sample":
        return Sample(self.covariates.take(rows), **{k: v[rows] for k, v in self._outcomes().items()})


@kernel
def _reveal(treatment: Ints, control: Floats, treated: Floats) -> Floats:
    """As np.where, but with no branch on a random treatment to mispredict."""
    result = np.empty(len(treatment))
    for i in range(len(treatment)):
        a, b = control[i], treated[i]
        result[i] = b if treatment[i] else a
    return result
