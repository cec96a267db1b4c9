"""The default method inside a study."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import runners
import simstudy as s
from designs import Recommended
from dgps import Untidy
from dgps.untidy import LAYOUTS
from simstudy.seeds import stream


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("outcome", "effect"),
    [("normal", "varying"), ("skewed", "varying"), ("skewed", "multiplying"), ("rare", "varying")],
)
def test_true_values_are_the_means_of_small_samples(rng, layout, outcome, effect):
    """Small, since a sample that cuts its last household short could favour some sizes."""
    dgp = Untidy(outcome, effect, layout)
    samples = [dgp.sample(20, rng) for _ in range(2000)]
    size = np.array([sample.covariates.select("size")[:, 0] for sample in samples])
    effects = np.array([sample.y1 - sample.y0 for sample in samples])
    for estimand, weights in ((s.ATE(), 1), (s.Weighted("size"), size)):
        gaps = (weights * (effects - dgp.true_value(estimand))).mean(axis=1)
        assert abs(gaps.mean()) < 3.5 * gaps.std() / 2000**0.5


def test_the_commands_compute_what_a_study_computes(units):
    covariates = s.Covariates(units[["score", "age", "income"]], ("score", "age", "income"))
    design = Recommended("score", ["age", "income"], share="2/7")
    assignment = design.allocate(covariates, stream(3, "groups"), stream(3, "draw")).assignment
    assigned = runners.assign(units, id="id", match_on="score", balance="age,income", treated="2/7", seed=3)
    assert assigned.data["treatment"].tolist() == assignment.treatment.tolist()

    data = s.Observed(covariates, assignment.treatment, units["y"].to_numpy(), assignment.share)
    row = runners.analyze(assigned.data, "y", design=assigned.record, test=99).estimates.iloc[0]
    for name, estimator in (("super", s.Robust()), ("randomization", s.Randomization(99))):
        expected = np.ravel(estimator.fit(data, assignment, s.ATE()).interval())
        assert [row[f"low_{name}"], row[f"high_{name}"]] == pytest.approx(expected)


def test_a_study_measures_each_estimators_own_interval(tmp_path):
    estimators = {"t": s.Robust(), "exact": s.Randomization(39, 0.9)}
    study = runners.Study({"d": Untidy()}, {"r": Recommended("key")}, {"n": [10]}, estimators=estimators, level=0.9)
    runners.run(study, reps=30, out=tmp_path)
    summary = runners.load(tmp_path).summary.set_index(["estimator", "metric"])["value"]
    for name in estimators:
        fits = [runners.replay(study, rep, estimator=name).estimate for rep in range(30)]
        ends = pd.DataFrame([np.ravel(fit.interval("super", 0.9)) for fit in fits], columns=["low", "high"])
        widths = ends["high"] - ends["low"]
        assert summary[name, "cover_super"] == ((ends["low"] <= 0.5) & (ends["high"] >= 0.5)).mean()
        assert summary[name, "width_super"] == pytest.approx(widths[np.isfinite(widths)].mean())
        assert summary[name, "warning_rate"] == 1
    assert summary["exact", "unbounded_rate"] == np.isinf(widths).mean() > 0
    for chunk in tmp_path.glob("replications/*.parquet"):  # Release 0.1.0 must refuse these, not misread them.
        assert json.loads(pq.read_schema(chunk).metadata[b"simstudy"])["version"] == 2


def test_a_randomization_interval_must_have_the_studys_level():
    study = runners.Study({"d": Untidy()}, {"r": Recommended()}, {"n": [20]}, estimators={"e": s.Randomization(9, 0.8)})
    with pytest.raises(s.InputError, match=r"level=0\.95"):
        runners.run(study, reps=1)
