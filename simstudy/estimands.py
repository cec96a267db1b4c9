"""Estimands whose moments are linear, solved in closed form.

All have the score X (H Y - R X' theta), with X = (1, heterogeneity covariates). R is 1 for the ATE and the
CATE, and H times take-up for the LATE and the CLATE.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simstudy.arrays import Floats, Ints, floats
from simstudy.contrasts import Contrasts, contrast_matrix, contrast_names
from simstudy.data import Columns, Covariates, Observed, Sample
from simstudy.errors import EstimationError, InputError
from simstudy.jit import vector_kernel
from simstudy.protocols import Fit

_ONE, _NONE = np.ones((1, 1)), np.empty(0)


@dataclass(frozen=True, kw_only=True)
class LinearEstimand:
    """`centre` subtracts the mean outcome first. That changes no true value, and helps heterogeneity terms."""

    label: ClassVar[str]
    among_compliers: ClassVar[bool] = False
    centre: bool = True

    def _heterogeneity(self) -> tuple[Columns, Contrasts]:
        return None, None

    def _parameters(self, covariates: Covariates) -> tuple[str, ...]:
        by = self._heterogeneity()[0]
        return (self.label,) if by is None else ("intercept", *covariates.expand(by))

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        return contrast_names(self._heterogeneity()[1], self._parameters(covariates))

    def regressors(self, covariates: Covariates) -> tuple[Floats, Floats]:
        """X with one row for each parameter, and the contrasts of its coefficients.

        X is standardized for the solve's sake, and the contrasts undo that.
        """
        return covariates.remember((self,), lambda: self._regressors(covariates))

    def _regressors(self, covariates: Covariates) -> tuple[Floats, Floats]:
        by, contrasts = self._heterogeneity()
        if by is None:
            return np.ones((1, len(covariates))), _ONE
        columns = covariates.select(by).T
        x, undo = _standardize(np.ascontiguousarray(columns))
        return x, contrast_matrix(contrasts, self._parameters(covariates)) @ undo

    def takeup(self, takeup: Floats | None) -> Floats:
        """The take-up given, which must exist. Empty for the estimands that do not use it."""
        if not self.among_compliers:
            return _NONE
        if takeup is None:
            raise InputError(f"The {self.label.upper()} needs take-up, and these data have none.")
        return takeup

    def _singular(self, dose: Floats) -> EstimationError:
        if self.among_compliers and abs(dose.mean()) < 1e-9:
            return EstimationError("There are no compliers: assignment does not change take-up.")
        whom = "compliers" if self.among_compliers else "units"
        return EstimationError(f"Singular system: a heterogeneity covariate is constant or collinear among {whom}.")

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        if at_zero and self.among_compliers:
            raise InputError("one_step does not apply to the LATE or CLATE: their adjustment depends on theta.")
        x, contrasts = self.regressors(data.covariates)
        takeup = self.takeup(data.takeup)
        arrays = floats(data.outcome), data.treatment, floats(takeup), weights
        estimate, influence, solved = _fit(x, contrasts, *arrays, float(data.share), self.centre, at_zero)
        if not solved:
            raise self._singular(data.contrast * takeup * weights if len(takeup) else weights)
        return Fit(estimate, influence[0], influence[1] if at_zero else None)

    def _truth(self, sample: Sample) -> tuple[Floats, Floats, Floats, Floats]:
        x, contrasts = self.regressors(sample.covariates)
        dose = self.takeup(sample.takeup1) - self.takeup(sample.takeup0) if self.among_compliers else x[0]
        theta, inverse, solved = _solve_moments(x, sample.y1 - sample.y0, dose)
        if not solved:
            raise self._singular(dose)
        return x, contrasts, theta, inverse

    def value(self, sample: Sample, share: float) -> Floats:
        _, contrasts, theta, _ = self._truth(sample)
        return contrasts @ theta

    def arm_influence(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        x, contrasts, theta, inverse = self._truth(sample)
        level = (share * sample.y1.mean() + (1 - share) * sample.y0.mean()) * self.centre

        def influence(arm: Observed) -> Floats:
            dose = arm.contrast * self.takeup(arm.takeup) if self.among_compliers else 1.0
            return contrasts @ inverse @ x * (arm.contrast * (arm.outcome - level) - dose * (theta @ x))

        control, treated = map(influence, sample.arms(share))
        return control, treated


@dataclass(frozen=True, kw_only=True)
class ATE(LinearEstimand):
    """The average treatment effect. With noncompliance, the intention-to-treat effect."""

    label: ClassVar[str] = "ate"


@dataclass(frozen=True, kw_only=True)
class LATE(LinearEstimand):
    """The average effect on compliers."""

    label: ClassVar[str] = "late"
    among_compliers: ClassVar[bool] = True


@dataclass(frozen=True)
class CATE(LinearEstimand):
    """The best linear predictor of the treatment effect, from an intercept and the covariates `by`."""

    label: ClassVar[str] = "cate"
    by: Columns = "key"
    contrasts: Contrasts = None

    def _heterogeneity(self) -> tuple[Columns, Contrasts]:
        return self.by, self.contrasts


@dataclass(frozen=True)
class CLATE(CATE):
    """The best linear predictor of the treatment effect among compliers."""

    label: ClassVar[str] = "clate"
    among_compliers: ClassVar[bool] = True


@vector_kernel
def _standardize(columns: Floats) -> tuple[Floats, Floats]:
    width, n = columns.shape
    x, undo = np.ones((width + 1, n)), np.zeros((width + 1, width + 1))
    undo[0, 0] = 1.0
    for j in range(width):
        mean = columns[j].sum() / n
        squares = 0.0
        for i in range(n):
            squares += (columns[j, i] - mean) ** 2
        scale = 1 / np.sqrt(squares / n) if squares > 1e-26 * n * mean**2 else 0.0
        for i in range(n):
            x[j + 1, i] = (columns[j, i] - mean) * scale
        undo[0, j + 1], undo[j + 1, j + 1] = -mean * scale, scale
    return x, undo


@vector_kernel
def _fit(
    x: Floats,
    contrasts: Floats,
    outcome: Floats,
    treatment: Ints,
    takeup: Floats,
    weights: Floats,
    share: float,
    centre: bool,
    at_zero: bool,
) -> tuple[Floats, Floats, bool]:
    """The contrasts' estimates; their influences at the estimate and, if asked, at 0; and False if singular."""
    size, n = x.shape
    level = outcome.sum() / n if centre else 0.0
    response, dose, precision = np.empty(n), weights.copy(), 1 / (share * (1 - share))
    for i in range(n):
        response[i] = (outcome[i] - level) * (treatment[i] - share) * precision * weights[i]
    for i in range(len(takeup)):
        dose[i] *= takeup[i] * (treatment[i] - share) * precision
    theta, inverse, solved = _solve_moments(x, response, dose)
    residual = response.copy()
    for a in range(size):
        for i in range(n):
            residual[i] -= dose[i] * x[a, i] * theta[a]
    estimate, influence = np.zeros(len(contrasts)), np.zeros((1 + at_zero, len(contrasts), n))
    for term in range(len(contrasts)):
        for a in range(size):
            estimate[term] += contrasts[term, a] * theta[a]
            loading = 0.0
            for b in range(size):
                loading += contrasts[term, b] * inverse[b, a]
            for which in range(len(influence)):
                moment = response if which else residual
                for i in range(n):
                    influence[which, term, i] += loading * x[a, i] * moment[i]
    return estimate, influence, solved


