"""The estimator behind `simstudy analyze`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, floats, matrix
from simstudy.assignment import Assignment
from simstudy.data import Columns, Observed
from simstudy.errors import InputError
from simstudy.estimands import LinearEstimand
from simstudy.linalg import standardize
from simstudy.protocols import Estimand, Estimate
from simstudy.robust import cautions
from simstudy.robust.cells import form_cells
from simstudy.robust.leave_out import leave_out_weights
from simstudy.robust.model import Covariables, Model, Prediction, fit_model
from simstudy.robust.variance import assignment_variance, sampling_variance
from simstudy.weighted import invert_moments, split_weights

NO_INSTRUMENT, WEAK_INSTRUMENT = 4, 10  # First-stage F statistics.
MINOR_SIDE = 0.1


class FirstStage(NamedTuple):
    """How much assignment changes take-up, and the square of that change's t statistic."""

    change: float
    strength: float

    def __str__(self) -> str:
        return f"Assignment changes take-up by {self.change:.3g} (first-stage F = {self.strength:.1f})"

    @property
    def warning(self) -> str:
        if self.strength >= WEAK_INSTRUMENT:
            return ""
        return f"Weak instrument. {self}, so the intervals may mislead. {cautions.USE_RANDOMIZATION}"


class _Term(NamedTuple):
    estimate: float
    finite_variance: float
    super_variance: float
    freedom: float
    doubt: str


@dataclass(frozen=True)
class Robust:
    """A regression-adjusted estimate whose intervals hold in small and untidy trials.

    It compares the arms within groups, adjusts for the matching and balance covariates, and takes its variance
    from the groups' own residuals, with Student's t. For given pairs and no covariates it is the paired t. For
    a large completely randomized trial it is Lin's estimator with HC2 errors. It estimates the ATE, LATE, CATE
    and CLATE, and any of them `Weighted`.

    Parameters
    ----------
    covariates : str or list of str, optional
        What to adjust for besides the matching covariates. By default, the design's h.
    adjust : bool
        If false, no covariates are used at all.

    Examples
    --------
    >>> import numpy as np
    >>> from designs import from_groups
    >>> from simstudy import ATE, Covariates, Observed, Robust
    >>> twins = from_groups(treatment=[1, 0] * 4, groups=[0, 0, 1, 1, 2, 2, 3, 3])
    >>> outcome = np.array([5.0, 3.0, 9.0, 8.0, 4.0, 1.0, 7.0, 5.0])
    >>> fit = Robust().fit(Observed(Covariates(np.empty((8, 0))), twins.treatment, outcome, 0.5), twins, ATE())
    >>> np.round([fit.estimate, fit.freedom, *fit.interval("finite")], 2).ravel()
    array([2. , 3. , 0.7, 3.3])
    """

    covariates: Columns = None
    adjust: bool = True

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Each term's estimate, standard errors and degrees of freedom, with any `warning` and `notes`.

        A term is NaN if the data cannot give it, as for a subgroup that lacks an arm.
        """
        assignment.check_against(data)
        if self.covariates is not None:
            return self._fit(data, assignment, estimand)
        return data.remember((Robust, self.adjust, assignment, estimand), lambda: self._fit(data, assignment, estimand))

    def _fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        linear, weights = linear_form(estimand, data)
        x, contrasts = linear.regressors(data.covariates)
        dose = floats(linear.takeup(data.takeup) if linear.among_compliers else data.treatment)
        model, notes = self._model(data, assignment, weights, x)

        loadings = x * weights / len(weights)
        moments = np.array([self._outcome_weights(model, loading) for loading in loadings])
        inverse = invert_moments((moments * dose if linear.among_compliers else loadings) @ x.T)
        outcome = data.outcome - np.mean(data.outcome)
        theta = inverse @ moments @ outcome
        without_effect = outcome - dose * (theta @ x)
        prediction = model.predict(without_effect)

        terms = []
        warnings = []
        for name, row in zip(linear.terms(data.covariates), contrasts @ inverse, strict=True):
            term = _infer(model, prediction, data.outcome, row @ moments, row @ loadings, x)
            if linear.among_compliers and len(x) > 1 and not term.doubt:
                term = term._replace(doubt=self._weakness(model, row @ loadings, dose))
            terms.append(term)
            if term.doubt and len(x) == 1:
                warnings.append(f"{term.doubt} {cautions.USE_RANDOMIZATION}")
            elif term.doubt:
                warnings.append(f"{name}: {term.doubt} {cautions.POOL_LEVELS}")
        if linear.among_compliers:
            warnings.append(self.first_stage(data, assignment, estimand).warning)
        return Estimate(
            estimate=np.array([term.estimate for term in terms]),
            se_finite=np.sqrt([term.finite_variance for term in terms]),
            se_super=np.sqrt([term.super_variance for term in terms]),
            caveat=assignment.caveat,
            freedom=np.array([term.freedom for term in terms]),
            warning="\n".join(filter(None, warnings)),
            notes=(*notes, *cautions.few_events(data.outcome, data.treatment)),
        )

    def first_stage(self, data: Observed, assignment: Assignment, estimand: Estimand) -> FirstStage:
        """The effect of assignment on take-up, under the estimand's weights, with the usual robust F."""
        if data.takeup is None:
            raise InputError("A first stage needs take-up, and these data have none.")
        _, weights = linear_form(estimand, data)
        model, _ = self._model(data, assignment, weights, np.ones((1, len(weights))))
        return self._first_stage(model, weights, data.takeup)

    def _first_stage(self, model: Model, importance: Floats, takeup: Floats) -> FirstStage:
        outcome_weights = self._outcome_weights(model, importance / importance.sum())
        centred = takeup - np.mean(takeup)
        change = float(outcome_weights @ centred)
        variance = assignment_variance(model, outcome_weights, model.predict(centred).residual).value
        return FirstStage(change, change**2 / np.fmax(variance, 1e-18))

    def _weakness(self, model: Model, loading: Floats, takeup: Floats) -> str:
        """A heterogeneity term sets some units against others, and needs a first stage on each side."""
        for side in (np.maximum(loading, 0), np.maximum(-loading, 0)):
            if side.sum() > MINOR_SIDE * np.abs(loading).sum():
                strength = self._first_stage(model, side, takeup).strength
                if strength < WEAK_INSTRUMENT:
                    return f"Weak instrument among the units that this term rests on (first-stage F = {strength:.1f})."
        return ""

    def adjusters(self, data: Observed, assignment: Assignment, weights: Floats) -> tuple[Floats, tuple[str, ...]]:
        """The standardized covariates: the weights' logarithm, then psi, then h. Also the names of those in h."""
        nothing = np.empty((len(weights), 0))
        if not self.adjust:
            return nothing, ()
        psi = nothing if assignment.psi is None else matrix(assignment.psi, "psi")
        if self.covariates is not None:
            h, names = data.covariates.select(self.covariates), data.covariates.expand(self.covariates)
        else:
            h = nothing if assignment.h is None else matrix(assignment.h, "h")
            names = assignment.h_names or tuple(f"h{j + 1}" for j in range(h.shape[1]))
        return standardize(np.column_stack([np.log(weights), psi, h])), names

    def _model(self, data: Observed, assignment: Assignment, weights: Floats, x: Floats) -> tuple[Model, list[str]]:
        covariates, names = self.adjusters(data, assignment, weights)
        design_columns = covariates.shape[1] - len(names)
        cells = form_cells(assignment, np.column_stack([weights, x.T]))
        model = fit_model(cells, assignment.treatment, weights, Covariables(x.T, covariates, design_columns))
        reasons = {
            "Not adjusted for, as only a handful of units differ on them": model.left_out.sparse,
            "Not adjusted for, as there are too few units to fit so many slopes": model.left_out.no_room,
        }
        if len(x) == 1:  # A moderator that is also in h repeats itself, and is still adjusted for.
            reasons["Dropped from the adjustment, as constant within groups or collinear"] = model.left_out.redundant
        notes = []
        for reason, left_out in reasons.items():
            if left_out[design_columns:].any():
                notes.append(f"{reason}: {', '.join(np.array(names)[left_out[design_columns:]])}.")
        return model, notes

    def _outcome_weights(self, model: Model, loading: Floats) -> Floats:
        weights = model.outcome_weights(loading)
        if self.adjust and np.ptp(model.weights) > 0:
            weights += leave_out_weights(model, loading)
        return weights


