"""Matrix products. Large ones go to BLAS, and those of small networks are multiplied here, tile by tile.

That saves the copy of the left factor that BLAS makes, and it can skip zeros: in a trained Q-network, half or more of
a ReLU layer's units are often inactive for a whole batch. Skipping them changes no result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused.blas import Array, gemm, matvec
from dqn.engines.fused.tile import (
    BLOCK_COLUMNS,
    BLOCK_ROWS,
    TILE_COLUMNS,
    TILE_ROWS,
    copy_strip,
    inner_products,
    multiply_tile,
)
from dqn.engines.fused.vectors import LANES, SQUARE, transpose_square
from dqn.jit import inlined, subroutine
from dqn.memory import aligned_zeros

LONGEST_TILED_SIDE = 384  # beyond it the factors leave the cache, and BLAS is faster
LONGEST_NARROW_SIDE = 128  # of a layer's weights, up to which BLAS is no faster for a batch beyond that either


class Workspace(NamedTuple):
    panel: Array  # TILE_COLUMNS columns of the right factor, side by side
    edge: Array  # those columns of the result, where it has fewer left
    rows: NDArray[np.intp]  # the rows of the result to compute
    terms: NDArray[np.intp]  # the row of the right factor that each row of the panel is


def empty_workspace() -> Workspace:
    panel, edge = aligned_zeros(2, LONGEST_TILED_SIDE, TILE_COLUMNS)
    rows, terms = np.zeros((2, LONGEST_TILED_SIDE + TILE_ROWS), np.intp)
    return Workspace(panel, edge, rows, terms)


@subroutine
def sum_rows(rows: Array, total: Array) -> None:
    for i in range(len(total)):
        total[i] = 0
    for row in range(len(rows)):
        for i in range(len(total)):
            total[i] += rows[row, i]


@subroutine
def transpose(source: Array, out: Array) -> None:
    """out = sourceᵀ. The numbers of a row lie side by side in both."""
    rows, columns = source.shape
    whole_rows, whole_columns = rows - rows % SQUARE, columns - columns % SQUARE
    for row in range(0, whole_rows, SQUARE):
        for column in range(0, whole_columns, SQUARE):
            transpose_square(source[row:, column:], out[column:, row:])
    for row in range(0 if whole_columns < columns else whole_rows, rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            out[column, row] = source[row, column]


@subroutine
def _pack(b: Array, workspace: Workspace) -> int:
    """Copy the first columns of `b` to the panel, and return how many rows that has. Rows of zeros may be left out."""
    depth, width = b.shape
    if width >= TILE_COLUMNS and b.strides[1] == b.itemsize:
        count = 0
        for k in range(depth):
            workspace.terms[count] = k
            count += copy_strip(b[k], workspace.panel[count])
        return count
    if width >= TILE_COLUMNS:
        transpose(b.T[:TILE_COLUMNS], workspace.panel[:depth])
    for k in range(depth):
        workspace.terms[k] = k
        for column in range(TILE_COLUMNS if width < TILE_COLUMNS else 0):
            workspace.panel[k, column] = b[k, column] if column < width else 0
    return int(depth)


@subroutine
def _choose_rows(a: Array, out: Array, rows: NDArray[np.intp], skip_zeros: bool) -> int:
    """List the rows of `out` to compute and return their count. Those where `a` has only zeros may be set at once."""
    count = 0
    for row in range(len(a)):
        needed = not skip_zeros
        for k in range(a.shape[1] if skip_zeros else 0):
            needed |= a[row, k] != 0
        rows[count] = row
        count += needed
        for column in range(0 if needed else out.shape[1]):
            out[row, column] = 0
    for spare in range(count, count + TILE_ROWS):  # a last tile that isn't full repeats a row
        rows[spare] = rows[0]
    return count


@inlined
def multiply_tiles(a: Array, b: Array, out: Array, workspace: Workspace) -> None:
    """out = a @ b, where no side of `a` is longer than LONGEST_TILED_SIDE. They may be blocks of larger matrices."""
    columns = out.shape[1]
    # Zeros come in rows of activations and gradients. Those are in `a` just when `b` is a transpose.
    count = _choose_rows(a, out, workspace.rows, b.strides[1] != b.itemsize)
    for first in range(0, columns, TILE_COLUMNS):
        terms = workspace.terms[: _pack(b[:, first:], workspace)]
        whole = first + TILE_COLUMNS <= columns
        result = out[:, first:] if whole else workspace.edge
        for tile in range(0, count, TILE_ROWS):
            multiply_tile(a, workspace.rows[tile:], terms, workspace.panel, result)
        for row in workspace.rows[: 0 if whole else count]:
            for column in range(columns - first):
                out[row, first + column] = workspace.edge[row, column]


@inlined
def _multiply_rows(a: Array, b: Array, out: Array) -> None:
    """out = a @ bᵀ. Their rows are long and lie side by side already, so neither is copied."""
    for row in range(0, len(a), BLOCK_ROWS):
        for column in range(0, len(b), BLOCK_COLUMNS):
            inner_products(a[row:], b[column:], out[row:, column:])


@subroutine
def matmul(a: Array, b: Array, out: Array, workspace: Workspace) -> None:
    """out = a @ b. `out` is contiguous, and `a` and `b` are so or are transposes."""
    columns = out.shape[1]
    if columns == 1 and a.strides[1] == a.itemsize:
        matvec(a, b, out)
    elif max(len(a), len(b), columns) <= LONGEST_TILED_SIDE or max(len(a), len(b)) <= LONGEST_NARROW_SIDE:
        multiply_tiles(a, b, out, workspace)
    elif max(out.shape) <= LONGEST_NARROW_SIDE and a.strides[1] == b.strides[0] == a.itemsize and len(b) % LANES == 0:
        _multiply_rows(a, b.T, out)
    else:
        gemm(a, b, out)
