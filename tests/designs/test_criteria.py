import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import designs as d
from designs.criteria.logit import fit_logit
from designs.criteria.propensity import with_intercept
from designs.draws import Candidates, Layout
from simstudy import InputError
from simstudy.linalg import orthonormal


def paired(h):
    n = len(h)
    layout = Layout(labels=np.arange(n) // 2, treated=np.ones(n // 2, np.int64), share=0.5)
    return Candidates(h, layout)


def largest(x):
    return np.abs(x).max(axis=-1)


def location(h, beta):
    return np.tanh(h - beta)


def logistic_density(h, beta):
    return stats.logistic.logpdf(h - beta).sum(axis=1)


FAST = {
    "mahalanobis": d.Mahalanobis(),
    "propensity": d.Propensity(),
    "linear propensity": d.LinearPropensity(),
    "spline propensity": d.Propensity(splines=4),
    "linear density": d.LinearDensity(),
    "linear score": d.LinearScore(location, [0.0] * 4),
    "rectangle": d.Minimax(d.Rectangle(0, 1)),
    "narrow ball": d.Minimax(d.Ball(0.5, 0.01)),
    "L1 ball": d.Minimax(d.Ball(0.5, 1, p=1)),
    "L3 ball": d.Minimax(d.Ball(0.5, 1, p=3)),
}


@pytest.mark.parametrize("name", FAST)
def test_acceptance_rate_is_within_a_quarter_of_the_request(rng, name):
    samples = [paired(rng.normal(size=(600, 4))) for _ in range(10)]
    draws = []
    for candidates in samples:
        draw = FAST[name].prepare(candidates)
        draws += [draw(rng).draws for _ in range(100)]
    assert 0.75 < 500 / np.mean(draws) < 1.25  # With a standard error of 3%.


@pytest.mark.parametrize(
    "criterion",
    [
        d.Density(acceptance_rate=0.05),
        d.Custom(largest, vectorized=True, acceptance_rate=0.05),
        d.Custom(largest, acceptance_rate=0.05),
    ],
)
def test_acceptance_rate_of_criteria_that_run_in_python(rng, criterion):
    draw = criterion.prepare(paired(rng.normal(size=(600, 2))))
    draws = [draw(rng).draws for _ in range(600)]
    assert 0.75 < 20 / np.mean(draws) < 1.25


@pytest.mark.parametrize("strength", [0, 1.5])
def test_logit_equals_statsmodels(rng, strength):
    h = rng.normal(size=(300, 6)) * [1, 10, 0.1, 1, 1, 1]
    treatment = (rng.logistic(size=300) < strength * h[:, 0] - 0.8).astype(np.int64)
    fitted, converged = fit_logit(with_intercept(orthonormal(h)), treatment)
    peer = sm.Logit(treatment, sm.add_constant(h)).fit(disp=0, tol=1e-12)
    assert converged
    assert fitted == pytest.approx(peer.predict(), abs=1e-9)


def test_separation_is_rejected_and_counted(rng):
    h = np.column_stack([rng.normal(size=20), np.arange(20) % 10 == 0])  # Separates when both are in one arm.
    draw = d.Propensity(threshold=100.0, screen=False).prepare(paired(h))
    found = [draw(rng) for _ in range(200)]
    for one in found:
        assert one.treatment[0] != one.treatment[10]
        assert one.failed_fits == one.draws - 1
    assert sum(one.failed_fits for one in found) > 100


@pytest.mark.parametrize(("sizes", "treated"), [([2] * 8, [1] * 8), ([5, 5, 2], [2, 2, 1])])
def test_the_propensity_screen_accepts_the_same_set(rng, sizes, treated):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    layout = Layout(labels, np.array(treated), treated[0] / sizes[0])
    candidates = Candidates(rng.normal(size=(sum(sizes), 2)), layout)

    def accepted(screen):
        draw = d.Propensity(threshold=0.45, screen=screen).prepare(candidates)
        return {tuple(draw(rng).treatment) for _ in range(2500)}

    screened = accepted(screen=True)
    full = accepted(screen=False)
    assert screened == full
    assert 10 < len(full) < 150


@pytest.mark.parametrize(
    ("full", "linear"),
    [
        (d.Propensity(acceptance_rate=0.5), d.LinearPropensity(acceptance_rate=0.5)),
        (d.Density(acceptance_rate=0.5), d.LinearDensity(acceptance_rate=0.5)),
        (
            d.ScoreBalance(location, [0.0] * 2, acceptance_rate=0.5),
            d.LinearScore(location, [0.0] * 2, acceptance_rate=0.5),
        ),
    ],
)
def test_nonlinear_criteria_approach_their_linear_equivalents(rng, full, linear, monkeypatch):
    """The two penalties of the same candidates converge, so their decisions do."""
    monkeypatch.setattr(type(full), "until_accepted", lambda self, propose, penalty, limit: penalty)

    def median_gap(n):
        candidates = paired(rng.exponential(size=(n, 2)))
        penalty = full.prepare(candidates)
        linearized, region = linear.region(candidates)
        gaps = []
        for _ in range(60):
            treatment = candidates.layout.draw(rng)
            linear_penalty = region.penalty(linearized.imbalance(treatment))
            gaps.append(abs(penalty(treatment) / linear_penalty - 1))
        return np.nanmedian(gaps)

    small = median_gap(40)
    large = median_gap(2000)
    assert large < small / 4
    assert large < 0.01


def test_a_users_density_equals_its_score(rng):
    h = rng.normal(3, 1, size=(200, 2))
    by_density = d.Density(logistic_density, [0, 0]).model(h)
    by_score = d.ScoreBalance(lambda x, beta: np.tanh((x - beta) / 2), [0, 0]).model(h)
    arm = np.arange(90)
    assert by_density.influence == pytest.approx(by_score.influence, abs=1e-3)
    assert by_density.fit_arm(arm) == pytest.approx(by_score.fit_arm(arm), abs=1e-5)


@pytest.mark.parametrize("p", [1.5, 2, 4])
def test_ball_penalty_equals_a_numerical_supremum(rng, p):
    centre = rng.normal(size=3)
    shape = rng.normal(size=(3, 3))
    x = rng.normal(size=3)

    def negative_bias(u):
        gamma = centre + 0.7 * shape @ u / np.linalg.norm(u, p)
        return -abs(gamma @ x)

    minima = [optimize.minimize(negative_bias, rng.normal(size=3)).fun for _ in range(10)]
    region = d.Ball(centre, 0.7, p, shape).region(3)
    assert region.penalty(x) == pytest.approx(-min(minima), rel=1e-6)


def test_polytope_penalties_equal_the_maximum_over_corners(rng):
    low = rng.normal(size=3)
    width = rng.random(3)
    x = rng.normal(size=(20, 3))
    cube = np.array(list(np.ndindex(2, 2, 2)))
    cross = np.vstack([np.eye(3), -np.eye(3)])
    for beliefs, corners in (
        (d.Rectangle(low, low + width), low + cube * width),
        (d.Ball(low, radius=2, p=np.inf), low + 2 * (2 * cube - 1)),
        (d.Ball(low, radius=2, p=1), low + 2 * cross),
    ):
        worst = np.abs(x @ corners.T).max(axis=1)
        assert beliefs.region(3).penalty(x) == pytest.approx(worst)


def test_the_pilot_region_covers_the_true_coefficient(rng):
    gamma = np.array([1.0, -0.5])
    covered = []
    for _ in range(500):
        h = rng.normal(size=(600, 2))
        psi = rng.normal(size=600)
        treated = rng.random(600) < 0.3
        y = 70 + h @ gamma + psi + treated + rng.normal(size=600)
        ball = d.pilot_beliefs(y, treated, h, psi, share=0.3)
        error = np.linalg.solve(ball.shape, gamma - ball.centre)
        covered.append(np.linalg.norm(error) <= ball.radius)
    assert abs(np.mean(covered) - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / 500)


@pytest.mark.parametrize(
    "settings",
    [{"acceptance_rate": 0}, {"acceptance_rate": 2}, {"threshold": -1}, {"threshold": 1, "acceptance_rate": 0.1}],
)
def test_impossible_settings(settings):
    with pytest.raises(InputError):
        d.Mahalanobis(**settings)
