import numpy as np
import pytest

import dgps
import simstudy as s
from dgps.stand_in import stand_in_experiment
from simstudy.functions import FunctionDGP

MODELS = [dgps.DiffuseLinear(), dgps.Dominant(), dgps.Quadratic(), dgps.Arctan(), dgps.Decaying(nonlinear_share=0.2)]


def test_models_are_as_the_paper_states():
    def noiseless(model):
        return model(error_variance=0).sample(50, np.random.default_rng(1))

    dim = 5
    r = noiseless(dgps.DiffuseLinear).covariates.values
    rest = r[:, 1:].sum(axis=1) / np.sqrt(dim - 1)
    index = 4 * r[:, 0] + rest
    squares = 2 * r[:, 0] ** 2 + (r[:, 1:] ** 2).sum(axis=1) / (2 * np.sqrt(dim - 1))
    for model, y0, y1 in (
        (dgps.DiffuseLinear, np.zeros(50), r.sum(axis=1) / np.sqrt(dim)),
        (dgps.Dominant, rest, index),
        (dgps.Quadratic, rest, index + squares),
        (dgps.Arctan, 2 * np.arctan(rest), 2 * np.arctan(index)),
    ):
        sample = noiseless(model)
        assert sample.y0 == pytest.approx(y0)
        assert sample.y1 == pytest.approx(y1)


def test_errors_are_as_the_paper_states(rng):
    n = 200_000
    noise = dgps.DiffuseLinear(treated_norm=0).sample(n, rng)
    standard_error = 4 * (2 / n) ** 0.5
    assert np.cov(noise.y0, noise.y1) == pytest.approx(np.array([[4, 3.2], [3.2, 4]]), abs=4 * standard_error)


@pytest.mark.parametrize("model", MODELS)
def test_closed_form_truths_equal_a_million_draws(model):
    estimand = s.CATE("0:2")
    exact = s.superpopulation_value(model, estimand)
    simulated = s.superpopulation_value(FunctionDGP(model.sample), estimand)
    assert not exact.mcse.any()
    assert exact.value[0] == s.superpopulation_value(model, s.ATE()).value[0]
    assert np.all(np.abs(exact.value - simulated.value) <= 4 * simulated.mcse + 1e-9)


def test_the_nonlinear_share_is_as_asked(rng):
    n = 400_000
    sample = dgps.Decaying(dim=8, error_variance=0, nonlinear_share=0.2).sample(n, rng)
    _, residual_squares, _, _ = np.linalg.lstsq(sample.covariates.values, sample.y0 - sample.y0.mean())
    assert sample.y0.var() == pytest.approx(1, rel=0.02)
    assert residual_squares[0] / n == pytest.approx(0.2, rel=0.02)


def test_resample_draws_rows_with_a_constant_effect(units, rng):
    units.loc[:4, "y"] = np.nan
    population = dgps.resample(units, "Y", "score", ["age", "town"], effect=2)
    sample = population.sample(500, rng)
    assert set(sample.y0) <= set(units["y"].dropna())
    assert sample.y1 - sample.y0 == pytest.approx(2)
    assert sample.covariates.expand("rest") == ("age", "town=genève", "town=zürich")
    assert population.notes == ("5 row(s) without Y were left out.",)
    with pytest.raises(s.InputError, match="cannot also be a covariate"):
        dgps.resample(units, "y", "y")


SETTINGS = {"outcome": "gpa2008", "treatment": "T", "covariates": ["s_hsgrade3", "s_male"]}


def test_imputation_keeps_what_was_seen_and_imposes_exclusion():
    frame = stand_in_experiment(400)
    units = dgps.impute(frame, takeup="anycontact", **SETTINGS).population()
    seen = units.observe(frame["T"].to_numpy(), 0.3)
    assert np.array_equal(seen.outcome, frame["gpa2008"])
    assert np.array_equal(seen.takeup, frame["anycontact"])
    never = units.takeup1 == 0
    assert never.any()
    assert not units.takeup0.any()
    assert np.array_equal(units.y0[never], units.y1[never])
    imputed = (frame["T"] == 0).to_numpy() & ~never
    assert np.corrcoef(units.y1[imputed], frame["s_hsgrade3"][imputed])[0, 1] > 0.25


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outcome": "gpa2009"}, "'gpa2009'. Did you mean 'gpa2008'"),
        ({"treatment": "s_age"}, "'s_age' must be binary"),
        ({"takeup": "s_male"}, "one-sided"),
    ],
)
def test_imputation_names_a_bad_column(change, message):
    with pytest.raises(s.InputError, match=message):
        dgps.impute(stand_in_experiment(200), **SETTINGS | change)
