"""The estimator behind `simstudy analyze`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.arm_effects import ArmEffects
from simstudy.arrays import Floats, floats, matrix
from simstudy.as_randomized import as_randomized
from simstudy.assignment import Assignment
from simstudy.covariates import Columns
from simstudy.data import Observed, check_one_outcome
from simstudy.errors import InputError
from simstudy.estimands import ATE, LinearEstimand
from simstudy.inverse_weighting import fit_weighted, needs_weighting
from simstudy.linalg import standardize
from simstudy.protocols import Estimand, Estimate
from simstudy.robust import cautions
from simstudy.robust.model import LeftOut
from simstudy.robust.trial import WEAK_INSTRUMENT, Inference, Trial
from simstudy.weighted import arm_effects_in, split_weights

NO_INSTRUMENT = 4  # Under this first-stage F, `analyze` refuses to give a LATE.


class FirstStage(NamedTuple):
    """How much assignment changes take-up, the treatment that units really receive. From `Robust.first_stage`.

    The effect on compliers divides by this change. If it is small beside its own error, assignment is a *weak
    instrument*, and the usual intervals for that effect may mislead.

    Parameters
    ----------
    change : float
        The estimated effect of assignment on take-up. If take-up is 0 or 1, it is the share of compliers.
    strength : float
        The first-stage F statistic: the square of `change` over its standard error. Under 10 is weak.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> assignment = simstudy.Assignment([1, 0] * 20)
    >>> took = assignment.treatment * (np.arange(40) < 30)
    >>> data = simstudy.Observed(simstudy.Covariates(np.empty((40, 0))), assignment.treatment, 2.0 * took, 0.5, took)
    >>> print(simstudy.Robust().first_stage(data, assignment, simstudy.LATE()))
    Assignment changes take-up by 0.75 (first-stage F = 57.0)
    """

    change: float
    strength: float

    def __str__(self) -> str:
        return f"Assignment changes take-up by {self.change:.3g} (first-stage F = {self.strength:.1f})"

    @property
    def warning(self) -> str:
        """What to tell a user if the instrument is weak.

        Returns
        -------
        str
            The warning and its remedy. It is empty if `strength` is at least 10.
        """
        if self.strength >= WEAK_INSTRUMENT:
            return ""
        return f"Weak instrument. {self}, so the intervals may mislead. {cautions.USE_RANDOMIZATION}"


class Adjusters(NamedTuple):
    columns: Floats
    h_names: tuple[str, ...]  # Of the last columns.


@dataclass(frozen=True)
class Robust:
    """A regression-adjusted estimate whose intervals hold in small and untidy trials.

    It compares the arms within groups. It adjusts for the covariates that units were matched on, and for those that
    the design balanced. It takes its variance from the groups' own residuals, and uses Student's t. It estimates the
    ATE, LATE, CATE, CLATE and `ArmEffects`, and any of them `Weighted`.

    Parameters
    ----------
    covariates : str or list of str, optional
        What to adjust for besides the matching covariates, as `Covariates.select` takes it. By default, the
        assignment's `h`.
    adjust : bool, default True
        If false, no covariates are used at all.

    Notes
    -----
    For given pairs and no covariates it is the paired t. For a large completely randomized trial it is `Lin` with
    HC2 errors. It is not the paper's estimator, which is `Adjusted`. The manual's page on the methods behind `assign`
    and `analyze` derives it.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> twins = simstudy.from_groups(treatment=[1, 0] * 4, groups=[0, 0, 1, 1, 2, 2, 3, 3])
    >>> outcome = np.array([5.0, 3.0, 9.0, 8.0, 4.0, 1.0, 7.0, 5.0])
    >>> data = simstudy.Observed(simstudy.Covariates(np.empty((8, 0))), twins.treatment, outcome, share=0.5)
    >>> fit = simstudy.Robust().fit(data, twins, simstudy.ATE())
    >>> fit.estimate.round(2), fit.freedom.round(2)
    (array([2.]), array([3.]))
    >>> np.round(fit.interval("finite"), 2).ravel()
    array([0.7, 3.3])
    """

    covariates: Columns = None
    adjust: bool = True

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate each term of an estimand.

        Parameters
        ----------
        data : Observed
            The trial's outcomes and covariates.
        assignment : Assignment
            How treatment was assigned.
        estimand : ATE, LATE, CATE, CLATE or Weighted
            What to estimate.

        Returns
        -------
        Estimate
            Each term's estimate, standard errors and degrees of freedom, with any `warning` and `notes`. A term is
            NaN if the data cannot give it, as for a subgroup that lacks an arm.

        Raises
        ------
        InputError
            If the estimand is of another kind, or the data were observed under another assignment.
        EstimationError
            If a group lacks an arm, there are no compliers, or a heterogeneity covariate is constant or collinear.
        """
        assignment.check_against(data)
        data, assignment, estimand = as_randomized(data, assignment, estimand)
        if needs_weighting(assignment):
            _, weights = linear_form(estimand, data)
            return fit_weighted(data, assignment, estimand, self.adjusters(data, assignment, weights).columns)
        if self.covariates is not None:
            return self._fit(data, assignment, estimand)
        # `Randomization` starts from this same fit, so a study that runs both makes it once.
        return data.remember((Robust, self.adjust, assignment, estimand), lambda: self._fit(data, assignment, estimand))

    def first_stage(self, data: Observed, assignment: Assignment, estimand: Estimand) -> FirstStage:
        """Estimate the effect of assignment on take-up, the treatment that units really receive.

        Parameters
        ----------
        data : Observed
            The trial's data, with take-up.
        assignment : Assignment
            How treatment was assigned.
        estimand : ATE, LATE, CATE, CLATE or Weighted
            Only its weights are used, if it has any.

        Returns
        -------
        FirstStage
            The effect, with the usual heteroskedasticity-robust F statistic.

        Raises
        ------
        InputError
            If the data have no take-up.
        """
        data, assignment, estimand = as_randomized(data, assignment, estimand)
        if data.takeup is None:
            raise InputError("A first stage needs take-up, and these data have none.")
        if needs_weighting(assignment):
            raise InputError("first_stage needs the probability of treatment to be constant within groups.")
        _, weights = linear_form(estimand, data)
        trial = trial_of(assignment, weights, self.adjusters(data, assignment, weights), self.adjust)
        return FirstStage(*map(float, trial.first_stage(floats(data.takeup))))

    def adjusters(self, data: Observed, assignment: Assignment, weights: Floats) -> Adjusters:
        """The covariates that the regression may adjust for.

        Parameters
        ----------
        data : Observed
            The trial's data.
        assignment : Assignment
            How treatment was assigned.
        weights : array of shape (n,)
            How much each unit counts in the estimand.

        Returns
        -------
        columns : array of shape (n, covariates)
            Standardized: the weights' logarithm, the matching covariates, and then `covariates` or the assignment's
            `h`. There are none if `adjust` is false.
        h_names : tuple of str
            The names of that last kind.
        """
        no_columns = np.empty((len(weights), 0))
        if not self.adjust:
            return Adjusters(columns=no_columns, h_names=())
        psi = no_columns if assignment.psi is None else matrix(assignment.psi, "psi")
        if self.covariates is not None:
            h = data.covariates.select(self.covariates)
            names = data.covariates.expand(self.covariates)
        else:
            h = no_columns if assignment.h is None else matrix(assignment.h, "h")
            names = assignment.h_names
            if not names:
                names = tuple(f"h{j + 1}" for j in range(h.shape[1]))
        columns = np.column_stack([np.log(weights), psi, h])
        return Adjusters(columns=standardize(columns), h_names=names)

    def _fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        linear, weights = linear_form(estimand, data)
        regressors = linear.regressors(data.covariates)
        dose = dose_of(linear, data)
        adjusters = self.adjusters(data, assignment, weights)
        trial = trial_of(assignment, weights, adjusters, self.adjust)
        effects = arm_effects_in(estimand)
        if effects is None:
            inference = trial.infer(regressors, floats(data.outcome), dose, linear.among_compliers)
        else:
            inference = trial.compare_arms(effects.matrix(assignment.arm_names), floats(data.outcome))

        terms = inference.terms
        has_moderators = len(regressors.x) > 1
        notes = _left_out_notes(inference.left_out, adjusters.h_names, has_moderators)
        return Estimate(
            estimate=np.array([term.estimate for term in terms]),
            se_finite=np.sqrt([term.finite_variance for term in terms]),
            se_super=np.sqrt([term.super_variance for term in terms]),
            caveat=assignment.caveat,
            freedom=np.array([term.freedom for term in terms]),
            warning="\n".join(dict.fromkeys(_warnings(estimand.terms(data.covariates), inference, has_moderators))),
            notes=(*notes, *cautions.few_events(data.outcome, data.treatment)),
        )


