"""The noise of `NoisyLinear`, which is added to a plain layer's output: (σ_W (x ⊙ ε_in) + σ_b) ⊙ ε_out.

Drawing a normal number for each unit and sample would cost more than the products. So a unit's noise for the whole
batch is a randomly placed window of a table of shuffled quantiles, as in Salimans et al. (2017).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.layout import ABSENT, matrix
from dqn.engines.fused.products import Workspace, matmul
from dqn.jit import subroutine
from dqn.memory import aligned_zeros

TABLE_BITS = 13
_INWARD, _OUTWARD = 0, 1


class Noise(NamedTuple):
    on: bool  # a policy has no noise, but shares its kernel with the agent
    table: Array
    state: NDArray[np.uint64]  # (1,), of the generator that places the windows
    windows: NDArray[np.intp]  # (2, rows): where each row's ε_in and ε_out started in the latest pass
    inputs: Array  # x ⊙ ε_in, in the rows of x
    scratch: Array  # (2, widest layer, batch)


@cache
def noise_table() -> Array:
    """sign(ε) √|ε| at evenly spaced quantiles ε of the normal distribution, in a fixed random order."""
    levels = (torch.arange(2**TABLE_BITS, dtype=torch.float64, device="cpu") + 0.5) / 2**TABLE_BITS
    normal = torch.special.ndtri(levels).numpy()
    return np.random.RandomState(0).permutation(np.sign(normal) * np.sqrt(abs(normal))).astype(np.float32)


def empty_noise(layers: NDArray, batch_size: int, state: NDArray[np.uint64] | None) -> Noise:
    rows, widest = layers["row"][-1] + layers["outputs"][-1], max(*layers["inputs"], *layers["outputs"])
    return Noise(
        state is not None,
        np.resize(noise_table(), 2**TABLE_BITS + batch_size),
        np.zeros(1, np.uint64) if state is None else state,
        np.zeros((2, rows), np.intp),
        aligned_zeros(layers["row"][-1], batch_size),
        aligned_zeros(2, widest, batch_size),
    )


@subroutine
def _place(windows: NDArray[np.intp], state: NDArray[np.uint64]) -> None:
    """By the top bits of SplitMix64 (Steele et al., 2014)."""
    for row in range(len(windows)):
        state[0] += np.uint64(0x9E3779B97F4A7C15)
        mixed = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        windows[row] = mixed >> np.uint64(64 - TABLE_BITS)


@subroutine
def _times_noise(values: Array, table: Array, windows: NDArray[np.intp], out: Array) -> None:
    for row in range(len(values)):
        given, noise, result = values[row], table[windows[row] :], out[row]
        for i in range(len(given)):
            result[i] = given[i] * noise[i]


@subroutine
def _add_times_noise(values: Array, bias: Array, table: Array, windows: NDArray[np.intp], out: Array) -> None:
    """out += (values + bias) ⊙ ε, where `bias` may be empty."""
    for row in range(len(values)):
        given, noise, result = values[row], table[windows[row] :], out[row]
        b = bias[row] if len(bias) else np.float32(0)
        for i in range(len(given)):
            result[i] += (given[i] + b) * noise[i]


@subroutine
def add_noise(noise: Noise | None, layer: np.record, flat: Array, values: Array, workspace: Workspace) -> None:
    """Draw fresh noise, and add its term to the layer's rows of `values`."""
    if noise is not None and noise.on and layer.weight_sigma != ABSENT:
        below, start, end = layer.row - layer.inputs, layer.row, layer.row + layer.outputs
        inward, outward = noise.windows[_INWARD][below:start], noise.windows[_OUTWARD][start:end]
        _place(inward, noise.state)
        _place(outward, noise.state)
        inputs, product = noise.inputs[below:start], noise.scratch[0][: layer.outputs]
        _times_noise(values[below:start], noise.table, inward, inputs)
        matmul(matrix(flat, layer.weight_sigma, layer), inputs, product, workspace)
        _add_times_noise(product, flat[layer.bias_sigma :], noise.table, outward, values[start:end])


@subroutine
def noise_backward(
    noise: Noise | None, layer: np.record, flat: Array, grads: Array, gradient: Array, ones: Array, workspace: Workspace
) -> None:
    """With g = ∂z ⊙ ε_out: ∂σ_b = Σ g and ∂σ_W = g (x ⊙ ε_in)ᵀ, and ∂x gains (σ_Wᵀ g) ⊙ ε_in."""
    if noise is not None and layer.weight_sigma != ABSENT:
        below, start, end = layer.row - layer.inputs, layer.row, layer.row + layer.outputs
        scaled, product = noise.scratch[0][: layer.outputs], noise.scratch[1][: layer.inputs]
        _times_noise(grads[start:end], noise.table, noise.windows[_OUTWARD][start:end], scaled)
        matvec(scaled, ones, gradient[layer.bias_sigma :])
        matmul(scaled, noise.inputs[below:start].T, matrix(gradient, layer.weight_sigma, layer), workspace)
        matmul(matrix(flat, layer.weight_sigma, layer).T, scaled, product, workspace)
        _add_times_noise(product, flat[:0], noise.table, noise.windows[_INWARD][below:start], grads[below:start])
