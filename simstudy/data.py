"""What a design sees, what an estimator sees, and the full sample that only the simulation sees."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simstudy.arrays import Floats, Ints, finite, matrix
from simstudy.errors import InputError, unknown

Columns = str | Sequence[str] | None
"""Column names, set names such as "all", position ranges such as "0:4", or products such as "age*male"."""


@dataclass(frozen=True, eq=False)
class Covariates:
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
        defaults = {"all": self.names, "key": self.names[:1], "rest": self.names[1:]}
        found: list[str] = []
        for item in [columns] if isinstance(columns, str) else map(str, columns or ()):
            if item in self.names:
                found.append(item)
            elif item in self.sets or item in defaults:
                found.extend(self.sets[item] if item in self.sets else defaults[item])
            elif re.fullmatch(r"\d*:\d*", item):
                found.extend(self.names[slice(*(int(end) if end else None for end in item.split(":")))])
            else:
                for factor in self.factors(item):
                    if factor not in self.names:
                        raise unknown("covariate", factor, [*self.names, *self.sets, *defaults])
                found.append(item)
        return tuple(dict.fromkeys(found))

    def factors(self, term: str) -> list[str]:
        return [term] if term in self.names else [part.strip() for part in term.split("*")]

    def select(self, columns: Columns) -> Floats:
        """An (n, columns) array."""
        terms = self.expand(columns)
        place = {name: j for j, name in enumerate(self.names)}
        if all(term in place for term in terms):
            return self.values.take([place[term] for term in terms], axis=1)
        result = np.ones((len(self), len(terms)))
        for j, term in enumerate(terms):
            for factor in self.factors(term):
                result[:, j] *= self.values[:, place[factor]]
        return result

    def prior(self, kind: str, columns: Columns) -> Floats | None:
        """The `importance` or `slopes` of some columns, or None where they are not known."""
        known, terms = getattr(self, kind), self.expand(columns)
        if known is None or not set(terms) <= set(self.names):
            return None
        return np.asarray(known, float)[[self.names.index(term) for term in terms]]

    def take(self, rows: Ints) -> "Covariates":
        return replace(self, values=self.values.take(rows, axis=0))


@dataclass(frozen=True, eq=False)
class Observed:
    """One outcome for each unit. `share` is the treatment probability p, and `takeup` the dose received."""

    covariates: Covariates
    treatment: Ints
    outcome: Floats
    share: float
    takeup: Floats | None = None

    @cached_property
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
        takeup = None
        if self.takeup0 is not None and self.takeup1 is not None:
            takeup = np.where(treatment, self.takeup1, self.takeup0)
        return Observed(self.covariates, treatment, np.where(treatment, self.y1, self.y0), share, takeup)

    def arms(self, share: float) -> tuple[Observed, Observed]:
        """What would be seen if nobody, and if everybody, were treated."""
        nobody = np.zeros(len(self), np.int64)
        return self.observe(nobody, share), self.observe(nobody + 1, share)

    def take(self, rows: Ints) -> "Sample":
        return Sample(self.covariates.take(rows), **{k: v[rows] for k, v in self._outcomes().items()})