def trial_of(assignment: Assignment, weights: Floats, adjusters: Adjusters, adjust: bool) -> Trial:
    design_columns = adjusters.columns.shape[1] - len(adjusters.h_names)
    return Trial(assignment, weights, covariates=adjusters.columns, design_columns=design_columns, adjust=adjust)


def linear_form(estimand: Estimand, data: Observed) -> tuple[LinearEstimand, Floats]:
    """The estimand without its weights, which must be linear, and each unit's weight."""
    check_one_outcome(data.outcome)
    linear, weights = split_weights(estimand, data.covariates)
    if isinstance(linear, ArmEffects):  # Each of its terms is an average effect.
        return ATE(), weights
    if not isinstance(linear, LinearEstimand):
        raise InputError("Robust estimates the ATE, LATE, CATE and CLATE. Use Adjusted for other estimands.")
    return linear, weights


def dose_of(estimand: LinearEstimand, data: Observed) -> Floats:
    """What the effect is multiplied by in each unit's outcome: its take-up for compliers, and else its treatment."""
    if estimand.among_compliers:
        return floats(estimand.takeup(data.takeup))
    return floats(data.treatment)


def _warnings(names: tuple[str, ...], inference: Inference, has_moderators: bool) -> list[str]:
    warnings = []
    for name, term, strength in zip(names, inference.terms, inference.weak_strengths, strict=True):
        doubt = cautions.DOUBTS[int(term.doubt)]
        if not doubt and not np.isnan(strength):
            doubt = f"Weak instrument among the units that this term rests on (first-stage F = {strength:.1f})."
        if not doubt:
            continue
        if has_moderators:
            warnings.append(f"{name}: {doubt} {cautions.POOL_LEVELS}")
        else:
            warnings.append(f"{doubt} {cautions.USE_RANDOMIZATION}")
    if inference.first_stage is not None:
        first_stage = FirstStage(*map(float, inference.first_stage))
        if first_stage.warning:
            warnings.append(first_stage.warning)
    return warnings


def _left_out_notes(left_out: LeftOut, h_names: tuple[str, ...], has_moderators: bool) -> list[str]:
    reasons = {
        "Not adjusted for, as only a handful of units differ on them": left_out.sparse,
        "Not adjusted for, as there are too few units to fit so many slopes": left_out.no_room,
    }
    if not has_moderators:  # A moderator that is also in h repeats itself, and is still adjusted for.
        reasons["Dropped from the adjustment, as constant within groups or collinear"] = left_out.redundant
    notes = []
    for reason, applies in reasons.items():
        applies_to_h = applies[len(applies) - len(h_names) :]
        if applies_to_h.any():
            names = ", ".join(np.array(h_names)[applies_to_h])
            notes.append(f"{reason}: {names}.")
    return notes
