"""The paper's figures that are not a study's own. Call them inside `style.styled()`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from designs.criteria.logit import fit_logit
from designs.criteria.minimax import Ball, Beliefs, Rectangle
from designs.criteria.propensity import Propensity, spline_basis, with_intercept
from designs.draws import Candidates, Layout
from runners.output import curves, style
from runners.results.study import StudyResults
from simstudy.arrays import Floats
from simstudy.linalg import orthonormal
from simstudy.seeds import stream

HYBRID_DESIGNS = {
    "pairs": "Matched pairs",
    "rerandomized": "Rerandomization",
    "hybrid": "Pairs on the first 4, rest rerandomized",
}
HYBRID_MODELS = {"linear": "Linear", "nonlinear": "20% nonlinear"}
BELIEF_RADII = {"Firm": 0.3, "Loose": 0.8}
BELIEF_CENTRE = np.array([1.5, 1.0])


def hybrid_figure(result: StudyResults) -> Figure:
    """Unadjusted MSE against dimension, from the `dimension` study."""
    rows = result.summary.query("estimator == 'unadjusted' and metric == 'mse_super'")
    figure, axes = style.panels(2, 2, title=f"Difference in means at n = {result.names('n')[0]}, with 95% bands")
    for axis, (dgp, title) in zip(axes, HYBRID_MODELS.items(), strict=True):
        curves.draw_curves(axis, rows[rows["dgp"] == dgp], "dim", list(HYBRID_DESIGNS), power_of_n=1.0, theory=False)
        axis.set(title=title, xlabel="Number of covariates", ylabel="n \u00d7 MSE")
    axes[1].sharey(axes[0])
    axes[0].autoscale()
    style.legend(figure, {name: style.look(place) for place, name in enumerate(HYBRID_DESIGNS.values())})
    return figure


def beliefs_figure() -> Figure:
    """Two belief sets at two sizes each, and the regions that they induce with epsilon = 1."""
    figure, (left, right) = style.panels(2, 2, (3.6, 3.4))
    angle = np.linspace(0, 2 * np.pi, 1441)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    square = circle / np.abs(circle).max(axis=1, keepdims=True)

    def draw(axis: Axes, beliefs: Beliefs, outline: Floats, patch: style.Look, line: style.Look) -> None:
        axis.fill(*outline.T, lw=0, **patch)
        boundary = circle / beliefs.region(2).penalty(circle)[:, None]
        axis.plot(*boundary.T, **line)

    entries = {}
    for place, (name, radius) in enumerate(BELIEF_RADII.items()):
        patch: style.Look = {"color": style.colour(place), "alpha": 0.5 - 0.3 * place, "zorder": 2 - place}
        line = {"color": style.colour(place), "ls": style.LINES[place]}
        rectangle = Rectangle(list(BELIEF_CENTRE - radius), list(BELIEF_CENTRE + radius))
        draw(left, rectangle, BELIEF_CENTRE + radius * square, patch, line)
        draw(right, Ball(list(BELIEF_CENTRE), radius), BELIEF_CENTRE + radius * circle, patch, line)
        entries[f"{name} beliefs B"] = {**patch, "lw": 7}
        entries[f"{name}: region A"] = line
    for axis, title in ((left, "Rectangles"), (right, "Balls")):
        axis.axhline(0, color="0.8", lw=0.6, zorder=0)
        axis.axvline(0, color="0.8", lw=0.6, zorder=0)
        axis.set(title=title, aspect="equal", xlim=(-3, 3), ylim=(-3, 3), xlabel="Covariate 1", ylabel="Covariate 2")
    style.legend(figure, entries)
    return figure


def propensity_figure(seed: int, n: int = 200, splines: int = 6) -> Figure:
    """The fitted spline propensity of a first draw and of an accepted one."""
    rng = stream(seed, "propensity figure")
    z = np.sort(rng.random(n))[:, None]
    one_group = Layout(np.zeros(n, np.int64), np.array([n // 2]), 0.5)
    first = one_group.draw(rng)
    accepted = Propensity(splines=splines).prepare(Candidates(z, one_group))(rng)
    regressors = with_intercept(orthonormal(spline_basis(z, splines)))
    figure, axes = style.panels(2, 2, title=f"Logit on {splines} cubic B-splines, n = {n}, acceptance rate 1/500")
    treatments = {"A first draw": first, f"Accepted after {accepted.draws:,} draws": accepted.treatment}
    for axis, (title, treatment) in zip(axes, treatments.items(), strict=True):
        propensity, _ = fit_logit(regressors, treatment)
        axis.plot(z, treatment, "|", color="0.35", ms=7)
        axis.plot(z, propensity, color=style.colour(0), lw=2)
        axis.axhline(0.5, color="0.3", ls=":", lw=1)
        axis.set(title=title, xlabel="Covariate Z", ylabel="Probability of treatment")
    entries: dict[str, style.Look] = {
        "Fitted propensity": {"color": style.colour(0), "lw": 2},
        "Assignments": {"color": "0.35", "marker": "|", "ls": ""},
    }
    style.legend(figure, entries)
    return figure
