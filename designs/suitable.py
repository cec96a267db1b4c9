"""What can be balanced in a layout, and by which criteria."""

import numpy as np

from designs.criteria.base import Criterion
from designs.criteria.calibrated import Calibrated
from designs.criteria.linear import BestOf, Mahalanobis
from designs.draws import Candidates, Layout
from simstudy.arrays import Bools
from simstudy.errors import InputError
from simstudy.linalg import whitener


def check_criterion_for(layout: Layout, criterion: Criterion | None) -> None:
    if criterion is None or type(criterion) in (Calibrated, Mahalanobis):
        return
    name = type(criterion).__name__
    if layout.counts.shape[1] > 2:
        reason = (
            "has no fixed set of accepted draws to test within" if isinstance(criterion, BestOf) else "compares two"
        )
        raise InputError(
            f"With more than two arms, use the Mahalanobis criterion, which is the default. {name} {reason}."
        )
    if layout.probability is not None and not isinstance(criterion, BestOf):
        raise InputError(f"{name} assumes one share for all units. With shares by stratum, use the default criterion.")


def independent_covariates(candidates: Candidates) -> Bools:
    """Which of `h` add a direction, within groups, to those before them."""
    width = candidates.h.shape[1]
    _, independent = whitener(candidates.covariance)
    return np.asarray(independent.reshape(-1, width).any(axis=0)) if width else independent
