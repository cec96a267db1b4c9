"""A kernel's arithmetic does not depend on who calls it first."""

import numba
import pytest

from simstudy import cache, jit


def add_and_take_away(small, large):
    return (small + large) - large


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="Nothing is compiled.")
@pytest.mark.parametrize(("decorator", "expected"), [(jit.kernel, 0.0), (jit.step, 0.0), (jit.vector_kernel, 1.0)])
def test_only_a_vector_kernel_may_reorder_its_sums(monkeypatch, decorator, expected):
    monkeypatch.setattr(cache, "cache_folder", lambda: None)
    callee = decorator(add_and_take_away)

    @jit.vector_kernel
    def caller(small, large):
        return callee(small, large)

    assert caller(1.0, 1e20) == expected
