"""What an estimator sees, and the full sample that only the simulation sees."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.arms import read_arms
from simstudy.arrays import Bools, Floats, Ints, finite
from simstudy.columns import Names
from simstudy.covariates import Covariates
from simstudy.errors import InputError
from simstudy.jit import kernel
from simstudy.memory import Remembers
from simstudy.source_columns import is_frame, make_frame

if TYPE_CHECKING:  # Workers seldom need pandas, which is slow to import.
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Observed(Remembers):
    """The data of one experiment, with one outcome for each unit. An estimator sees no other outcomes.

    Parameters
    ----------
    covariates : Covariates
        What was known before treatment.
    treatment : array of shape (n,)
        1 for each unit that was assigned to treatment and 0 for each control, the paper's D.
    outcome : array of shape (n,) or (n, outcomes)
        Each unit's outcome, the paper's Y. It may have several columns, such as a time and an event.
    share : float
        Each unit's probability of treatment, the paper's p.
    takeup : array of shape (n,), optional
        How much treatment each unit really received. `LATE` and `CLATE` need it.
    seen : array of bool, of shape (n,), optional
        False for each unit that dropped out. Its outcome is NaN. By default none did.
    probability : array of shape (n,), optional
        Each unit's own probability of treatment, where the design gave one.
    outcome_names : tuple of str, optional
        A name for each column of `outcome`.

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
    seen: Bools | None = None
    probability: Floats | None = None
    outcome_names: Names | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "treatment", np.ascontiguousarray(self.treatment, np.int64))
        parts = (self.covariates, self.treatment, self.outcome, self.takeup, self.seen, self.probability)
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
            Here p is the unit's own `probability` if it has one, and otherwise `share`.
        """
        if self.treatment.max(initial=0) > 1:
            raise InputError("These weights are for two arms, and this trial has more.")
        chance = self.share if self.probability is None else self.probability
        return (self.treatment - chance) / (chance * (1 - chance))

    @property
    def frame(self) -> "pd.DataFrame":
        """All the data as a new DataFrame, for libraries that take one.

        Returns
        -------
        pandas.DataFrame
            The covariates, `treatment`, and `outcome` or the outcomes' own names. Then any `takeup` and `probability`.

        Raises
        ------
        InputError
            If two columns would have one name.
        """
        outcomes = np.reshape(self.outcome, (len(self.treatment), -1)).T
        names = self.outcome_names or ["outcome"]
        if len(names) != len(outcomes):
            names = [f"outcome{j + 1}" for j in range(len(outcomes))]
        added: list[tuple[str, Any]] = [("treatment", self.treatment), *zip(names, outcomes, strict=True)]
        added += [("takeup", self.takeup), ("probability", self.probability)]
        columns = self.covariates._by_name()
        for name, values in added:
            if values is not None and name in columns:
                raise InputError(f"The data would have two columns named {name!r}. Rename the covariate or outcome.")
            if values is not None:
                columns[name] = values
        return make_frame(columns)


def check_one_outcome(outcome: Floats) -> None:
    if np.ndim(outcome) > 1:
        raise InputError(
            f"This estimand or estimator needs one outcome for each unit, but their shape is {np.shape(outcome)}. "
            "For several outcomes, give the study an estimand and an estimator of your own."
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """Simulated units, with the outcome that each would show in either arm: its two *potential outcomes*.

    A DGP returns one. A study uses it for the true values, and shows designs and estimators only their part of it.

    Parameters
    ----------
    covariates : Covariates, DataFrame, or array of shape (n, columns)
        What is known before treatment.
    y0, y1 : arrays of shape (n,) or (n, outcomes), or DataFrames
        Each unit's outcome if it is assigned to control, and if it is assigned to treatment.
    takeup0, takeup1 : arrays of shape (n,), optional
        How much treatment each unit really receives under either assignment, where not all comply. Give both or
        neither.
    seen0, seen1 : arrays of bool, of shape (n,), optional
        For attrition: whether each unit's outcome would be recorded under either assignment. True values are still
        about all the units. Give both or neither.
    outcome_names : tuple of str, optional
        A name for each column of the outcomes. DataFrames bring their own.
    further : array_like, optional
        With more than two arms, the outcomes in the third and later ones, with a column for each. See `of_arms`.
    arm_names : tuple of str, optional
        The names of all the arms, with the control first.

    Raises
    ------
    InputError
        If a value is missing, the lengths differ, or only one of a pair is given.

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
    seen0: Bools | None = None
    seen1: Bools | None = None
    outcome_names: Names | None = None
    further: Floats | None = None
    arm_names: Names | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.covariates, Covariates):
            object.__setattr__(self, "covariates", Covariates(self.covariates))
        if (self.takeup0 is None) != (self.takeup1 is None):
            raise InputError("Give a sample both takeup0 and takeup1, or neither.")
        if (self.seen0 is None) != (self.seen1 is None):
            raise InputError("Give a sample both seen0 and seen1, or neither.")
        if is_frame(self.y0):
            self._name_outcomes(self.y0, self.y1)
        for name in self._potential_fields():
            object.__setattr__(self, name, self._checked(name))
        if self.further is not None and (self.takeup0 is not None or self.seen0 is not None or self.y0.ndim > 1):
            raise InputError("With several arms, a sample has one outcome for each, and no take-up or attrition.")

    @classmethod
    def of_arms(cls, covariates: Any, outcomes: Mapping[str, Any]) -> "Sample":
        """Units with an outcome for each of any number of arms.

        Parameters
        ----------
        covariates : Covariates or array_like or pandas.DataFrame
            What is known about the units before treatment.
        outcomes : dict
            By the name of each arm, with the control first, every unit's outcome in it.

        Returns
        -------
        Sample
            For a design and an `ArmEffects` with arms of those names.
        """
        names = read_arms(list(outcomes)).names
        y0, y1, *others = (finite(values, f"The outcome of {name!r}") for name, values in outcomes.items())
        if any(values.shape != y0.shape for values in others):
            raise InputError("Every arm needs one outcome for each unit.")
        return cls(covariates, y0, y1, further=np.stack(others, axis=1) if others else None, arm_names=names)

    @property
    def outcomes(self) -> Floats:
        """Every potential outcome.

        Returns
        -------
        ndarray
            A row for each unit, and a column for each arm.
        """
        check_one_outcome(self.y0)
        return np.column_stack([self.y0, self.y1, *([] if self.further is None else [self.further])])

    def _name_outcomes(self, control: Any, treated: Any) -> None:
        if is_frame(treated) and list(treated.columns) != list(control.columns):
            raise InputError(f"y0 has the columns {list(control.columns)}, so y1 must too, in that order.")
        if self.outcome_names is None:
            object.__setattr__(self, "outcome_names", tuple(map(str, control.columns)))

    def _checked(self, name: str) -> Any:
        column = finite(getattr(self, name), name)
        expected: tuple[int, ...] = (len(self),)
        if name == "y0":
            expected += column.shape[1:2]
        elif name == "y1":
            expected = self.y0.shape
        elif name == "further":
            expected += (len(self.arm_names or ()) - 2,)
        if column.shape != expected:
            raise InputError(f"{name} must have shape {expected}; got {column.shape}.")
        if not name.startswith("seen"):
            return column
        if np.count_nonzero(column != (column == 1)):
            raise InputError(f"{name} must hold only true and false.")
        return column == 1

    def __len__(self) -> int:
        return len(self.covariates)

    def _potential_fields(self) -> Names:
        names: Names = ("y0", "y1")
        if self.takeup0 is not None:
            names += ("takeup0", "takeup1")
        if self.seen0 is not None:
            names += ("seen0", "seen1")
        if self.further is not None:
            names += ("further",)
        return names

    def observe(self, treatment: Ints, share: float, probability: Floats | None = None) -> Observed:
        """Run the experiment: reveal each unit's outcome in the arm that it is assigned to.

        Parameters
        ----------
        treatment : array of shape (n,)
            1 for each treated unit and 0 for each control.
        share : float
            Each unit's probability of treatment.
        probability : array of shape (n,), optional
            Each unit's own, where they differ.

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
        if treatment.shape != (len(self),):
            raise InputError(f"treatment must have shape ({len(self)},); got {treatment.shape}.")
        if self.further is not None:
            outcome = self.outcomes[np.arange(len(self)), treatment]
        elif self.y0.ndim == 1:
            outcome = _reveal(treatment, self.y0, self.y1)
        else:
            outcome = np.where(treatment[:, None], self.y1, self.y0)
        takeup = None
        if self.takeup0 is not None and self.takeup1 is not None:
            takeup = _reveal(treatment, self.takeup0, self.takeup1)
        seen = None
        if self.seen0 is not None and self.seen1 is not None:
            seen = np.where(treatment, self.seen1, self.seen0)
            outcome[~seen] = np.nan
        return Observed(self.covariates, treatment, outcome, share, takeup, seen, probability, self.outcome_names)

    def arms(self, share: float) -> tuple[Observed, Observed]:
        """What would be seen if nobody, and if everybody, were treated, and no unit dropped out.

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
        whole = self if self.seen0 is None else replace(self, seen0=None, seen1=None)
        return whole.observe(nobody, share), whole.observe(everybody, share)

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
        return Sample(covariates, **potential, outcome_names=self.outcome_names, arm_names=self.arm_names)


@kernel
def _reveal(treatment: Ints, control: Floats, treated: Floats) -> Floats:
    """As np.where. Loading both values first leaves no branch on a random treatment to mispredict."""
    result = np.empty(len(treatment))
    for i in range(len(treatment)):
        if_control = control[i]
        if_treated = treated[i]
        result[i] = if_treated if treatment[i] else if_control
    return result
