"""Finding the choices that could depend on whether an observation was valued alone or in a batch."""

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel

_ROUNDING = 5e-6  # the most by which it changes a value, relative to its size


def near_ties(q: NDArray[np.float32], *, among_all: bool) -> list[int]:
    """The rows whose two best actions, or any two, are so close that a batch's rounding may have swapped them."""
    close = np.zeros(len(q), bool)
    _mark_close_neighbours(np.sort(q, axis=1), 1 if among_all else max(q.shape[1] - 1, 1), close)
    return close.nonzero()[0].tolist()


@kernel
def _mark_close_neighbours(ranked: NDArray[np.float32], first: int, close: NDArray[np.bool_]) -> None:
    for row in range(len(ranked)):
        for place in range(first, ranked.shape[1]):
            close[row] |= ranked[row, place] - ranked[row, place - 1] < _ROUNDING * max(abs(ranked[row, -1]), 1)
