"""Counted transitions between finitely many states, and their CSV file."""

import os
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.names import Names
from tabular.arrays.tables import Flags, Floats
from tabular.files.formats import writing_csv
from tabular.files.text import as_cell
from tabular.files.transition_table import as_texts


class Log(NamedTuple):
    """A row for each transition, which happened that many `times`. States and actions are positions."""

    state: NDArray[np.int64]
    action: NDArray[np.int64]
    next_state: NDArray[np.int64]
    reward: Floats
    done: Flags
    times: Floats


def write_log(given: str | os.PathLike[str], states: Names, actions: Names, log: Log) -> None:
    with writing_csv(given, ["state", "action", "next_state", "reward", "done", "count"]) as writer:
        state_cells, action_cells = (
            list(map(as_cell, as_texts(*each))) for each in [("state", states), ("action", actions)]
        )
        for state, action, next_state, reward, done, count in zip(*(column.tolist() for column in log), strict=True):
            names = state_cells[state], action_cells[action], state_cells[next_state]
            writer.writerow([*names, reward, str(done).lower(), int(count)])
