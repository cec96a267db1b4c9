"""In a kernel, each operation on lanes gives what its NumPy body gives."""

import numba
import numpy as np
import pytest

import simstudy.lanes as lanes
from simstudy.lane_arrays import in_packs, multiply


def on_floats(rows, out):
    first = lanes.load(rows, 0)
    second = lanes.load_from(rows, 11)
    lanes.store(out, 0, (first + second) * first - second / first)
    lanes.store(out, 1, 2 - 3 * lanes.magnitude(first))
    lanes.store(out, 2, lanes.where_positive(first, second, 7.0))
    lanes.store(out, 3, lanes.spread(rows[2, 5]))
    return lanes.total(second), lanes.largest(second)


def on_integers(rows, out):
    wrapped = lanes.load(rows, 0) + lanes.load(rows, 1) - lanes.spread(rows[2, 3])
    lanes.store(out, 0, wrapped)
    return lanes.squared_length(wrapped)


@numba.njit
def multiply_in_a_kernel(matrix, pack, product):
    multiply(matrix, pack, product)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_float_lanes(rng, dtype):
    rows = rng.normal(size=(3, lanes.WIDTH)).astype(dtype)
    rows[0, 0] = np.nan
    plain, compiled = np.zeros((2, 4, lanes.WIDTH), dtype)
    assert numba.njit(on_floats)(rows, compiled) == pytest.approx(on_floats(rows, plain), rel=1e-5)
    np.testing.assert_allclose(compiled, plain, rtol=1e-6)


def test_integer_lanes_wrap_around(rng):
    rows = rng.integers(-(2**15), 2**15, (3, lanes.INT16_WIDTH), np.int16)
    plain, compiled = np.zeros((2, 1, lanes.INT16_WIDTH), np.int16)
    assert numba.njit(on_integers)(rows, compiled) == pytest.approx(on_integers(rows, plain), rel=1e-5)
    assert np.array_equal(compiled, plain)


@pytest.mark.parametrize("rows", [0, 1, 3, 4, 5, 9])
def test_packs_multiply_as_matrices_do(rng, rows):
    treatments = rng.integers(2, size=(11, 23), dtype=np.int8)
    order = rng.permutation(23)
    matrix = rng.normal(size=(rows, 23))
    products = np.empty((2, rows, lanes.WIDTH))
    for pack, product in zip(in_packs(treatments, order), products, strict=True):
        multiply_in_a_kernel(matrix, pack, product)
    np.testing.assert_allclose(np.hstack(products)[:, :11], matrix @ treatments[:, order].T, atol=1e-12)
