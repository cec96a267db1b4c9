"""What is known about the units before treatment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.arrays import Floats, Ints, codes, matrix
from simstudy.columns import Names, compute_terms, expand_selection, recipe_for
from simstudy.errors import InputError
from simstudy.memory import Remembers
from simstudy.source_columns import SourceColumn, check_selectable, encode, is_frame, make_frame

if TYPE_CHECKING:  # Workers seldom need pandas, which is slow to import.
    import pandas as pd

Columns = str | Sequence[str] | None
"""Column names, set names such as "all", position ranges such as "0:4", or products such as "age*male"."""


@dataclass(frozen=True, eq=False)
class Covariates(Remembers):
    """Everything that is known about the units before treatment. It is all that a design sees.

    Parameters
    ----------
    values : array of shape (n, columns), or DataFrame
        A row for each unit, with no missing values. A vector is one column. A DataFrame brings its names. Each of its
        text columns becomes an indicator for every level but the first, and its name stands for those. One with over
        100 levels gets none, and serves only as strata or clusters.
    names : tuple of str, optional
        A distinct name for each column. By default "x1", "x2" and so on.
    sets : dict, optional
        Names for lists of columns. Unless they are given here, "key" is the first column, "rest" the others, and
        "all" every column.
    importance : array of shape (columns,), optional
        The weight that the experimenter would give each column in matching. Only designs that ask for it use it.
    slopes : array of shape (columns,), optional
        Each column's coefficient in the outcome, as the experimenter is assumed to know it in advance. Only designs
        that ask for it use it.
    source : tuple, optional
        The columns of the DataFrame as they came, from which `frame` is made. Leave it out.

    Raises
    ------
    InputError
        If a value is missing or is not a number, or the names are not one for each column.

    Examples
    --------
    >>> import simstudy
    >>> covariates = simstudy.Covariates([[30, 1, 5], [40, 0, 7]], names=("age", "male", "score"))
    >>> covariates.expand("rest")
    ('male', 'score')
    >>> covariates.select(["score", "age*male"])
    array([[ 5., 30.],
           [ 7.,  0.]])
    """

    values: Floats
    names: tuple[str, ...] = ()
    sets: Mapping[str, Sequence[str]] = field(default_factory=dict)
    importance: Floats | None = None
    slopes: Floats | None = None
    source: tuple[SourceColumn, ...] | None = None

    def __post_init__(self) -> None:
        if is_frame(self.values) and len(self.names) == 0:
            encoded = encode(self.values)
            object.__setattr__(self, "values", encoded.values)
            object.__setattr__(self, "names", encoded.names)
            object.__setattr__(self, "sets", {**encoded.sets, **self.sets})
            object.__setattr__(self, "source", encoded.source)
        values = matrix(self.values, "covariates")
        width = values.shape[1]
        names = tuple(self.names)
        if not names:
            names = tuple(f"x{j + 1}" for j in range(width))
        if len(set(names)) != width or len(names) != width:
            raise InputError(f"Covariates need one distinct name for each of {width} columns.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "names", names)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def frame(self) -> "pd.DataFrame":
        """The covariates as a new DataFrame.

        Returns
        -------
        pandas.DataFrame
            If they came from one, it has the same columns, with text as categories.
        """
        return make_frame(self._by_name())

    def _by_name(self) -> dict[str, Any]:
        if self.source is None:
            return dict(zip(self.names, self.values.T, strict=True))
        return {column.name: column.as_given() for column in self.source}

    def labels(self, columns: Columns) -> Ints:
        """Number the combinations of values that some columns take, as for strata or clusters.

        Parameters
        ----------
        columns : str, list of str, or None
            A selection, as `select` takes it. It may also name text columns with any number of levels.

        Returns
        -------
        array of shape (n,)
            A label for each unit, from 0 and with none unused. With no columns, all are 0.
        """
        items = _items(columns)
        text = {column.name: column.values for column in self.source or () if column.levels is not None}
        table = self.select([item for item in items if item not in text])
        if text:
            table = np.column_stack([table, *(text[item] for item in items if item in text)])
        if table.size == 0:
            return np.zeros(len(self), np.int64)
        if table.shape[1] == 1:
            return codes(table[:, 0])  # Much quicker than comparing rows.
        return codes(table)

    def expand(self, columns: Columns) -> tuple[str, ...]:
        """Spell out a selection of columns.

        Parameters
        ----------
        columns : str, list of str, or None
            A selection, as `select` takes it.

        Returns
        -------
        tuple of str
            The single columns and the products that it stands for, in order and without repeats.

        Raises
        ------
        InputError
            If a name is unknown.
        """
        items = _items(columns)
        if self.source is not None:
            check_selectable(items, self.source)
        return expand_selection(items, self.names, self._named_sets())

    def _named_sets(self) -> tuple[tuple[str, Names], ...]:
        return tuple((name, tuple(terms)) for name, terms in self.sets.items())

    def select(self, columns: Columns) -> Floats:
        """The values of some columns, or of products of columns.

        Parameters
        ----------
        columns : str, list of str, or None
            Each item is a column's name, a set's name such as `"all"`, a range of positions such as `"0:4"` (the
            first four), or a product such as `"age*male"`. None selects nothing.

        Returns
        -------
        array of shape (n, terms)
            A new array, with a column for each name that `expand` gives.

        Raises
        ------
        InputError
            If a name is unknown.
        """
        recipe = recipe_for(self.expand(columns), self.names)
        return compute_terms(self.values, recipe)

    def shared(self, terms: Names) -> Floats:
        """As `select`, for callers that never alter the array and so can share it.

        Parameters
        ----------
        terms : tuple of str
            What `expand` returned.

        Returns
        -------
        array of shape (n, terms)
            The values. Within a study, other callers may be given the same array.
        """
        return self.remember((terms,), lambda: self.select(terms))

    def prior(self, kind: str, columns: Columns) -> Floats | None:
        """What the experimenter is assumed to know in advance about some columns.

        Parameters
        ----------
        kind : {"importance", "slopes"}
            Which knowledge.
        columns : str, list of str, or None
            A selection, as `select` takes it.

        Returns
        -------
        array or None
            A value for each selected column. None if they were not given, or if the selection holds a product.
        """
        known = getattr(self, kind)
        terms = self.expand(columns)
        if known is None or not set(terms) <= set(self.names):
            return None
        positions = recipe_for(terms, self.names).first_factors
        return np.asarray(known, float)[positions]

    def without(self, columns: Columns) -> "Covariates":
        """All the covariates but some.

        Parameters
        ----------
        columns : str, list of str, or None
            A selection, as `labels` takes it.

        Returns
        -------
        Covariates
            The other columns. The sets lose those that are left out.
        """
        items = _items(columns)
        gone = {*items, *expand_selection(items, self.names, self._named_sets())}
        kept = [place for place, name in enumerate(self.names) if name not in gone]
        sets = {name: [term for term in terms if term not in gone] for name, terms in self.sets.items()}
        if sets.get("key") == []:  # The first column that is left takes its place.
            sets = {name: terms for name, terms in sets.items() if name not in ("key", "rest")}
        return Covariates(
            values=self.values[:, kept],
            names=tuple(self.names[place] for place in kept),
            sets={name: terms for name, terms in sets.items() if name not in gone},
            importance=None if self.importance is None else np.asarray(self.importance)[kept],
            slopes=None if self.slopes is None else np.asarray(self.slopes)[kept],
            source=None if self.source is None else tuple(one for one in self.source if one.name not in gone),
        )

    def take(self, rows: Ints) -> "Covariates":
        """The covariates of some units.

        Parameters
        ----------
        rows : array of int
            The units' positions, which may repeat.

        Returns
        -------
        Covariates
            Those rows, with the same names, sets and prior knowledge.
        """
        values = self.values.take(rows, axis=0)
        if self.source is None:
            return replace(self, values=values)
        return replace(self, values=values, source=tuple(column.take(rows) for column in self.source))


def _items(columns: Columns) -> Names:
    if isinstance(columns, str):
        return (columns,)
    return tuple(columns or ())
