"""The shipped example studies. The published figures are those that docs/gallery.md credits."""

import ast

import numpy as np
import pandas as pd
import pytest

import simstudy
from runners.installation import CONF

# By estimator: bias, RMSE, coverage, SD, mean standard error and power, from 10,000 replications.
FIXED_EFFECTS = [
    [-0.38, 0.40, 0.33, 0.13, 0.17, 1.00],
    [0.58, 0.59, 0.08, 0.13, 0.20, 1.00],
    [0.00, 0.15, 0.95, 0.15, 0.15, 1.00],
]
# By n, shape and estimator: bias, its error, coverage and power, from 100 replications.
SURVIVAL = [
    [0.0215, 0.0328, 0.95, 0.36],
    [0.0239, 0.0326, 0.94, 0.38],
    [-0.0282, 0.0311, 0.97, 0.43],
    [0.1509, 0.0204, 0.99, 0.09],
    [-0.0215, 0.0149, 0.93, 0.98],
    [-0.0214, 0.0151, 0.92, 0.99],
    [-0.0120, 0.0133, 0.94, 0.97],
    [0.1482, 0.0093, 0.85, 0.86],
]


# By model: the MSE of two coins, complete randomization, halves and quartiles, over that of quadruples; their width.
FOUR_ARMS = [[2.057, 1.978, 1.357, 1.095, 0.3506], [1.899, 1.802, 1.388, 1.166, 0.4693]]


def test_the_four_arm_study_agrees_with_its_table(cli, monkeypatch):
    monkeypatch.setattr("simstudy.truth.BATCH_SIZE", 20_000)
    smaller = "reps=400 ~dgps.curved ~dgps.more_covariates ~designs.MTR ~estimators.adjusted grid.tau=[0]"
    cli(f"run study=four_arms jobs=1 out=o {smaller}")
    table = pd.read_csv("o/table.csv").set_index(["dgp", "design"])
    widths = pd.read_csv("o/summary.csv").query("design == 'MT' and metric == 'width_super'")
    for model, published, width in zip(("linear", "own_slopes"), FOUR_ARMS, widths.itertuples(), strict=True):
        ours = table.loc[model].loc[["BB", "C", "L2", "L4"]]
        assert ((ours["mse_unadjusted"] - published[:4]).abs() < 3.3 * ours["mse_unadjusted_mcse"]).all()
        assert abs(width.value - published[4]) < 3.3 * width.mcse


def performance(cli, study, *overrides):
    cli(f"run study={study} figures=false jobs=1 out=o", *overrides)
    table = pd.read_csv("o/performance.csv")
    assert not table["failures"].any()
    return table


@pytest.mark.parametrize("path", sorted(CONF.glob("gallery/[a-z]*.py")), ids=lambda path: path.stem)
def test_a_file_is_short_and_uses_nothing_private(path):
    source = path.read_text()
    assert len(source.splitlines()) < 40 and (CONF / "study" / f"{path.stem}.yaml").exists()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.module.startswith("statsmodels")
        if isinstance(node, ast.Import):
            assert {alias.name for alias in node.names} <= {"numpy", "pandas", "statsmodels.api", "simstudy"}
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "simstudy":
            assert node.attr in simstudy.__all__


def test_the_fixed_effects_study_agrees_with_its_table(cli):
    reps = 600
    table = performance(cli, "fixed_effects", f"reps={reps}")
    columns = ["bias", "rmse", "cover", "sd", "mean_se", "power"]
    errors = table[[f"{name}_mcse" for name in columns]].to_numpy() * np.sqrt(1 + reps / 10_000)
    assert (np.abs(table[columns].to_numpy() - FIXED_EFFECTS) <= 3.3 * errors + 0.005).all()


def test_the_survival_study_agrees_with_its_table(cli):
    reps = 100
    table = performance(cli, "survival", f"reps={reps}")
    bias, bias_error, *rates = np.transpose(SURVIVAL)
    assert (np.abs(table["bias"] - bias) < 3.3 * np.hypot(table["bias_mcse"], bias_error)).all()
    for name, published in zip(("cover", "power"), rates, strict=True):
        pooled = (table[name] + published) / 2
        assert (np.abs(table[name] - published) <= 3.3 * np.sqrt(pooled * (1 - pooled) * (1 / reps + 1 / 100))).all()


def test_in_the_power_study_the_size_holds_and_matching_gains(cli):
    table = performance(cli, "power", "reps=50", "grid.effect=[0,1]").set_index(["effect", "design"])
    assert ((table["power"][0] - 0.05).abs() < 3.3 * (0.05 * 0.95 / 1000) ** 0.5).all()
    assert table["power"][1, "matched"] > table["power"][1, "complete"] + 0.2


def test_in_the_cluster_trial_only_ignoring_the_schools_fails_badly(cli):
    table = performance(cli, "cluster_trial", "reps=300", "grid.n=[400]").set_index(["design", "estimator"])
    assert table["cover"]["complete", "ignoring_schools"] < 0.8
    assert (table["cover"][:, "robust"] > 0.95 - 3 * (0.05 * 0.95 / 300) ** 0.5).all()
    assert (table["bias"].abs() < 3.3 * table["bias_mcse"]).all()
