import numba
import numpy as np
import pytest
import torch

from dqn.engines.fused import layer_norm as kernels

layer_norm = numba.njit(kernels.layer_norm)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 4, 7, 32, 71])
def test_a_batch_of_any_size_is_normalized_as_by_torch_and_a_nan_stays_in_its_sample(batch):
    rng = np.random.default_rng(batch)
    z, (bias, gain, shift) = rng.normal(size=(9, batch)).astype(np.float32), rng.normal(size=(3, 9)).astype(np.float32)
    z[3, 5:6] = np.nan
    expected = torch.layer_norm(torch.tensor(z.T + bias), [9], torch.tensor(gain), torch.tensor(shift)).relu()
    inverse_std, spread = np.full(batch + 8, -1, np.float32), (z.T + bias).std(axis=1)
    layer_norm(z, bias, gain, shift, np.zeros_like(z), inverse_std[:batch])
    np.testing.assert_allclose(z.T, expected, atol=1e-5)
    np.testing.assert_allclose(inverse_std, [*1 / spread, *[-1] * 8], rtol=1e-4)