def linear_form(estimand: Estimand, data: Observed) -> tuple[LinearEstimand, Floats]:
    linear, weights = split_weights(estimand, data.covariates)
    if not isinstance(linear, LinearEstimand):
        raise InputError("Robust estimates the ATE, LATE, CATE and CLATE. Use Adjusted for other estimands.")
    return linear, weights


def _infer(model: Model, prediction: Prediction, outcome: Floats, weights: Floats, loading: Floats, x: Floats) -> _Term:
    """For the term that has these `weights` on the outcomes, and estimates `loading` times the effects."""
    treated = model.treatment
    misfit = np.r_[x @ weights, x @ (weights * treated - loading)]
    if np.abs(misfit).max() > 1e-6 * np.abs(loading).sum():
        return _Term(np.nan, np.nan, np.nan, np.nan, "The units that this term rests on lack an arm.")

    centred = outcome - np.mean(outcome)
    estimate = float(weights @ centred)
    variance, freedom = assignment_variance(model, weights, prediction.residual)
    variance += cautions.unseen_event_variance(outcome, treated, weights)
    if not variance > 1e-24 * (weights @ weights) * centred.var():
        return _Term(estimate, np.nan, np.nan, freedom, "")
    skewness = cautions.skewness(model, weights, prediction.residual)
    doubt = "" if cautions.is_binary(outcome) else cautions.doubt(len(outcome), freedom, skewness)
    sampling = sampling_variance(model, loading, prediction)
    return _Term(estimate, variance, variance + sampling, cautions.allow_for_skew(freedom, skewness), doubt)