@vector_kernel
def _solve_moments(x: Floats, response: Floats, dose: Floats) -> tuple[Floats, Floats, bool]:
    """Solve E_n[X (response - dose X' theta)] = 0 by Gauss-Jordan. Also return Pi, and False if singular."""
    size, n = x.shape
    system = np.zeros((size, 2 * size + 1))
    magnitude = 0.0
    for i in range(n):
        magnitude += abs(dose[i])
    for a in range(size):
        for b in range(size):
            total = 0.0
            for i in range(n):
                total += dose[i] * x[a, i] * x[b, i]
            system[a, b] = total / n
        total = 0.0
        for i in range(n):
            total += response[i] * x[a, i]
        system[a, size + a], system[a, -1] = 1.0, total / n
    solved = True
    for a in range(size):
        pivot = a
        for b in range(a, size):
            pivot = b if abs(system[b, a]) > abs(system[pivot, a]) else pivot
        lead = system[pivot, a]
        solved &= abs(lead) > 1e-10 * magnitude / n
        for j in range(2 * size + 1):
            system[pivot, j], system[a, j] = system[a, j], system[pivot, j] / lead
        for b in range(size):
            factor = system[b, a] * (b != a)
            for j in range(2 * size + 1):
                system[b, j] -= factor * system[a, j]
    return system[:, -1].copy(), system[:, size:-1].copy(), solved
