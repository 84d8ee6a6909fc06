"""A log of transitions between finitely many states, as they happened, in CSV or TSV."""

import os
from difflib import get_close_matches
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import match_columns, may_include_timeouts, warn_about_file
from tabular.arrays.names import Names, as_names, in_order, numbering
from tabular.arrays.tables import Flags, Floats
from tabular.errors import AmbiguousInputWarning, ModelError, UnusedInputWarning
from tabular.files.delimited import Header
from tabular.files.formats import naming_file, require_file, writing_csv
from tabular.files.text import as_cell, as_whole, naming
from tabular.files.transition_table import as_texts, warn_of_lookalikes

if TYPE_CHECKING:
    from tabular.files.bulk_columns import CategoryColumn
    from tabular.files.log_columns import LogColumns

_COLUMNS = ("state", "action", "next_state", "reward")
_KNOWN = [*_COLUMNS, "done", "truncated", "count"]
_BY_ORDER = ("truncated", "episode", "step")  # which tell a row's successor
_NOT_A_NUMBER = {"nan", "na", "<na>", "#n/a"}  # among integers, these stand for a missing name
_NO_NEXT_STATE = _NOT_A_NUMBER | {"none", "null", "n/a", "-"}
_MISSING = -1


class Log(NamedTuple):
    """A row for each transition, which happened that many `times`. States and actions are positions."""

    state: NDArray[np.int64]
    action: NDArray[np.int64]
    next_state: NDArray[np.int64]
    reward: Floats
    done: Flags
    times: Floats


def read_log(given: str | os.PathLike[str], encoding: str | None) -> tuple[Names, Names, Log]:
    """Return the states, the actions and the transitions of a log."""
    # Imported here, since only a log needs Arrow, which is slow to import.
    from tabular.files.bulk import BulkTable
    from tabular.files.log_columns import LogColumns

    with naming_file(given) as path:
        require_file(path)
        table = BulkTable(path, encoding, _COLUMNS)
        columns = LogColumns(table, _positions(table.header), _KNOWN, numeric=["reward", "step"])
        if "probability" in table.header.names:
            warn_about_file(
                "it is read as a log, so its probabilities play no part. Is it a model?", UnusedInputWarning
            )
        return _transitions(columns)


def _positions(header: Header) -> dict[str, int]:
    """Without next states, the order of the rows gives them, as long as a column says where episodes end."""
    place = f"line {header.line}: "
    names = header.names
    resembles_next = any("next" in name for name in names) or get_close_matches(
        "nextstate", set(names) - {"state"}, cutoff=0.74
    )
    if resembles_next or "done" not in names or "count" in names:
        positions = match_columns(header.cells, _COLUMNS, ("done",), ("truncated", "count"), place)
    else:
        positions = match_columns(header.cells, ("state", "action", "reward", "done"), (), _BY_ORDER, place)
    # Beside `terminated`, a column `done` adds the episodes that a time limit ended.
    for at, name in enumerate(names):
        if (
            name == "done"
            and may_include_timeouts(header.cells[at])
            and not may_include_timeouts(header.cells[positions["done"]])
        ):
            positions.setdefault("truncated", at)
    return positions


def _transitions(columns: "LogColumns") -> tuple[Names, Names, Log]:
    named = [name for name in ("state", "next_state") if name in columns.categories]
    states, (state, *listed_next) = _named("state", [columns.categories[name] for name in named])
    actions, (action,) = _named("action", [columns.categories["action"]])
    for name, positions in ("state", state), ("action", action):
        columns.refuse(positions == _MISSING, f"the {name} is missing. Every row needs {', '.join(_COLUMNS)}.")
    reward = columns.floats("reward")
    times = columns.counts()
    done, truncated = columns.endings()

    if listed_next:
        next_state = listed_next[0]
        unexplained = (next_state == _MISSING) & ~done & ~truncated
        if "done" not in columns.categories:
            unexplained &= columns.categories["next_state"].where(lambda text: not text)
            done = ~np.isin(next_state, state[times > 0]) & ~truncated
        columns.refuse(unexplained, "the next_state is missing. Only a row that is done or truncated may leave it out.")
    else:
        following = columns.following_rows(done | truncated)
        next_state = np.where(following < 0, _MISSING, state[following])
    columns.check()
    if not listed_next:
        message = "there is no next_state column, so each row leads to the state of its episode's next row."
        warn_about_file(message, AmbiguousInputWarning)

    # Where a terminated episode went makes no difference to any value, but a truncated one would have gone on.
    next_state = np.where((next_state == _MISSING) & done, state, next_state)
    unusable = next_state == _MISSING
    if unusable.any():
        warn_about_file(
            f"rows that have no next state and did not terminate were left out: {unusable.sum():,}, of which the first"
            f" is line {columns.lines[unusable.argmax()]}.",
            UnusedInputWarning,
        )
    kept = ~unusable & (times > 0)
    if not kept.any():
        raise ModelError("none of its rows is a whole transition with a count above 0.")
    log = Log(state, action, next_state, reward, done, times)
    return states, actions, log if kept.all() else Log._make(column[kept] for column in log)


def _named(what: str, columns: list["CategoryColumn"]) -> tuple[Names, list[NDArray[np.int64]]]:
    """Return the names in these columns, and each column as positions among them, or _MISSING."""
    by_column = [column.texts for column in columns]
    first = set(by_column[0])
    texts = dict.fromkeys(text for each in by_column for text in each if text)
    gaps = {text for text in texts if text.casefold() in (_NOT_A_NUMBER if text in first else _NO_NEXT_STATE)}
    if gaps and len(gaps) < len(texts) and all(as_whole(text) is not None for text in texts.keys() - gaps):
        texts = dict.fromkeys(text for text in texts if text not in gaps)
    name = naming(texts)
    names = as_names(what, in_order(map(name, texts)))
    if names and isinstance(names[0], str):
        warn_of_lookalikes(names, f"{what}s")
    number = numbering(what, names)
    position = {text: number(name(text)) for text in texts}
    lookups = [np.array([position.get(text, _MISSING) for text in each], np.int64) for each in by_column]
    return names, [lookup[column.codes] for lookup, column in zip(lookups, columns, strict=True)]


def write_log(given: str | os.PathLike[str], states: Names, actions: Names, log: Log) -> None:
    with writing_csv(given, [*_COLUMNS, "done", "count"]) as writer:
        state_cells, action_cells = (
            list(map(as_cell, as_texts(*each))) for each in [("state", states), ("action", actions)]
        )
        for state, action, next_state, reward, done, count in zip(*(column.tolist() for column in log), strict=True):
            names = state_cells[state], action_cells[action], state_cells[next_state]
            writer.writerow([*names, reward, str(done).lower(), int(count)])
