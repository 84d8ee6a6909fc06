"""Finding the choices that could depend on whether an observation was valued alone or in a batch."""

import numpy as np
from numpy.typing import NDArray

ROUNDING = 2e-5  # the most by which it changes a value, relative to its size


def near_ties(q: NDArray[np.float32], *, among_all: bool) -> list[int]:
    """The rows whose two best actions, or any two, are so close that a batch's rounding may have swapped them."""
    ranked = np.sort(q, axis=1)[:, 0 if among_all else -2 :]
    with np.errstate(invalid="ignore"):  # a value that is not finite is refused later
        is_close = ranked[:, 1:] - ranked[:, :-1] < ROUNDING * np.maximum(np.abs(ranked[:, -1:]), 1)
    return np.flatnonzero(is_close.any(axis=1)).tolist()
