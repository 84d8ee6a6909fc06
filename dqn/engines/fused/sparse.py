"""The products of the wide layer above a convolution, which are most of a small CNN's work.

About two thirds of that layer's inputs are 0, but they are other ones in each sample. So each sample adds up just the
columns of the weights that belong to its active inputs. The weights pass by in panels that fit the fastest cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused.active_rows import CHUNK, GROUP, add_products, add_rows, nonzero_bits
from dqn.engines.fused.blas import Array
from dqn.engines.fused.products import transpose
from dqn.jit import subroutine
from dqn.memory import aligned_zeros

LEAST_BATCH = 16  # for fewer samples, making the panels costs more than is saved


class SparseInputs(NamedTuple):
    on: bool  # if not, the layer's products are the usual ones
    values: Array  # (groups, batch, GROUP)
    masks: NDArray[np.uint64]  # (groups, batch)
    grads: Array  # like `values`
    by_input: Array  # (GROUP, batch in whole groups): the transpose of a group of `values`
    panel: Array  # (GROUP, CHUNK): a part of the transposed weights, or of their gradient
    outputs: Array  # (batch, CHUNK): a part of the transposed output, or of its gradient


def empty_sparse_inputs(features: int, outputs: int, batch_size: int, *, allowed: bool) -> SparseInputs:
    on = allowed and outputs % CHUNK == 0 and batch_size >= LEAST_BATCH
    groups = -(-features // GROUP) if on else 0
    values, grads = aligned_zeros(2, groups, batch_size, GROUP)
    masks = np.zeros((groups, batch_size), np.uint64)
    by_input = aligned_zeros(GROUP, batch_size + -batch_size % GROUP)
    return SparseInputs(
        on, values, masks, grads, by_input, aligned_zeros(GROUP, CHUNK), aligned_zeros(batch_size, CHUNK)
    )


@subroutine
def clear(flat: Array) -> None:
    for i in range(len(flat)):
        flat[i] = 0


@subroutine
def put_sample(inputs: SparseInputs, sample: int, features: Array) -> None:
    for group in range(len(inputs.values)):
        given, kept = features[group * GROUP :][:GROUP], inputs.values[group, sample]
        for k in range(len(given)):
            kept[k] = given[k]
        inputs.masks[group, sample] = nonzero_bits(kept)


@subroutine
def take_grads(inputs: SparseInputs, sample: int, grads: Array) -> None:
    """Those of inactive inputs are 0, as a ReLU makes them."""
    for group in range(len(inputs.values)):
        wanted, kept = grads[group * GROUP :][:GROUP], inputs.grads[group, sample]
        for k in range(len(wanted)):
            wanted[k] = kept[k]


@subroutine
def sparse_product(inputs: SparseInputs, weights: Array, z: Array) -> None:
    """z = W x."""
    panel, outputs = inputs.panel, inputs.outputs
    for first in range(0, len(weights), CHUNK):
        clear(outputs.reshape(outputs.size))
        for group in range(len(inputs.values)):
            transpose(weights[first : first + CHUNK, group * GROUP : (group + 1) * GROUP], panel)
            for i in range(len(outputs)):
                add_rows(inputs.masks[group, i], inputs.values[group, i], panel, outputs[i])
        transpose(outputs, z[first : first + CHUNK])


@subroutine
def sparse_product_backward(inputs: SparseInputs, weights: Array, grad: Array, gradient: Array) -> None:
    """From ∂z to ∂W = ∂z xᵀ in `gradient`, and to ∂x = Wᵀ ∂z for the active inputs."""
    panel, outputs, by_input = inputs.panel, inputs.outputs, inputs.by_input
    clear(inputs.grads.reshape(inputs.grads.size))
    for first in range(0, len(weights), CHUNK):
        transpose(grad[first : first + CHUNK], outputs)
        for group in range(len(inputs.values)):
            part = weights[first : first + CHUNK, group * GROUP : (group + 1) * GROUP]
            transpose(part, panel)
            for i in range(len(outputs)):
                add_products(inputs.masks[group, i], panel, outputs[i], inputs.grads[group, i])

            transpose(inputs.values[group], by_input)  # each input now adds up the rows of ∂zᵀ where it is active
            clear(panel.reshape(panel.size))
            for i in range(0, len(outputs), GROUP):
                for k in range(GROUP):
                    add_rows(nonzero_bits(by_input[k][i:]), by_input[k][i:], outputs[i:], panel[k])
            transpose(panel[: part.shape[1]], gradient[first:, group * GROUP :])
