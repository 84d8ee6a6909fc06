"""A dense layer's products where a sample is a row, and there may be many. They are tiled in pieces of rows."""

from typing import NamedTuple

from dqn.engines.fused.blas import Array, gemm
from dqn.engines.fused.products import LONGEST_TILED_SIDE, Workspace, empty_workspace, matmul, sum_rows, transpose
from dqn.engines.fused.sparse import clear
from dqn.jit import inlined, subroutine
from dqn.memory import aligned_zeros

_PIECE = 192  # rows; a whole number of tiles, whose panel fits the fastest cache


class RowWorkspace(NamedTuple):
    tiles: Workspace
    matrices: Array  # (2, the most weights of a layer)


def empty_row_workspace(weights: int) -> RowWorkspace:
    return RowWorkspace(empty_workspace(), aligned_zeros(2, weights))


@inlined
def transposed_like(workspace: RowWorkspace, which: int, weights: Array) -> Array:
    """One of the workspace's matrices, with the shape of the weights' transpose."""
    memory: Array = workspace.matrices[which]
    return memory[: weights.size].reshape((weights.shape[1], weights.shape[0]))


@subroutine
def add_to(total: Array, terms: Array) -> None:
    for unit in range(len(total)):
        total[unit] += terms[unit]


@subroutine
def multiply_rows(x: Array, factor: Array, out: Array, workspace: RowWorkspace) -> None:
    """out = x @ factor."""
    piece = _PIECE if max(factor.shape) <= LONGEST_TILED_SIDE else max(len(x), 1)
    for first in range(0, len(x), piece):
        matmul(x[first : first + piece], factor, out[first : first + piece], workspace.tiles)


@subroutine
def parameters_backward(x: Array, grad: Array, of_weights: Array, of_bias: Array, workspace: RowWorkspace) -> None:
    """∂W = ∂zᵀ x and ∂b = Σ ∂z. The tiles make ∂Wᵀ, since the outputs fill them better than a few inputs do."""
    sum_rows(grad, of_bias[: len(of_weights)])
    if max(of_weights.shape) > LONGEST_TILED_SIDE:
        gemm(grad.T, x, of_weights)
        return
    total, term = transposed_like(workspace, 0, of_weights), transposed_like(workspace, 1, of_weights)
    clear(total.reshape(total.size))
    for first in range(0, len(x), _PIECE):
        matmul(x[first : first + _PIECE].T, grad[first : first + _PIECE], term, workspace.tiles)
        add_to(total.reshape(total.size), term.reshape(term.size))
    transpose(total, of_weights)
