"""The search for the smallest n."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

import simstudy
from simstudy import InputError, Stratified, Study
from simstudy.size_search import Goal, Ladder, Trail, saving

Z = stats.norm.ppf(0.975)


def model(n, rng, effect=0.4):
    x = rng.normal(size=n)
    y0 = 0.6 * x + 0.8 * rng.normal(size=n)
    return x, y0, y0 + effect


def study_of(designs=None, grid=None):
    designs = designs or {"C": Stratified()}
    return Study({"m": model}, designs, grid or {"n": [20]}, estimators={"plain": simstudy.Unadjusted()})


def test_the_answer_is_the_textbooks_for_a_two_sample_test():
    """Pairs remove the 36% of the variance that the covariate explains."""
    designs = {"C": Stratified(), "pairs": Stratified(simstudy.Grouping("key"))}
    found = simstudy.smallest_n(study_of(designs), power=0.8, reps=400, redraws=32).set_index("design")
    textbook = 4 * (Z + stats.norm.ppf(0.8)) ** 2 / 0.4**2
    assert textbook == pytest.approx(2 * TTestIndPower().solve_power(0.4, power=0.8, alpha=0.05), abs=2)
    assert abs(found["n"]["C"] - 1 - textbook) < 1 + 3 * found["n_mcse"]["C"] < 8
    assert found["low"]["C"] < found["n"]["C"] < found["high"]["C"]
    assert found["saved"]["C"] == 0 and abs(found["saved"]["pairs"] - 0.36) < 3 * found["saved_mcse"]["pairs"] < 0.04


def test_a_width_is_reached_from_above_in_each_setting():
    study = study_of(grid={"n": [3000], "effect": [0, 1]})
    found = simstudy.smallest_n(study, width=0.5, reps=100, step=10)
    assert found["effect"].tolist() == [0, 1] and set(found["n"]) == {250}  # The formula gives 246.


def followed(rng, needed, reps=500):
    """A search in which the power is that of a z test."""
    trail = Trail(Goal("power", 0.8, 0.95), Ladder(step=2, most=20_000))
    sizes = [Ladder(2, 20_000).nearest(60)]
    while sizes:
        power = stats.norm.cdf((Z + stats.norm.ppf(0.8)) * (sizes[0] / needed) ** 0.5 - Z)
        trail.add(sizes[0], 1.0 * (rng.random(reps) < power))
        sizes = trail.next_sizes()
    return trail.crossing()


def test_the_stated_uncertainty_covers_the_true_size_and_saving(rng):
    searches = 500
    covered = []
    for needed in rng.uniform(200, 2000, searches):
        crossing, reference = followed(rng, needed), followed(rng, 3 * needed)
        saved = saving(crossing, reference)
        covered.append([abs(crossing.n - needed) < Z * crossing.size.mcse, abs(saved.value - 2 / 3) < Z * saved.mcse])
    assert np.abs(np.mean(covered, axis=0) - 0.95).max() < 3 * (0.95 * 0.05 / searches) ** 0.5


def test_where_there_is_no_answer_the_table_says_why():
    study = study_of(grid={"n": [20], "effect": [0, 0.01, 50]})
    found = simstudy.smallest_n(study, power=0.8, reps=50, most=200)
    assert found["n"].isna().all()
    assert [note[:14] for note in found["note"]] == ["There is no ef", "Not reached at", "Reached at n ="]


def test_a_design_that_needs_a_step_says_so():
    def in_tens(covariates, rng):
        if len(covariates) % 10:
            raise InputError("n must be a multiple of 10.")
        return rng.permutation(len(covariates)) % 2

    assert simstudy.smallest_n(study_of({"tens": in_tens}), power=0.5, reps=50, step=10)["n"].item() % 10 == 0
    with pytest.raises(InputError, match="multiple of 10"):
        simstudy.smallest_n(study_of({"tens": in_tens}), power=0.5, reps=50)


def test_one_command_says_how_many_units_a_design_saves(cli):
    line = "size study=quick ~dgps.mean70 ~estimands.cate ~designs.S reps=60 redraws=4 jobs=1"
    assert "units saved" in cli(line, "--width", "2", "--csv", "n.csv").out
    table = pd.read_csv("n.csv")
    assert table[["design", "estimator"]].values.tolist()[-1] == ["SR", "adjusted"] and table["saved"].iloc[-1] > 0.2
    before = Path("n.csv").read_text()
    assert "exists already" in cli(line, "--width", "1", "--csv", "n.csv", status=2).err
    assert Path("n.csv").read_text() == before
    assert "no effect to detect" in cli(line, "--power", "0.8", status=1).out
    for words, message in (
        ([], "Give either"),
        (["--power", "80"], "power must be"),
        (["--width", "-1"], "width must"),
    ):
        assert message in cli(line, *words, status=2).err
