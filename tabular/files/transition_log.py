"""A log of transitions as they happened, in CSV or TSV."""

import os
import warnings
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tabular.errors import ModelError
from tabular.files.delimited import Table, read_table
from tabular.files.formats import naming_file, require_file, writing_csv
from tabular.files.text import Numbers, as_cell, flag, naming, read_text
from tabular.files.transition_table import as_texts, warn_of_lookalikes
from tabular.model.names import Names, as_names, in_order, numbering
from tabular.model.tables import Flags, Floats
from tabular.model.validation import LARGEST_REWARD

_COLUMNS = ("state", "action", "next_state", "reward")
_MAX_COUNT = 1e15


class Log(NamedTuple):
    """A row for each transition, which happened that many `times`. States and actions are positions."""

    state: NDArray[np.int64]
    action: NDArray[np.int64]
    next_state: NDArray[np.int64]
    reward: Floats
    done: Flags
    times: Floats


def read_log(given: str | os.PathLike[str], encoding: str | None) -> tuple[Names, Names, Log]:
    """Without a `done` column, a transition ends the episode if its next state has no rows."""
    with naming_file(given) as path:
        require_file(path)
        table = read_table(read_text(path, encoding), _COLUMNS, ("done",), if_exact=("count", "probability"))
        if not table.places:
            raise ModelError("there are no transitions under the header.")
        reward, done, count = map(np.array, zip(*_numbers(table), strict=True))
    if "probability" in table.columns:
        warnings.warn(f"{given} is read as a log, so its probabilities play no part. Is it a model?", stacklevel=1)
    sources, taken, targets = (table.columns[name] for name in _COLUMNS[:3])
    states, (state, next_state) = _named("state", sources, targets)
    actions, (action,) = _named("action", taken)
    return (
        states,
        actions,
        Log(state, action, next_state, reward, done if "done" in table.columns else ~np.isin(next_state, state), count),
    )


def _numbers(table: Table) -> list[tuple[float, bool, float]]:
    rows = []
    length = len(table.places)
    number = Numbers(table.columns["reward"], presume=None if table.delimiter == ";" else ".")
    columns = [table.columns[name] for name in _COLUMNS]
    columns += table.columns.get("done", [""] * length), table.columns.get("count", ["1"] * length)
    for place, *names, paid, done, times in zip(table.places, *columns, strict=True):
        try:
            if not all(names):
                raise ModelError(f"the {_COLUMNS[names.index('')]} is missing. Every row needs {', '.join(_COLUMNS)}.")
            reward = number("the reward", paid)
            count = 1.0 if times == "1" else number("the count", times)
            if not abs(reward) <= LARGEST_REWARD:
                raise ModelError(f"the reward is {reward:g}. It must be finite, within ±{LARGEST_REWARD:g}.")
            if not (1 <= count <= _MAX_COUNT and count.is_integer()):
                raise ModelError(f"the count is {times!r}. It must be a whole number from 1 to {_MAX_COUNT:g}.")
            rows.append((reward, flag("done", done), count))
        except ModelError as error:
            raise ModelError(f"{place}{error}") from None
    return rows


def _named(what: str, *columns: list[str]) -> tuple[Names, list[NDArray[np.int64]]]:
    """The names in these columns, and each column as positions among them."""
    texts = dict.fromkeys(chain(*columns))
    name = naming(texts)
    names = as_names(what, in_order(map(name, texts)))
    if isinstance(names[0], str):
        warn_of_lookalikes(names, f"{what}s")
    number = numbering(what, names)
    position = {text: number(name(text)) for text in texts}
    return names, [np.array([position[text] for text in column], np.int64) for column in columns]


def write_log(given: str | os.PathLike[str], states: Names, actions: Names, log: Log) -> None:
    with writing_csv(given, [*_COLUMNS, "done", "count"]) as writer:
        state_cells, action_cells = (
            list(map(as_cell, as_texts(*each))) for each in [("state", states), ("action", actions)]
        )
        for state, action, next_state, reward, done, count in zip(*(column.tolist() for column in log), strict=True):
            names = state_cells[state], action_cells[action], state_cells[next_state]
            writer.writerow([*names, reward, str(done).lower(), int(count)])
