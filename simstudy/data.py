"""What a design sees, what an estimator sees, and the full sample that only the simulation sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.arrays import Floats, Ints, finite, matrix
from simstudy.columns import Names, compute_terms, expand_selection, recipe_for
from simstudy.errors import InputError
from simstudy.jit import kernel
from simstudy.memory import Remembers

Columns = str | Sequence[str] | None
"""Column names, set names such as "all", position ranges such as "0:4", or products such as "age*male"."""


@dataclass(frozen=True, eq=False)
class Covariates(Remembers):
    """Everything that is known about the units before treatment. It is all that a design sees.

    Parameters
    ----------
    values : array of shape (n, columns)
        A row for each unit, with no missing values. A vector is one column.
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

    def __post_init__(self) -> None:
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
        if isinstance(columns, str):
            items: Names = (columns,)
        elif columns:
            items = tuple(columns)
        else:
            items = ()
        named_sets = tuple((name, tuple(terms)) for name, terms in self.sets.items())
        return expand_selection(items, self.names, named_sets)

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
        return replace(self, values=self.values.take(rows, axis=0))


@dataclass(frozen=True, eq=False)
class Observed(Remembers):
    """The data of one experiment, with one outcome for each unit. An estimator sees no other outcomes.

    Parameters
    ----------
    covariates : Covariates
        What was known before treatment.
    treatment : array of shape (n,)
        1 for each unit that was assigned to treatment and 0 for each control, the paper's D.
    outcome : array of shape (n,)
        Each unit's outcome, the paper's Y.
    share : float
        Each unit's probability of treatment, the paper's p.
    takeup : array of shape (n,), optional
        How much treatment each unit really received. `LATE` and `CLATE` need it.

    Raises
    ------
    InputError
        If the lengths differ.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> ages = simstudy.Covariates([30, 40, 50, 60], names=("age",))
    >>> data = simstudy.Observed(ages, treatment=[1, 0, 0, 1], outcome=np.array([5.0, 2, 4, 9]), share=0.5)
    >>> data.contrast
    array([ 2., -2., -2.,  2.])
    >>> float(np.mean(data.contrast * data.outcome))  # The difference in means.
    4.0
    """

    covariates: Covariates
    treatment: Ints
    outcome: Floats
    share: float
    takeup: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "treatment", np.ascontiguousarray(self.treatment, np.int64))
        parts = (self.covariates, self.treatment, self.outcome, self.takeup)
        lengths = {len(part) for part in parts if part is not None}
        if len(lengths) > 1:
            raise InputError(f"Covariates, treatment, outcome and take-up must have one length; got {sorted(lengths)}.")

    @property
    def contrast(self) -> Floats:
        """The Horvitz-Thompson weights, the paper's H = (D - p) / (p (1 - p)).

        Returns
        -------
        array of shape (n,)
            1 / p for a treated unit and -1 / (1 - p) for a control. The mean of H Y estimates the average effect.
        """
        return (self.treatment - self.share) / (self.share * (1 - self.share))


@dataclass(frozen=True, eq=False)
class Sample:
    """Simulated units, with the outcome that each would show in either arm: its two *potential outcomes*.

    A DGP returns one. A study uses it for the true values, and shows designs and estimators only their part of it.

    Parameters
    ----------
    covariates : Covariates or array of shape (n, columns)
        What is known before treatment.
    y0, y1 : arrays of shape (n,)
        Each unit's outcome if it is assigned to control, and if it is assigned to treatment.
    takeup0, takeup1 : arrays of shape (n,), optional
        How much treatment each unit really receives under either assignment, where not all comply. Give both or
        neither.

    Raises
    ------
    InputError
        If a value is missing, the lengths differ, or only one take-up is given.

    Examples
    --------
    >>> import simstudy
    >>> sample = simstudy.Sample(covariates=[30, 40, 50, 60], y0=[1, 2, 3, 4], y1=[11, 12, 13, 14])
    >>> sample.observe(treatment=[1, 0, 0, 1], share=0.5).outcome
    array([11.,  2.,  3., 14.])
    """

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
        for name in self._potential_fields():
            column = finite(getattr(self, name), name)
            if column.shape != (len(self),):
                raise InputError(f"{name} must have shape ({len(self)},); got {column.shape}.")
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.covariates)

    def _potential_fields(self) -> Names:
        if self.takeup0 is None:
            return ("y0", "y1")
        return ("y0", "y1", "takeup0", "takeup1")

    def observe(self, treatment: Ints, share: float) -> Observed:
        """Run the experiment: reveal each unit's outcome in the arm that it is assigned to.

        Parameters
        ----------
        treatment : array of shape (n,)
            1 for each treated unit and 0 for each control.
        share : float
            Each unit's probability of treatment.

        Returns
        -------
        Observed
            What an estimator may see.

        Raises
        ------
        InputError
            If `treatment` does not have one entry for each unit.
        """
        treatment = np.ascontiguousarray(treatment, np.int64)
        if treatment.shape != self.y0.shape:
            raise InputError(f"treatment must have shape {self.y0.shape}; got {treatment.shape}.")
        outcome = _reveal(treatment, self.y0, self.y1)
        takeup = None
        if self.takeup0 is not None and self.takeup1 is not None:
            takeup = _reveal(treatment, self.takeup0, self.takeup1)
        return Observed(self.covariates, treatment, outcome, share, takeup)

    def arms(self, share: float) -> tuple[Observed, Observed]:
        """What would be seen if nobody, and if everybody, were treated.

        Parameters
        ----------
        share : float
            The probability of treatment, which both results record.

        Returns
        -------
        control, treated : Observed
            All units under control, and all units under treatment.
        """
        nobody = np.zeros(len(self), np.int64)
        everybody = np.ones(len(self), np.int64)
        return self.observe(nobody, share), self.observe(everybody, share)

    def take(self, rows: Ints) -> "Sample":
        """A sample of some of these units.

        Parameters
        ----------
        rows : array of int
            The units' positions, which may repeat.

        Returns
        -------
        Sample
            Those units, in that order.
        """
        covariates = self.covariates.take(rows)
        potential = {name: getattr(self, name)[rows] for name in self._potential_fields()}
        return Sample(covariates, **potential)


@kernel
def _reveal(treatment: Ints, control: Floats, treated: Floats) -> Floats:
    """As np.where. Loading both values first leaves no branch on a random treatment to mispredict."""
    result = np.empty(len(treatment))
    for i in range(len(treatment)):
        if_control = control[i]
        if_treated = treated[i]
        result[i] = if_treated if treatment[i] else if_control
    return result
