"""Calls by address, which rest on Numba's calling convention. Run these before raising its bound."""

import sys

import numba
import numpy as np
import pytest

from dqn.jit import closures, numba_internals

pytestmark = pytest.mark.slow
lean = numba.njit(**numba_internals.LEAN_OPTIONS)


@numba.njit
def add_a_draw(arguments, place):
    totals, rng = arguments
    if place < 0:
        raise ValueError("no such place")
    totals[place] += rng.random()
    return 10 * place


def test_a_kernel_calls_a_closure_on_shared_arguments_and_passes_its_error_on():
    totals, rng, through_a_kernel = (
        np.zeros(2),
        np.random.default_rng(0),
        lean(lambda bound, n: closures.call(bound, n)),
    )
    closure = closures.Closure(add_a_draw, (totals, rng))
    references = sys.getrefcount(totals), sys.getrefcount(rng)
    assert (closure(0), through_a_kernel(closure.bound, 1)) == (0, 10)
    assert [*totals, rng.random()] == np.random.default_rng(0).random(3).tolist()
    with pytest.raises(ValueError, match="no such place"):
        through_a_kernel(closure.bound, -1)
    closure.bind((totals, rng))
    assert (sys.getrefcount(totals), sys.getrefcount(rng)) == references


def test_a_kernel_draws_what_numpy_would():
    ours, theirs = np.random.default_rng(1), np.random.default_rng(1)
    draw = lean(lambda stream: (closures.next_uint32(stream) >> 1, closures.next_double(stream)))
    for _ in range(3):
        assert draw(closures.bit_stream(ours)) == (theirs.integers(2**31), theirs.random())
    assert ours.bit_generator.state == theirs.bit_generator.state
