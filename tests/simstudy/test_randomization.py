"""The randomization test and its interval, against enumeration and simulation."""

import itertools

import numpy as np
import pytest

import simstudy
from designs import Recommended, from_groups
from simstudy import ATE, CATE, LATE, Randomization, Weighted
from simstudy.robust.statistic import Statistic


def test_the_p_value_and_interval_equal_those_of_full_enumeration(rng, observed):
    """For pairs, the studentized statistic orders assignments as the plain sum of differences does."""
    differences = rng.normal(1, 1, 10)
    signs = np.array(list(itertools.product([-1, 1], repeat=10)))

    def exact_p_value(effect):
        remainders = differences - effect
        return np.mean(np.abs(signs @ remainders) >= abs(remainders.sum()) - 1e-12)

    assignment = from_groups([1, 0] * 10, np.arange(20) // 2)
    data = observed(assignment, np.column_stack([differences, np.zeros(10)]).ravel())
    found = Randomization(draws=20_000).test(data, assignment, ATE())
    assert abs(found.p_value - exact_p_value(0)) < 3.5 * found.p_value_mcse
    margin = 3.5 * (0.05 * 0.95 / 20_000) ** 0.5 + 2 / 1024
    assert [exact_p_value(found.low), exact_p_value(found.high)] == pytest.approx([0.05, 0.05], abs=margin)


def plain_summary(statistic, outcome, dose, treatment):
    """One assignment at a time, and one group at a time."""
    scores = statistic._scores(np.column_stack([outcome, dose, treatment]))
    differences, covariances, overall, freedom = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3)), 0
    for group in np.unique(statistic.groups):
        inside = statistic.groups == group
        treated, controls = scores[inside & (treatment == 1)], scores[inside & (treatment == 0)]
        size, fewest = inside.sum(), min(len(treated), len(controls))
        if fewest == 0:
            continue
        difference = size * (treated.mean(axis=0) - controls.mean(axis=0))
        differences += difference
        if fewest == 1:
            covariances += np.outer(difference, difference)
        else:
            covariances += size**2 * (np.cov(treated.T) / len(treated) + np.cov(controls.T) / len(controls))
        overall += size**2 * np.cov(scores[inside].T) * (1 / len(treated) + 1 / len(controls))
        freedom += max(fewest - 1, 1)
    to_residuals = np.column_stack([np.eye(2), -differences[:2] / differences[2]])
    total = to_residuals @ covariances @ to_residuals.T + 2 / freedom * overall[:2, :2]
    total *= abs(differences[2]) / len(treatment)
    return [*differences[:2], total[0, 0], total[0, 1], total[1, 1]]


@pytest.mark.parametrize("weighted", [False, True])
def test_the_batched_statistic_equals_a_plain_twin(rng, weighted):
    groups = rng.permutation(np.repeat(np.arange(8), [1, 2, 2, 3, 4, 5, 9, 14]))
    outcome, dose = rng.normal(size=(2, 40))
    weights = rng.uniform(0.5, 2, 40) if weighted else np.ones(40)
    statistic = Statistic(outcome, dose, rng.normal(size=(40, 3)), groups, weights)
    treatments = rng.integers(2, size=(13, 40), dtype=np.int8)
    for summary, treatment in zip(statistic.summarize(treatments), treatments, strict=True):
        assert list(summary) == pytest.approx(plain_summary(statistic, outcome, dose, treatment), rel=1e-10)


@pytest.mark.parametrize("estimand", [ATE(), Weighted("w"), LATE()], ids=["ate", "weighted", "late"])
def test_the_interval_is_exact_in_a_small_skewed_trial(rng, trial_units, estimand):
    covariates = trial_units(rng, 25).covariates
    y0 = np.exp(2 * covariates.select("a")[:, 0] + rng.normal(size=25))
    complies = np.ones(25)
    excess = 0.0
    if isinstance(estimand, LATE):
        complies[::2] = 0
        excess = 0.05  # The accepted effects can have gaps, which the interval spans.
    sample = simstudy.Sample(covariates, y0, y0 + 2 * complies, takeup0=np.zeros(25), takeup1=complies)

    covered = []
    for seed in range(500):
        assignment = Recommended("a", "b", share="1/4").assign(covariates, rng)
        data = sample.observe(assignment.treatment, 0.25)
        found = Randomization(draws=39, level=0.8, seed=seed).test(data, assignment, estimand)
        covered.append(found.low <= 2 <= found.high)
    margin = 3 * (0.8 * 0.2 / 500) ** 0.5
    assert 0.8 - margin < np.mean(covered) < 0.8 + margin + excess


def test_too_few_assignments_give_an_unbounded_interval(observed):
    assignment = from_groups([1, 0] * 4, np.arange(8) // 2)
    fit = Randomization().fit(observed(assignment, [9, 1, 8, 2, 7, 0, 9, 3]), assignment, ATE())
    assert np.ravel(fit.interval()).tolist() == [-np.inf, np.inf]
    assert "--test" in fit.warning
    with pytest.raises(simstudy.InputError, match=r"level=0\.9"):
        fit.interval(level=0.9)


@pytest.mark.parametrize(("estimand", "message"), [(CATE(), "one constant effect"), (ATE(), "cannot be drawn again")])
def test_what_cannot_be_tested_is_refused(rng, observed, estimand, message):
    assignment = simstudy.Assignment([1, 0] * 10)
    data = observed(assignment, rng.normal(size=20), simstudy.Covariates(rng.normal(size=20)))
    with pytest.raises(simstudy.InputError, match=message):
        Randomization().fit(data, assignment, estimand)
