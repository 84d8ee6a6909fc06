"""LayerNorm (Ba et al., 2016) over the rows of each column, but for the shift, which the caller adds as a bias."""

import numpy as np

from dqn.engines.fused.blas import Array
from dqn.jit import subroutine

EPSILON = np.float32(1e-5)  # torch's default


@subroutine
def layer_norm(z: Array, gain: Array, normalized: Array, inverse_std: Array, mean: Array) -> None:
    """x̂ = (z − mean z) / √(var z + ε) into `normalized`, and gain · x̂ in place of z."""
    units, batch = z.shape
    for i in range(batch):
        mean[i] = inverse_std[i] = 0
    for unit in range(units):
        for i in range(batch):
            mean[i] += z[unit, i]
    for i in range(batch):
        mean[i] /= np.float32(units)
    for unit in range(units):
        for i in range(batch):
            inverse_std[i] += (z[unit, i] - mean[i]) * (z[unit, i] - mean[i])
    for i in range(batch):
        inverse_std[i] = np.float32(1) / np.sqrt(inverse_std[i] / np.float32(units) + EPSILON)
    for unit in range(units):
        scale = gain[unit]
        for i in range(batch):
            normalized[unit, i] = (z[unit, i] - mean[i]) * inverse_std[i]
            z[unit, i] = scale * normalized[unit, i]


@subroutine
def layer_norm_backward(grad: Array, gain: Array, normalized: Array, inverse_std: Array, scratch: Array) -> None:
    """With g = gain · ∂y: ∂z = (g − mean g − x̂ · mean g x̂) / σ in place of ∂y, and ∂y · x̂ in place of x̂."""
    units, batch = grad.shape
    share = np.float32(1 / units)
    mean, covariance = scratch[0], scratch[1]
    for i in range(batch):
        mean[i] = covariance[i] = 0
    for unit in range(units):
        scale = gain[unit] * share
        for i in range(batch):
            mean[i] += scale * grad[unit, i]
            covariance[i] += scale * grad[unit, i] * normalized[unit, i]
    for unit in range(units):
        scale = gain[unit]
        for i in range(batch):
            x, outer = normalized[unit, i], grad[unit, i]
            grad[unit, i] = (scale * outer - mean[i] - x * covariance[i]) * inverse_std[i]
            normalized[unit, i] = outer * x
