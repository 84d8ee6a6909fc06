"""Drawing from the rows of a sparse matrix of probabilities, step after step."""

from typing import Any

import numpy as np
from scipy import sparse

from tabular.arrays.tables import Floats, Indices
from tabular.errors import whole_number
from tabular.jit import worth_compiling
from tabular.memory import require_memory


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, 2**64))


def sample_path(matrix: sparse.csr_array, start: Floats, shifts: Any, rng: np.random.Generator) -> Indices:
    """Sample a first state, and a next one from row shift + state for each shift. It stops at an empty row."""
    return _drawn(matrix, int(rng.choice(len(start), p=start)), shifts, rng, follow=1)


def draw_rows(matrix: sparse.csr_array, rows: Indices, rng: np.random.Generator) -> Indices:
    """Sample a column from each of these rows."""
    return _drawn(matrix, 0, rows, rng, follow=0)[1:]


def no_shifts(steps: int) -> Indices:
    require_memory(0, 32 * steps, "A sequence of that many steps")
    return np.zeros(steps, np.int32)


def _drawn(matrix: sparse.csr_array, state: int, shifts: Any, rng: np.random.Generator, follow: int) -> Indices:
    path = np.full(len(shifts) + 1, state, np.int32)
    kernel = worth_compiling(_draw, len(shifts))
    draws = rng.random(len(shifts))
    return path[: 1 + kernel(matrix.indptr, matrix.indices, matrix.data, shifts, follow, draws, path)]


def _draw(first: Any, column: Any, probability: Floats, shifts: Any, follow: int, draws: Floats, path: Indices) -> int:
    for step in range(len(draws)):
        row = shifts[step] + follow * path[step]
        entry = first[row]
        last = first[row + 1] - 1
        left = draws[step]
        if entry > last:
            return step
        while entry < last and left >= probability[entry]:
            left -= probability[entry]
            entry += 1
        path[step + 1] = column[entry]
    return len(draws)
