"""A dense layer's products where a sample is a row, and there may be many. They are tiled block by block."""

from typing import NamedTuple

from dqn.engines.fused.blas import Array
from dqn.engines.fused.products import Workspace, empty_workspace, multiply_tiles, sum_rows, transpose
from dqn.jit import inlined, subroutine
from dqn.memory import aligned_zeros

_ROWS, _DEPTH = 192, 256  # of a block: a whole number of tiles, and a panel that fits the fastest cache


class RowWorkspace(NamedTuple):
    tiles: Workspace
    transposed: Array  # a layer's weights, or their gradient
    term: Array  # what a block adds to _ROWS rows of a product


def empty_row_workspace(inputs: int, outputs: int) -> RowWorkspace:
    """For layers of up to that size."""
    return RowWorkspace(empty_workspace(), aligned_zeros(inputs * outputs), aligned_zeros(_ROWS * max(inputs, outputs)))


@inlined
def transposed_like(workspace: RowWorkspace, weights: Array) -> Array:
    """`workspace.transposed`, with the shape of the weights' transpose."""
    return workspace.transposed[: weights.size].reshape((weights.shape[1], weights.shape[0]))


@subroutine
def add_to(total: Array, terms: Array) -> None:
    for unit in range(len(total)):
        total[unit] += terms[unit]


@subroutine
def multiply_rows(x: Array, factor: Array, out: Array, workspace: RowWorkspace) -> None:
    """out = x @ factor. `out` is contiguous, and so is each row of `factor`."""
    for top in range(0, len(x), _ROWS):
        total = out[top : top + _ROWS]
        term = workspace.term[: total.size].reshape(total.shape)
        for first in range(0, max(len(factor), 1), _DEPTH):  # without any terms, one pass writes the zeros
            block = x[top : top + _ROWS, first : first + _DEPTH]
            multiply_tiles(block, factor[first : first + _DEPTH], term if first else total, workspace.tiles)
            if first:
                add_to(total.reshape(total.size), workspace.term)


@subroutine
def parameters_backward(x: Array, grad: Array, of_weights: Array, of_bias: Array, workspace: RowWorkspace) -> None:
    """∂W = ∂zᵀ x and ∂b = Σ ∂z. The tiles make ∂Wᵀ, since the outputs fill them better than a few inputs do."""
    sum_rows(grad, of_bias[: len(of_weights)])
    transposed = transposed_like(workspace, of_weights)
    multiply_rows(x.T, grad, transposed, workspace)
    transpose(transposed, of_weights)
