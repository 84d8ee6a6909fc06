"""A Connect Four player that searches two moves, as the opponent to beat."""

from typing import Any

import numpy as np

_ROWS, _COLUMNS = 6, 7
# A board is a number with a bit for each cell, column by column from the bottom, and an empty bit above each column.
_BITS = np.array([[1 << (column * (_ROWS + 1) + row) for column in range(_COLUMNS)] for row in reversed(range(_ROWS))])


def _has_four(board: int) -> bool:
    pairs = ((board & board >> step, step) for step in (1, _ROWS, _ROWS + 1, _ROWS + 2))
    return any(two & two >> 2 * step for two, step in pairs)


def _moves(taken: int) -> dict[int, int]:
    """The cell that a piece falls into, for each column that has room."""
    lowest = {column: 1 << column * (_ROWS + 1) for column in range(_COLUMNS)}
    cells = {column: (taken + bottom) & ~taken & bottom * (2**_ROWS - 1) for column, bottom in lowest.items()}
    return {column: cell for column, cell in cells.items() if cell}


class TwoMoves:
    """It wins if it can, and otherwise avoids any move after which the other can. Among equals it moves at random."""

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)

    def act(self, observation: Any) -> int:
        ours, theirs = (int((_BITS * observation["observation"][..., plane]).sum()) for plane in (0, 1))

        def value(cell: int) -> int:
            if _has_four(ours | cell):
                return 1
            return -any(_has_four(theirs | reply) for reply in _moves(ours | theirs | cell).values())

        values = {column: value(cell) for column, cell in _moves(ours | theirs).items()}
        best = [column for column, each in values.items() if each == max(values.values())]
        return best[int(self._rng.integers(len(best)))]
