"""A wider critical value for one real experiment, where n may be small beside the number of covariates."""

from scipy.special import stdtrit

from simstudy.assignment import Assignment
from simstudy.errors import InputError


def critical_value(assignment: Assignment, level: float, adjusted: bool = True) -> float:
    """What to multiply a standard error by. It tends to the normal quantile, which the paper uses.

    It borrows the three corrections of least squares with group effects: Student's t, the degrees of
    freedom that fitting q directions uses up, and the cost of extrapolating over the realized imbalance.
    """
    groups, merged, shares, _ = assignment.strata
    basis, n = assignment.basis if adjusted else assignment.no_basis, len(groups)
    q, within = int(basis.kept.sum()), n - int(groups.max()) - 1
    imbalance = basis.within @ (assignment.treatment - shares) / n
    explained = float(imbalance @ basis.inverse @ imbalance)  # R-squared of treatment on h, within groups.
    freedom = n - 2 * (int(merged.max()) + 1) - q
    if freedom < 1 or explained > 1 - 1e-9:
        raise InputError("The covariates leave nothing to estimate a variance from. Adjust for fewer.")
    return float(stdtrit(freedom, (1 + level) / 2) * (within / (within - q) / (1 - explained)) ** 0.5)
