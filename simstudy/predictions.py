"""What the limit theory predicts for a study's metrics at one sample size."""

from scipy.special import ndtri

from simstudy.measurement import Measurement
from simstudy.theory import Asymptotics


def predicted_metrics(limit: Asymptotics, adjusted: bool, n: int, level: float) -> dict[str, Measurement]:
    """The MSE about both targets and, for the adjusted estimator, the width of both intervals."""
    finite_error = limit.mcse["adjusted_variance" if adjusted else "assignment_variance"]
    super_error = finite_error + limit.mcse["sampling_variance"]  # A sum is a bound, however they are correlated.
    metrics = {
        "mse_finite": Measurement(limit.law("finite", adjusted).variance / n, float(finite_error) / n),
        "mse_super": Measurement(limit.law("super", adjusted).variance / n, float(super_error) / n),
    }
    if adjusted:
        finite_variance = Measurement(limit.finite_bound, limit.mcse["finite_bound"])
        super_variance = Measurement(limit.sampling_variance + limit.adjusted_variance, super_error)
        metrics["width_finite"] = _width(finite_variance, n, level)
        metrics["width_super"] = _width(super_variance, n, level)
    return metrics


def _width(variance: Measurement, n: int, level: float) -> Measurement:
    width = float(2 * ndtri((1 + level) / 2) * (variance.value / n) ** 0.5)
    return Measurement(width, float(width * variance.mcse / max(2 * variance.value, 1e-300)))
