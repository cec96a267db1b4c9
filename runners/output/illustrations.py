"""The paper's figures that are not a study's own. Call them inside `style.styled()`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from designs import Ball, Propensity, Rectangle
from designs.criteria.logit import fit_logit
from designs.criteria.propensity import spline_basis, with_intercept
from designs.draws import Candidates, Layout
from runners.output import figures, style
from runners.sweep.result import Result
from simstudy.linalg import orthonormal
from simstudy.seeds import stream


def hybrid_figure(result: Result) -> Figure:
    """Unadjusted MSE against dimension, from the `dimension` study."""
    summary, designs = result.summary, ["pairs", "rerandomized", "hybrid"]
    rows = summary[(summary["estimator"] == "unadjusted") & (summary["metric"] == "mse_super")]
    figure, axes = style.panels(2, 2, title=f"Difference in means at n = {result.names('n')[0]}, with 95% bands")
    for axis, dgp, title in zip(axes, ("linear", "nonlinear"), ("Linear", "20% nonlinear"), strict=True):
        figures.draw_curves(axis, rows[rows["dgp"] == dgp], "dim", designs, 1.0, theory=False)
        axis.set(title=title, xlabel="Number of covariates", ylabel="n \u00d7 MSE")
    axes[1].sharey(axes[0])
    axes[0].autoscale()
    names = ("Matched pairs", "Rerandomization", "Pairs on the first 4, rest rerandomized")
    style.legend(figure, {name: style.look(place) for place, name in enumerate(names)})
    return figure


def beliefs_figure() -> Figure:
    """Two belief sets at two sizes each, and the regions that they induce with epsilon = 1."""
    figure, axes = style.panels(2, 2, (3.6, 3.4))
    angle = np.linspace(0, 2 * np.pi, 1441)
    circle, centre = np.column_stack([np.cos(angle), np.sin(angle)]), np.array([1.5, 1.0])
    square = circle / np.abs(circle).max(axis=1, keepdims=True)
    entries: dict[str, Any] = {}
    for place, (size, name) in enumerate(((0.3, "Firm"), (0.8, "Loose"))):
        line = {"color": style.COLOURS[place], "ls": style.LINES[place]}
        sets: Any = ((Rectangle(list(centre - size), list(centre + size)), square), (Ball(list(centre), size), circle))
        for axis, (beliefs, outline) in zip(axes, sets, strict=True):
            axis.fill(
                *(centre + size * outline).T, color=line["color"], alpha=0.5 - 0.3 * place, lw=0, zorder=2 - place
            )
            axis.plot(*(circle / beliefs.region(2).penalty(circle)[:, None]).T, **line)
        entries |= {
            f"{name} beliefs B": {"color": line["color"], "lw": 7, "alpha": 0.5 - 0.3 * place},
            f"{name}: region A": line,
        }
    for axis, title in zip(axes, ("Rectangles", "Balls"), strict=True):
        axis.axhline(0, color="0.8", lw=0.6, zorder=0)
        axis.axvline(0, color="0.8", lw=0.6, zorder=0)
        axis.set(title=title, aspect="equal", xlim=(-3, 3), ylim=(-3, 3), xlabel="Covariate 1", ylabel="Covariate 2")
    style.legend(figure, entries)
    return figure


def propensity_figure(seed: int, n: int = 200, splines: int = 6) -> Figure:
    """The fitted spline propensity of a first draw and of an accepted one."""
    rng = stream(seed, "propensity figure")
    z = np.sort(rng.random(n))[:, None]
    layout = Layout(np.zeros(n, np.int64), np.array([n // 2]), 0.5)
    first, accepted = layout.draw(rng), Propensity(splines=splines).prepare(Candidates(z, layout))(rng)
    regressors = with_intercept(orthonormal(spline_basis(z, splines)))
    figure, axes = style.panels(2, 2, title=f"Logit on {splines} cubic B-splines, n = {n}, acceptance rate 1/500")
    titles = ("A first draw", f"Accepted after {accepted.draws:,} draws")
    for axis, treatment, title in zip(axes, (first, accepted.treatment), titles, strict=True):
        axis.plot(z, treatment, "|", color="0.35", ms=7)
        axis.plot(z, fit_logit(regressors, treatment)[0], color=style.COLOURS[0], lw=2)
        axis.axhline(0.5, color="0.3", ls=":", lw=1)
        axis.set(title=title, xlabel="Covariate Z", ylabel="Probability of treatment")
    marks: dict[str, Any] = {
        "Fitted propensity": {"color": style.COLOURS[0], "lw": 2},
        "Assignments": {"color": "0.35", "marker": "|", "ls": ""},
    }
    style.legend(figure, marks)
    return figure
