"""A wider critical value for one real experiment, where n may be small beside the number of covariates."""

from scipy.special import stdtrit

from simstudy.assignment import NO_BASIS, Assignment
from simstudy.errors import InputError
from simstudy.inference import CONTRAST, SPREAD


def critical_value(assignment: Assignment, level: float, adjusted: bool = True) -> float:
    """What to multiply a standard error by. It tends to the normal quantile, which the paper uses.

    It borrows three corrections from least squares: Student's t with Satterthwaite's degrees of freedom,
    the share of them that fitting q directions uses up, and the cost of extrapolating over the imbalance.
    """
    groups, (units, *_, pools) = assignment.strata
    basis, n = assignment.basis if adjusted else NO_BASIS, len(groups)
    q, within = int(basis.kept.sum()), n - int(groups.max()) - 1
    imbalance = basis.within.reshape(-1, n) @ (units[CONTRAST] * units[SPREAD]) / n
    explained = float(imbalance @ basis.inverse @ imbalance)  # R-squared of treatment on h, within groups.
    counts = pools[:, 0]
    weights = counts.reshape(-1, 2).sum(axis=1).repeat(2) ** 2 / counts
    freedom = weights.sum() ** 2 / (weights**2 / (counts - 1)).sum() * (1 - q / (counts - 1).sum())
    if freedom < 0.5 or explained > 1 - 1e-9:
        raise InputError("The covariates leave nothing to estimate a variance from. Adjust for fewer.")
    return float(stdtrit(freedom, (1 + level) / 2) * (within / (within - q) / (1 - explained)) ** 0.5)
