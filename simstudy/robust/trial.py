"""The numbers of `Robust`, for one assignment or for a batch.

In a batch, the units of each group trade places so that the same places are treated in every assignment. Then only the
data differ between assignments, and each array of data gains a first axis that runs over them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.assignment import Assignment
from simstudy.estimands import Regressors
from simstudy.robust.comparisons import form_comparisons
from simstudy.robust.leave_out import leave_out_weights
from simstudy.robust.model import LeftOut, Model, Predictors, fit_model, in_places
from simstudy.robust.terms import Term, infer_term
from simstudy.robust.variance import assignment_variance
from simstudy.weighted import invert_moments

WEAK_INSTRUMENT = 10  # Under this first-stage F, there is a warning.
MINOR_SIDE = 0.1  # Units with no more than this share of a term's loading need no first stage of their own.


class TakeupEffect(NamedTuple):
    """The fields of `FirstStage`."""

    change: Floats
    strength: Floats


class Inference(NamedTuple):
    terms: list[Term]
    weak_strengths: list[Floats]  # For each term, a weak first-stage F among the units that it rests on, or NaN.
    first_stage: TakeupEffect | None  # For an effect on compliers.
    left_out: LeftOut


@dataclass(frozen=True, eq=False)
class Trial:
    """What is known before any outcome. Its own arrays have the units in the order of `assignment`."""

    assignment: Assignment
    weights: Floats  # How much each unit counts in the estimand.
    covariates: Floats  # These two are as in `Predictors`.
    design_columns: int
    adjust: bool
    places: Ints | None = None  # For a batch: by assignment, the unit in each place.

    def infer(self, regressors: Regressors, outcome: Floats, dose: Floats, among_compliers: bool) -> Inference:
        """`outcome` and `dose` have the units in their places."""
        return self._infer(self._model(regressors.x), regressors, outcome, dose, among_compliers)

    def compare_arms(self, contrasts: Floats, outcome: Floats) -> Inference:
        """A term for each row of `contrasts`, all from one regression."""
        regressors = Regressors(np.ones((1, len(self.weights))), np.ones((1, 1)))
        model = self._model(regressors.x)
        terms = []
        for contrast in contrasts:
            own = model.for_contrast(contrast)
            terms += self._infer(own, regressors, outcome, own.comparisons.dose, among_compliers=False).terms
        return Inference(terms, [np.full(outcome.shape[:-1], np.nan)] * len(terms), None, model.left_out)

    def _infer(
        self, model: Model, regressors: Regressors, outcome: Floats, dose: Floats, among_compliers: bool
    ) -> Inference:
        x = in_places(regressors.x.T, self.places).mT
        has_moderators = len(regressors.x) > 1

        # Each row of x gives one equation: a loading on the units' effects, and the outcome weights that estimate it.
        loadings = x * model.weights[..., None, :] / len(self.weights)
        by_equation = [self._outcome_weights(model, loading) for loading in np.unstack(loadings, axis=-2)]
        on_outcomes = np.stack(by_equation, axis=-2)
        effect_on_dose = on_outcomes * dose[..., None, :] if among_compliers else loadings
        inverse = invert_moments(effect_on_dose @ x.mT)
        centred = outcome - outcome.mean(axis=-1, keepdims=True)
        theta = np.matvec(inverse, np.matvec(on_outcomes, centred))
        prediction = model.predict(centred - dose * np.vecmat(theta, x))

        terms = []
        weak_strengths = []
        with np.errstate(divide="ignore", invalid="ignore"):  # What the data cannot give becomes NaN.
            for on_equations in np.unstack(regressors.contrasts @ inverse, axis=-2):
                loading = np.vecmat(on_equations, loadings)
                terms.append(infer_term(model, prediction, outcome, x, np.vecmat(on_equations, on_outcomes), loading))
                weak_strength = np.full(outcome.shape[:-1], np.nan)
                if among_compliers and has_moderators:
                    weak_strength = self._weak_strength(model, loading, dose)
                weak_strengths.append(weak_strength)
        first_stage = self.first_stage(dose) if among_compliers else None
        return Inference(terms, weak_strengths, first_stage, model.left_out)

    def first_stage(self, takeup: Floats) -> TakeupEffect:
        no_moderators = np.ones((1, len(self.weights)))
        model = self._model(no_moderators)
        return self._first_stage(model, model.weights, takeup)

    def _model(self, x: Floats) -> Model:
        """The regression for the moderators `x`."""
        predictors = Predictors(moderators=x.T, covariates=self.covariates, design_columns=self.design_columns)
        comparisons = form_comparisons(self.assignment, importance=np.column_stack([self.weights, x.T]))
        return fit_model(comparisons, self.assignment.treatment, self.weights, predictors, self.places)

    def _outcome_weights(self, model: Model, loading: Floats) -> Floats:
        on_outcomes = model.outcome_weights(loading)
        if self.adjust and np.ptp(self.weights) > 0:
            on_outcomes += leave_out_weights(model, loading)
        return on_outcomes

    def _first_stage(self, model: Model, importance: Floats, takeup: Floats) -> TakeupEffect:
        on_outcomes = self._outcome_weights(model, importance / importance.sum(axis=-1, keepdims=True))
        centred = takeup - takeup.mean(axis=-1, keepdims=True)
        change = np.vecdot(on_outcomes, centred)
        variance = assignment_variance(model, on_outcomes, model.predict(centred).residual).value
        return TakeupEffect(change=change, strength=change**2 / np.fmax(variance, 1e-18))

    def _weak_strength(self, model: Model, loading: Floats, takeup: Floats) -> Floats:
        """A heterogeneity term sets some units against others, and needs a first stage on each side."""
        weak_strength = np.full(loading.shape[:-1], np.nan)
        for side in (np.maximum(loading, 0), np.maximum(-loading, 0)):
            matters = side.sum(axis=-1) > MINOR_SIDE * np.abs(loading).sum(axis=-1)
            if matters.any():
                strength = self._first_stage(model, side, takeup).strength
                is_first_weak = matters & (strength < WEAK_INSTRUMENT) & np.isnan(weak_strength)
                weak_strength = np.where(is_first_weak, strength, weak_strength)
        return weak_strength
