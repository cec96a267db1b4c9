"""What a user should know if few assignments are possible, or few are acceptable."""

from designs.criteria.base import Criterion
from designs.criteria.calibrated import ENOUGH_ACCEPTED, Acceptance, Calibrated
from designs.criteria.linear import BestOf

FEWEST_FOR_A_TEST = 40  # With fewer, an assignment and its mirror image are already over 5% of them.


def scarcity_notes(possible: float, criterion: Criterion | None, acceptance: Acceptance | None) -> list[str]:
    """At most one notice. `criterion` is the one asked for, and `acceptance` the result of any calibration."""
    if possible < FEWEST_FOR_A_TEST:
        return [
            f"Warning: these groups allow only {possible:.0f} assignments, so a randomization test has little or no "
            "power. Use more units, or larger groups."
        ]
    rate = _nominal_rate(criterion) if acceptance is None else acceptance.rate
    accepted = rate * possible
    left = f"about {max(accepted, 1):,.0f} of the {possible:,.0f} possible assignments"
    if isinstance(criterion, Calibrated) and criterion.acceptance_rate is None:
        was_raised = criterion.target(possible) != criterion.rate
        if not was_raised:
            return []
        if rate == 1:
            return [f"All {possible:.0f} possible assignments were accepted, so that a randomization test has power."]
        return [f"The acceptance rate was raised to leave {left}, so that a randomization test has power."]
    if accepted >= ENOUGH_ACCEPTED or rate == 1:
        return []
    return [
        f"Warning: this acceptance rate leaves {left}, so a randomization test has little or no power. "
        "The default criterion and rate leave enough."
    ]


def _nominal_rate(criterion: Criterion | None) -> float:
    """The share of assignments that a criterion aims to accept, or 1 where that is not known."""
    if isinstance(criterion, BestOf):
        return 1 / criterion.k
    if getattr(criterion, "threshold", None) is not None:
        return 1.0
    return getattr(criterion, "rate", 1.0)
