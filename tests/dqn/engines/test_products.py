import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dqn.engines.fused import by_row, products

matmul, multiply_rows = numba.njit(products.matmul), numba.njit(by_row.multiply_rows)
LONGEST = products.LONGEST_TILED_SIDE
SIDES = st.integers(1, 70) | st.sampled_from([1, 16, 32, 64, LONGEST, LONGEST + 1, 512])


@pytest.mark.slow
@settings(max_examples=400)
@given(SIDES, SIDES, SIDES, st.sampled_from(["ab", "aᵀb", "abᵀ"]), st.sampled_from([0, 0.6, 1]), st.integers(0, 99))
def test_a_product_of_any_shape_equals_numpys_and_writes_nothing_else(rows, depth, columns, form, silent, seed):
    rng = np.random.default_rng(seed)

    def factor(*shape, transposed):
        whole_numbers = rng.integers(-4, 5, shape) * (rng.random((shape[0], 1)) >= silent)  # so that sums are exact
        return np.array(whole_numbers, np.float32, order="F" if transposed else "C")

    a, b = factor(rows, depth, transposed=form == "aᵀb"), factor(depth, columns, transposed=form == "abᵀ")
    padded = np.full((rows + 16, columns), np.nan, np.float32)
    matmul(a, b, padded[8:-8], products.empty_workspace())
    np.testing.assert_array_equal(padded[8:-8], a @ b)
    assert np.isnan(padded[:8]).all()
    assert np.isnan(padded[-8:]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns"), [(64, 64), (2, 64), (64, 5), (7, 1), (1, 128)])
def test_the_gradient_of_a_wide_batch_equals_numpys_and_writes_nothing_else(rows, columns):
    a, b = (np.random.default_rng(size).integers(-4, 5, (size, 400)).astype(np.float32) for size in (rows, columns))
    padded = np.full((rows + 16, columns), np.nan, np.float32)
    matmul(a, b[::-1].copy().T, padded[8:-8], products.empty_workspace())
    np.testing.assert_array_equal(padded[8:-8], a @ b[::-1].T)
    assert np.isnan(padded[:8]).all()
    assert np.isnan(padded[-8:]).all()


def test_a_nan_is_not_skipped_as_a_zero():
    b, out = np.zeros((8, 64), np.float32), np.zeros((8, 64), np.float32)
    b[3, 5] = np.nan
    matmul(np.ones((8, 8), np.float32), b, out, products.empty_workspace())
    assert np.isnan(out).nonzero()[1].tolist() == [5] * 8


@pytest.mark.parametrize(("rows", "depth", "columns"), [(0, 3, 2), (2, 0, 3), (1, 1, 1), (193, 257, 33), (7, 600, 400)])
@pytest.mark.slow
def test_a_product_by_blocks_is_the_whole_one(rows, depth, columns):
    rng = np.random.default_rng(0)
    x, factor = (rng.normal(size=shape).astype(np.float32) for shape in ((rows, depth), (depth, columns + 1)))
    factor[::3], out = 0, np.full((rows, columns), np.nan, np.float32)
    multiply_rows(x, factor[:, :columns], out, by_row.empty_row_workspace(depth, columns))
    np.testing.assert_allclose(out, x.astype(float) @ factor[:, :columns], atol=2e-4)
