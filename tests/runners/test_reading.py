"""How results print and plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import simstudy
from simstudy import InputError, Stratified, Study


def model(n, rng, noise="normal", scale=1.0, sd=1.0, heavy=False):
    y0 = scale * sd * getattr(rng, noise)(size=n)
    return rng.normal(size=n), y0, y0 + scale


def result_on(grid, name="C"):
    designs = {name: Stratified(), "pairs": Stratified(simstudy.Grouping("key"))}
    return simstudy.run(Study({"m": model}, designs, grid, estimands={"ate": simstudy.ATE()}), reps=20)


@pytest.fixture(autouse=True)
def quick_truth(monkeypatch):
    monkeypatch.setattr("simstudy.truth.BATCH_SIZE", 100)


def joined_lines(axis):
    return [line for line in axis.lines if line.get_linestyle() != "None" and line.get_marker() not in ("None", "")]


def test_a_result_prints_every_estimator_and_keeps_text_as_text():
    result = result_on({"n": [20]}, name="<i>$C$</i>")
    row = result.performance.iloc[3]
    lines = repr(result).splitlines()
    assert lines[1].split() == ["design", "estimator", "bias", "sd", "rmse", "mean_se", "cover", "power"]
    assert lines[6].split()[:4] == ["pairs", "adjusted", f"{row['bias']:.2f}", f"({row['bias_mcse']:.2f})"]
    assert "&lt;i&gt;$C$&lt;/i&gt;" in result._repr_html_() and "<i>" not in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_tiny_scale_keeps_its_digits_and_an_axis_may_be_called_sd():
    result = result_on({"n": [20], "scale": [1e-6], "sd": [1.0, 2.0]})
    assert f"{result.performance['rmse'][0]:.8f}" in repr(result) or f"{result.performance['rmse'][0]:.7f}" in repr(
        result
    )
    assert result.performance["sd"].tolist() == [1] * 4 + [2] * 4 and "sd_of_estimate" in result.performance


def test_a_numeric_axis_gets_curves_and_a_categorical_one_points():
    result = result_on({"n": [40, 20, 30], "noise": ["normal", "laplace"]})
    figure = result.plot("power")
    assert isinstance(figure, Figure) and len(figure.axes) == 2
    expected = result.performance.query("noise == 'laplace' and design == 'C' and estimator == 'unadjusted'")
    assert (
        joined_lines(figure.axes[1])[0].get_xydata().tolist()
        == expected.sort_values("n")[["n", "power"]].values.tolist()
    )
    for x in ("noise", "design"):
        assert not any(map(joined_lines, result.plot("power", x=x).axes))
    assert not any(map(joined_lines, result_on({"n": [20], "heavy": [False, True]}).plot().axes))
    with pytest.raises(InputError, match="Did you mean"):
        result.plot("powr_super")


def test_a_wide_grid_gets_a_nested_loop_plot():
    result = result_on({"n": [20, 30, 40], "scale": [1, 2], "noise": ["normal", "laplace", "logistic"]})
    steps, key = result.plot("rmse").axes
    expected = result.performance.query("design == 'C' and estimator == 'unadjusted'")["rmse"]
    assert np.array_equal(steps.lines[0].get_ydata()[::2], expected)
    assert "normal, laplace, logistic" in key.texts[0].get_text()


def test_an_assignment_and_an_analysis_print_what_the_commands_do(cli, units):
    units = units.rename(columns={"age": "<age>"})
    units.to_csv("units.csv", index=False)
    printed = cli("assign units.csv --id id --match-on score --balance <age> --seed 1 --out trial.csv").out
    assigned = simstudy.assign(units, id="id", match_on="score", balance="<age>", seed=1)
    assert repr(assigned).splitlines() == printed.splitlines()[:-1]
    assert "&lt;age&gt;" in assigned._repr_html_()
    analysis = simstudy.analyze(pd.read_csv("trial.csv"), "y", design="trial.json", level=0.9)
    assert repr(analysis).startswith(cli("analyze trial.csv --design trial.json --outcome y --level 0.9").out.strip())
    assert "finite 90%" in analysis._repr_html_()
    assert repr(assigned.record.assignment()).startswith("Assignment(60 of 120 units treated, ")
