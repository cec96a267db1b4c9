"""A treatment assignment, with all that inference needs to know about how it was made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.arms import Arms, ArmsLike, read_arms
from simstudy.arrays import Floats, Ints, codes, finite, group_codes, matrix
from simstudy.basis import NO_BASIS, Basis, prepare_basis
from simstudy.data import Observed
from simstudy.errors import InputError, check_number
from simstudy.memory import Remembers
from simstudy.strata import Strata, tabulate

FIELDS_BY_UNIT = ("groups", "merged_strata", "h", "psi", "drawn_in", "probability", "cluster")


@dataclass(frozen=True, eq=False)
class Assignment(Remembers):
    """Who is treated, and what an estimator needs to know about how they were chosen.

    A design returns one. For treatment that was randomized by other means, `from_groups` builds one. An *arm* is
    the treated units, or the control units. Only `Robust` and `Randomization` read `h_names`, `psi`, `drawn_in`
    and `redraw`.

    Parameters
    ----------
    treatment : array of shape (n,)
        1 for each treated unit and 0 for each control.
    share : float, default 0.5
        Each unit's probability of treatment, the paper's p.
    groups : array of shape (n,), optional
        A label for each unit. The arms are compared within groups, such as matched pairs or strata, so each group
        needs both arms. By default all units form one group.
    merged_strata : array of shape (n,), optional
        A label for each unit, which joins whole groups until each arm has at least two units. The paper's variances
        need that many. By default, the groups.
    h : array of shape (n, covariates), optional
        The covariates that estimators adjust for. They are usually those that the design balanced.
    draws : int, default 1
        How many assignments the design drew, counting the one that it accepted.
    failed_fits : int, default 0
        For how many of those draws the balance criterion could not fit its model.
    match_cost : float, default NaN
        How far the units of a group are from each other in the matching covariates, as the design measured it.
    notes : tuple of str, default ()
        What a user should know, such as which covariates were dropped.
    caveat : str, default ""
        Why the paper's intervals are not justified for this design, if they are not.
    h_names : tuple of str, default ()
        The names of the columns of `h`, for notices.
    psi : array of shape (n, covariates), optional
        The covariates that the groups were matched on.
    drawn_in : array of shape (n,), optional
        The groups that treatment was drawn in, with probability `share`, before any were joined into `groups`.
    redraw : callable, optional
        `redraw(rng)` draws treatment again by the design: for each cluster, if there are clusters.
    probability : array of shape (n,), optional
        Each unit's own probability of treatment, where they differ. Our estimators weight by its inverse.
    cluster : array of shape (n,), optional
        A label for each unit, where whole clusters were assigned together. Our estimators then compare clusters.
    regroup : callable, optional
        How to mend the groups that attrition leaves with one arm. Our designs and `from_groups` supply it.
    arms : str or list of str or dict, optional
        The names and shares of the arms, as for `Grouping`. `treatment` then numbers them, with 0 for the control.

    Raises
    ------
    InputError
        If `treatment` is not a vector of 0s and 1s, `share` is not between 0 and 1, or the arrays' lengths differ.

    Examples
    --------
    Four pairs, merged two by two for the variance:

    >>> import numpy as np
    >>> import simstudy
    >>> units = np.arange(8)
    >>> assignment = simstudy.Assignment([1, 0, 0, 1, 1, 0, 1, 0], groups=units // 2, merged_strata=units // 4)
    >>> assignment.treatment
    array([1, 0, 0, 1, 1, 0, 1, 0])
    >>> assignment.strata.group_count
    4
    """

    treatment: Ints
    share: float = 0.5
    groups: Ints | None = None
    merged_strata: Ints | None = None
    h: Floats | None = None
    draws: int = 1
    failed_fits: int = 0
    match_cost: float = float("nan")
    notes: tuple[str, ...] = ()
    caveat: str = ""
    h_names: tuple[str, ...] = ()
    psi: Floats | None = None
    drawn_in: Ints | None = None
    redraw: Callable[[np.random.Generator], Ints] | None = None
    probability: Floats | None = None
    cluster: Ints | None = None
    regroup: "Callable[[Assignment, Ints], tuple[Ints, Assignment]] | None" = None
    arms: ArmsLike | None = None

    def __post_init__(self) -> None:
        treatment = np.asarray(self.treatment)
        # Only 0 and 1 equal their own comparison with 1.
        if self.arms is not None:
            object.__setattr__(self, "arms", read_arms(self.arms))
            if treatment.ndim != 1 or not np.isin(treatment, range(self.arm_count)).all():
                raise InputError(f"treatment must be a vector of the arms' numbers, from 0 to {self.arm_count - 1}.")
            if self.arm_count > 2 and self.probability is not None:
                raise InputError("With several arms, give the groups that treatment was drawn in, and no probability.")
        elif treatment.ndim != 1 or np.count_nonzero(treatment != (treatment == 1)):
            raise InputError("treatment must be a vector of 0s and 1s.")
        share_is_plainly_valid = isinstance(self.share, float) and 0 < self.share < 1
        if not share_is_plainly_valid:  # The full check is slow, and a study makes millions of assignments.
            check_number("share", self.share, 1e-9, 1 - 1e-9)
        object.__setattr__(self, "treatment", treatment.astype(np.int64))
        if self.probability is not None:
            object.__setattr__(self, "probability", _probabilities(self.probability))
        for name in FIELDS_BY_UNIT:
            value = getattr(self, name)
            if value is not None and len(value) != len(treatment):
                raise InputError(f"{name} has {len(value)} rows, but treatment has {len(treatment)}.")

    def __repr__(self) -> str:
        parts = [f"{np.count_nonzero(self.treatment):,} of {len(self.treatment):,} units treated"]
        if self.cluster is not None:
            parts.append(f"in {len(np.unique(self.cluster)):,} clusters")
        parts.append(f"{group_codes(self.groups, len(self.treatment)).max(initial=0) + 1:,} group(s)")
        if self.probability is not None:
            parts.append(f"probabilities from {self.probability.min():.3g} to {self.probability.max():.3g}")
        parts.append(f"{self.draws:,} draw(s)")
        return "\n".join([f"Assignment({', '.join(parts)})", *self.notes, self.caveat]).strip()

    @property
    def arm_names(self) -> tuple[str, ...] | None:
        """The names of the arms, with the control first.

        Returns
        -------
        tuple of str or None
            None for a control and a treated arm that were given no names.
        """
        return self.arms.names if isinstance(self.arms, Arms) else None

    @property
    def arm_count(self) -> int:
        """How many arms there are.

        Returns
        -------
        int
            At least 2.
        """
        return len(self.arms) if isinstance(self.arms, Arms) else 2

    @property
    def arm_shares(self) -> Floats:
        """Each unit's probability of each arm.

        Returns
        -------
        ndarray
            A column for each arm, and one row for all the units unless they have their own `probability`.
        """
        if self.probability is not None:
            return np.column_stack([1 - self.probability, self.probability])
        if isinstance(self.arms, Arms) and len(self.arms) > 2:
            return self.arms.shares[None]
        return np.array([[1 - self.share, self.share]])

    @property
    def fewest_with_every_arm(self) -> Floats:
        """How large a group must be for our designs to be sure to put some of it in every arm.

        Returns
        -------
        ndarray
            One number, or one for each unit if they have their own `probability`.
        """
        if isinstance(self.arms, Arms) and len(self.arms) > 2:
            return np.array([float(sum(self.arms.counts))])
        return 1 / self.arm_shares.min(axis=1)

    def take(self, rows: Ints) -> "Assignment":
        """The assignment of some rows. It cannot be drawn again.

        Parameters
        ----------
        rows : array of int
            The units' positions, which may repeat.

        Returns
        -------
        Assignment
            With those rows of every array, and the same groups, whether or not they still have both arms.
        """
        given = [name for name in FIELDS_BY_UNIT if getattr(self, name) is not None]
        taken: dict[str, Any] = {name: np.asarray(getattr(self, name))[rows] for name in given}
        return replace(self, treatment=self.treatment[rows], redraw=None, regroup=None, **taken)

    def check_against(self, data: Observed) -> None:
        """Refuse data that were observed under another assignment.

        Parameters
        ----------
        data : Observed
            The data to be analyzed with this assignment.

        Raises
        ------
        InputError
            If the two disagree on the number of units, on any unit's treatment, or on the treated share.
        """
        if len(data.treatment) != len(self.treatment):
            raise InputError(
                f"The assignment has {len(self.treatment)} units, but the data have {len(data.treatment)}."
            )
        differing = np.count_nonzero(data.treatment != self.treatment)
        if differing:
            raise InputError(
                f"The data and the assignment disagree on the treatment of {differing} unit(s). "
                "Build the data from assignment.treatment."
            )
        if not abs(data.share - self.share) <= 1e-9:
            raise InputError(
                f"The data have a treated share of {data.share:g}, but the assignment has {self.share:g}. "
                "Build the data with assignment.share."
            )

    @property
    def strata(self) -> Strata:
        """The groups and merged strata, tabulated for the paper's variances.

        Returns
        -------
        Strata
            A named tuple. Its `groups` number each unit's group from 0, and `group_count` says how many there are.
            Its `weights`, one for each unit, make every group count as if its treated share were `share`.

        Raises
        ------
        InputError
            If a group spans several merged strata.
        EstimationError
            If a group lacks an arm, or a merged stratum has fewer than two units in an arm.
        """
        return self.remember((Strata,), self._tabulate)

    def _tabulate(self) -> Strata:
        if self.arm_count > 2:
            raise InputError(
                "This method is for two arms. With more, use Robust, Unadjusted or Adjusted on ArmEffects."
            )
        groups = group_codes(self.groups, len(self.treatment))
        merged = groups if self.merged_strata is None else codes(self.merged_strata)
        return tabulate(self.treatment, groups, merged, float(self.share))

    @property
    def basis(self) -> Basis:
        """The assignment's own `h`, prepared for the paper's adjustment.

        Returns
        -------
        Basis
            As from `basis_of`.
        """
        return self.remember((Basis,), lambda: self.basis_of(self.h))

    def basis_of(self, h: Floats | None) -> Basis:
        """Prepare any covariates for the paper's adjustment, within this assignment's groups.

        Parameters
        ----------
        h : array of shape (n, covariates), or None
            What to adjust for. With None, nothing.

        Returns
        -------
        Basis
            A named tuple. Its `kept` is False for each covariate that is dropped, as constant within groups or
            collinear with earlier ones.

        Raises
        ------
        InputError
            If `h` has missing values, or more covariates than the units support.
        """
        if h is None or h.size == 0:
            return NO_BASIS
        values = matrix(h, "h")
        strata = self.strata
        basis = prepare_basis(values, strata)
        rank = int(np.count_nonzero(basis.kept))
        check_directions(rank, len(values), strata.group_count)
        return basis


def _probabilities(given: Floats) -> Floats:
    values = finite(given, "probability")
    if values.ndim != 1 or values.min() <= 0 or values.max() >= 1:
        raise InputError("probability must be a vector of numbers above 0 and below 1, one for each unit.")
    return values


def check_directions(rank: int, n: int, groups: int) -> None:
    """Refuse an h so wide that balancing or adjusting for it would leave too little to estimate from."""
    most = max(min(n // 2, n - groups - 1), 0)
    if rank > most:
        raise InputError(
            f"h has too many directions for n: {rank}, where {n} units in {groups} group(s) support at most "
            f"{most}. Use fewer covariates, pool the levels of text columns, or use more units."
        )
