"""A model as flat arrays, which every builder and file format goes through.

States own runs of pairs (state, action), and pairs own runs of outcomes, as rows do in a CSR matrix. A state without
actions has one pair with NO_ACTION and no outcomes, whose reward is the state's value. So no loop has a special case.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tabular.arrays.names import Names
from tabular.memory import require_memory

if TYPE_CHECKING:
    from tabular.spaces import Spaces

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]

NO_ACTION = -1


class Grid(NamedTuple):
    """How to draw a model whose states are cells."""

    cells: Indices  # the state of each row and column, or −1 for a wall
    moves: tuple[tuple[int, int], ...] = ()  # each action's step in rows and columns, if actions are moves


@dataclass
class Tables:
    states: Names
    actions: Names
    first_pair: Indices  # by state, and one past the last
    action: Indices  # by pair, rising within a state
    reward: Floats  # by pair
    first_outcome: Indices  # by pair, and one past the last
    next_state: Indices  # by outcome
    probability: Floats  # by outcome
    outcome_reward: Floats | None = None  # by outcome, on top of the pair's
    done: Flags | None = None  # by outcome
    start: Floats | None = None  # by state
    gamma: float | None = None
    horizon: int | None = None
    grid: Grid | None = None
    spaces: "Spaces | None" = None  # of the continuous problem that it was sampled from; not saved
    observed: bool = False  # its names are what a real environment gave and took; not saved


def offsets(counts: ArrayLike) -> Indices:
    """Return where runs of these lengths start, followed by where the last one ends."""
    lengths = np.asarray(counts)
    require_memory(int(lengths.sum(dtype=np.int64)), 0)
    result = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=result[1:])
    return result


def owners(starts: Indices) -> Indices:
    """Return the run that each item belongs to."""
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))


def owner(starts: Indices, item: int) -> int:
    return int(np.searchsorted(starts, item, side="right")) - 1


def table_of_pairs(first_pair: Indices, action: Indices, n_actions: int, by_pair: Any, otherwise: Any) -> Any:
    """Spread numbers by pair into a table of states by actions. A state without actions fills its whole row."""
    table = np.full((len(first_pair) - 1, n_actions), otherwise)
    state = owners(first_pair)
    table[state, action] = by_pair
    idle = action == NO_ACTION
    table[state[idle]] = by_pair[idle, None]
    return table
