"""Tables of a grid world: four moves that may slip to either side, and that stay put at a wall or an edge."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tabular.arrays.tables import NO_ACTION, Flags, Floats, Grid, Indices, Tables, offsets
from tabular.arrays.validation import LARGEST_REWARD, validate
from tabular.errors import ModelError, number_between

MOVES = {"up": (-1, 0), "right": (0, 1), "down": (1, 0), "left": (0, -1)}


class Cells(Sequence[tuple[int, int]]):
    """The names (row, column) of a grid's states, made when they are asked for."""

    def __init__(self, cells: Indices) -> None:
        self._width = cells.shape[1]
        self._places = np.flatnonzero(cells >= 0)

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, state: Any) -> Any:
        if isinstance(state, slice):
            return [self[each] for each in range(len(self))[state]]
        return divmod(int(self._places[state]), self._width)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return (divmod(place, self._width) for place in self._places.tolist())


def tables_from_grid(walls: Flags, exits: Floats, *, step: float, slip: float, pay_on_entry: bool = True) -> Tables:
    """`exits` holds what each terminal cell pays, and NaN elsewhere. Unless paid on entry, that is the cell's value."""
    step = number_between("step", step, -LARGEST_REWARD, LARGEST_REWARD)
    slip = number_between("slip", slip, 0, 1)
    if walls.all():
        raise ModelError("the map has only walls.")
    cells = np.full(walls.shape, -1, np.int32)
    cells[~walls] = np.arange(np.count_nonzero(~walls), dtype=np.int32)
    live = np.isnan(exits[~walls])
    pay = np.nan_to_num(exits[~walls])

    turns, probabilities = ([0, -1, 1], [1 - slip, slip / 2, slip / 2]) if slip else ([0], [1.0])
    headings = (np.arange(len(MOVES))[:, None] + turns) % len(MOVES)
    next_state = _neighbours(cells)[live].take(headings.ravel(), axis=1).ravel()
    probability = np.tile(probabilities, len(next_state) // len(probabilities))

    first_pair = offsets(np.where(live, len(MOVES), 1))
    moving = np.repeat(live, np.diff(first_pair))
    action = np.full(len(moving), NO_ACTION, np.int32)
    reward = np.full(len(moving), step)
    action[moving] = np.tile(np.arange(len(MOVES), dtype=np.int32), np.count_nonzero(live))
    reward[~moving] = 0 if pay_on_entry else pay[~live]
    outcomes = offsets(moving * np.int32(len(turns))), next_state, probability
    tables = Tables(Cells(cells), list(MOVES), first_pair, action, reward, *outcomes)
    tables.outcome_reward = pay[next_state] if pay_on_entry and pay.any() else None
    tables.grid = Grid(cells, tuple(MOVES.values()))
    return validate(tables)


def _neighbours(cells: Indices) -> Indices:
    """Return the state that each move leads to from each state."""
    framed = np.pad(cells, 1, constant_values=-1)
    rows, columns = cells.shape
    inside = cells >= 0
    moved = (framed[1 + down :, 1 + right :][:rows, :columns][inside] for down, right in MOVES.values())
    return np.column_stack([np.where(each < 0, cells[inside], each) for each in moved])
