"""What `analyze` tells the user about the design, the estimand and the test."""

import numpy as np

from designs.attrition import in_complete_group
from runners.field.experiment import Experiment
from runners.field.fitter import SIZE, Fitter
from runners.field.outcomes import ROWS, Outcomes
from simstudy.arms import by_arm
from simstudy.arrays import Ints
from simstudy.assignment import Assignment
from simstudy.estimands import ATE
from simstudy.protocols import Estimand
from simstudy.robust.cautions import is_binary
from simstudy.weighted import Weighted

NOTABLE_SHARE = 0.02  # Of the units.


def design_notes(experiment: Experiment, assignment: Assignment, large_sample: bool) -> list[str]:
    # Only the paper's variance merges groups.
    notes = [note for note in assignment.notes if large_sample or not note.startswith("For the variance")]
    if large_sample and assignment.arm_count == 2:
        dropped = ", ".join(np.array(assignment.h_names, str)[~assignment.basis.kept])
        if dropped:
            notes.append(f"Dropped from the adjustment, as constant within groups or collinear: {dropped}.")
    if experiment.record is None:
        notes += _unequal_shares(by_arm(experiment.groups, experiment.treatment, experiment.arm_count))
    return notes


def _unequal_shares(counts: Ints) -> list[str]:
    """`counts` is by group and arm."""
    shares = counts / counts.sum(axis=1, keepdims=True)
    if counts.shape[1] > 2:
        differ = np.ptp(shares[counts.all(axis=1)], axis=0).max() > 0.05
        return ["The arms' shares differ between groups; each group is weighted by its own."] if differ else []
    low = shares[:, 1].min()
    high = shares[:, 1].max()
    if high - low > 0.05:
        return [f"Treated shares range from {low:.2f} to {high:.2f}; each group is weighted by its own."]
    return []


def estimand_notes(fitter: Fitter, clustered: bool, weight_by: str | None) -> list[str]:
    """Whose effect is reported. Where clusters differ in size, also the other answer."""
    if weight_by not in (None, ROWS):
        return [f"Estimand: the average effect, with each row counting in proportion to {weight_by}."]
    if not clustered:
        return []
    if weight_by is None:
        note = "Estimand: each cluster's mean effect, averaged over clusters, so that every cluster counts equally."
        other: Estimand = Weighted(SIZE)
        pointer = "the effect of assignment on the average person is {:.3g}: add --weight-by rows for that."
    else:
        note = "Estimand: the effect on the average person, so that each cluster counts by its number of rows."
        other = ATE()
        pointer = "the effect of assignment on the average cluster is {:.3g}: leave out --weight-by for that."
    if np.ptp(fitter.data.covariates.select(SIZE)) == 0 or fitter.assignment.arm_count > 2:
        return [note]
    estimate = fitter.adjusted.fit(fitter.data, fitter.assignment, other).estimate[0]
    return [f"{note} Clusters differ in size, and {pointer.format(estimate)}"]


def randomization_notes(experiment: Experiment, outcomes: Outcomes) -> list[str]:
    notes = []
    if experiment.record is None:
        notes.append("The test redraws within groups; it assumes that there was no acceptance rule.")
    groups = experiment.groups if experiment.record is None else experiment.record.groups
    unused = np.count_nonzero(~in_complete_group(experiment.treatment, groups)[outcomes.seen])
    if experiment.arm_count == 2 and unused > NOTABLE_SHARE * len(outcomes.seen):
        notes.append(
            f"The test and its interval do not use the {unused} unit(s) in groups with one arm only. If the effect "
            "on them differs, the interval is not for the same average as the estimate."
        )
    if experiment.arm_count > 2:
        notes.append("Only the terms that compare one arm with another have a randomization test.")
    if is_binary(outcomes.outcome):
        notes.append(
            "An effect on a binary outcome is constant only if it is 0. With few events, the randomization "
            "interval shows whether 0 is rejected, but can be too narrow for the size of an effect."
        )
    return notes
