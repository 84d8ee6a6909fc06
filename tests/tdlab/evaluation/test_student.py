import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from tdlab.evaluation.student import t_quantile


@given(st.integers(1, 40) | st.integers(1, 5_000), st.floats(1e-4, 0.9))
@example(1, 1e-4)
@example(2, 0.05)
@example(1_000_000, 0.002)
def test_the_quantiles_are_scipys(freedom, error_rate):
    assert t_quantile(freedom, error_rate) == pytest.approx(stats.t.isf(error_rate / 2, freedom), rel=1e-8)
