"""Ties are broken by the seed alone."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from designs import match
from designs.matching import gram
from designs.matching.neighbours import nearest
from designs.matching.rounding import rounded

TIED = Path(__file__).parents[1] / "inputs/tied_covariates.csv"
ASSIGN = """
import sys
import simstudy
units = simstudy.read_table(sys.argv[1])
for options in eval(sys.argv[2]):
    record = simstudy.assign(units, id="id", balance="w,z", seed=42, **options).record
    print(record.treatment.tolist(), record.groups.tolist(), record.merged_strata.tolist())
"""
PAIRS = [{"match_on": "edu,kids"}, {"match_on": "age,edu"}]
OTHERS = [{"match_on": "edu"}, {"match_on": "age,edu", "treated": "1/3"}, {"match_on": "edu,town", "strata": "fem"}]


def assignments(cases, **settings):
    command = [sys.executable, "-c", ASSIGN, TIED, repr(cases)]
    return subprocess.check_output(command, env=os.environ | settings, text=True)


def here(cases, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", TIED, repr(cases)])
    exec(ASSIGN, {})
    return capsys.readouterr().out


def test_without_numpys_vector_code(monkeypatch, capsys):
    from numpy._core._multiarray_umath import __cpu_dispatch__

    elsewhere = assignments(PAIRS + OTHERS, NPY_DISABLE_CPU_FEATURES=" ".join(__cpu_dispatch__))
    assert elsewhere == here(PAIRS + OTHERS, monkeypatch, capsys)


def test_compiled_for_another_processor(monkeypatch, capsys):
    """It compiles everything again, so it has only the pairs."""
    assert assignments(PAIRS, NUMBA_CPU_NAME="generic") == here(PAIRS, monkeypatch, capsys)


@given(st.integers(1, 300), st.integers(0, 2**32), st.sampled_from([1, 2, 30]))
def test_the_products_have_no_rounding_error(dim, seed, freedom):
    rng = np.random.default_rng(seed)
    rows = rounded(rng.standard_t(freedom, size=(40, dim))).rows
    exact = rows.astype(float) @ rows.astype(float).T
    shuffled = rows[:, rng.permutation(dim)]
    one_by_one = np.cumsum(shuffled[:, None] * shuffled[None], axis=2, dtype=np.float32)[..., -1]
    assert np.array_equal(gram.all_products(rows), exact) and np.array_equal(one_by_one, exact)


@pytest.mark.parametrize("dim", [2, 3, 8])
def test_products_summed_in_any_order_give_the_same_pairs(monkeypatch, rng, dim):
    """That is all that another processor could change. It would nudge a product that had any rounding error."""
    points = rng.integers(12, size=(300, dim)) / 7
    usual = match(points, rng=1)

    def in_another_order(rows):
        return sum(np.outer(column, column) for column in rng.permutation(rows.T))

    monkeypatch.setattr(gram, "all_products", in_another_order)
    assert np.array_equal(match(points, rng=1), usual)


@given(st.integers(1, 200), st.integers(1, 6), st.integers(1, 12), st.booleans(), st.integers(0, 2**32))
def test_nearest_neighbours_are_as_near_as_scipys(n, dim, count, tied, seed):
    points = np.random.default_rng(seed).normal(size=(n, dim)).round(0 if tied else 9)
    found = nearest(points, count)
    distances, _ = cKDTree(points).query(points, list(range(1, min(count, n) + 1)))
    assert np.allclose(found.squared_distance, distances**2)
    assert np.allclose(((points[found.rows] - points[:, None]) ** 2).sum(axis=2), distances**2)
