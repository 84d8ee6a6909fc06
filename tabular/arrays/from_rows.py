"""Tables from transitions that come one by one: from a list, a function, a file or Gymnasium's `P`."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, cast

import numpy as np

from tabular.arrays.columns import TRANSITION_COLUMNS, match_columns, warn_of_unused
from tabular.arrays.names import Names, as_names, in_order, numbering, terminal_values
from tabular.arrays.sequences import is_data_frame
from tabular.arrays.tables import NO_ACTION, Indices, Tables, offsets, owners
from tabular.arrays.validation import Place, as_floats, validate
from tabular.errors import ModelError


def tables_from_rows(
    transitions: Iterable[Sequence[Any]],
    *,
    states: Iterable[Hashable] | None = None,
    actions: Iterable[Hashable] | None = None,
    terminal: Any = (),
    place: Place = lambda _: "",
) -> Tables:
    """Build a model's arrays. `place` maps a row's number to where it was written, for error messages."""
    rows = [_transition(row) for row in as_rows(transitions)]
    if not rows:
        raise ModelError("there are no transitions.")
    sources, taken, targets, probabilities, rewards, dones = ([row[field] for row in rows] for field in range(6))
    values = terminal_values(terminal)
    state_names = as_names("state", in_order(chain(sources, targets)) if states is None else states)
    action_names = as_names("action", in_order(taken) if actions is None else actions)
    source, target = (_numbers("state", state_names, column, place) for column in (sources, targets))
    action = _numbers("action", action_names, taken, place)
    ended = _numbers("terminal state", state_names, list(values), lambda _: "")

    # Pairs are sorted by one key, in which NO_ACTION comes before a state's first action.
    width = len(action_names) + 1
    keys = source.astype(np.int64) * width + action + 1
    order = np.flatnonzero(~np.isin(source, ended))
    idle = np.setdiff1d(np.arange(len(state_names)), source[order])
    pair_keys = np.union1d(keys[order], idle * width)
    probability = as_floats("probability", probabilities)
    every_row = order[np.argsort(keys[order], kind="stable")]
    first_outcome = offsets(np.bincount(np.searchsorted(pair_keys, keys[every_row]), minlength=len(pair_keys)))

    first_pair = offsets(np.bincount(pair_keys // width))
    reward = np.zeros(len(pair_keys))
    reward[first_pair[ended]] = as_floats("terminal", list(values.values()))
    pairs = first_pair, (pair_keys % width + NO_ACTION).astype(np.int32), reward
    done = np.array(dones, bool)[every_row]
    outcomes = target[every_row], probability[every_row], as_floats("reward", rewards)[every_row]
    tables = Tables(state_names, action_names, *pairs, first_outcome, *outcomes, done if done.any() else None)
    return compact(validate(tables, lambda outcome: place(int(every_row[outcome]))))


def as_rows(transitions: Any) -> Iterable[Any]:
    """Return the rows of a DataFrame, by its column names or else by their order. Other rows pass as they are."""
    if not is_data_frame(transitions):
        return cast(Iterable[Any], transitions)
    labels = list(transitions.columns)
    if any(isinstance(label, str) for label in labels):
        headings = list(map(str, labels))
        positions = match_columns(headings, TRANSITION_COLUMNS, ("done",))
        warn_of_unused("column", [heading for at, heading in enumerate(headings) if at not in positions.values()])
        labels = [labels[at] for at in positions.values()]
    columns = []
    for label in labels:
        column = transitions[label].to_numpy().tolist()
        # pandas turns a column of integers into floats as soon as it shares a row or an array with one.
        whole = all(isinstance(cell, float) and cell.is_integer() for cell in column)
        columns.append(list(map(int, column)) if whole else column)
    for label, column in zip(labels[:3], columns, strict=False):
        if any(cell is None or str(cell) in ("nan", "<NA>") for cell in column):
            raise ModelError(f"the column {label!r} has missing values. Give every state and action a name.")
    return zip(*columns, strict=True)


def _transition(row: Sequence[Any]) -> Sequence[Any]:
    if isinstance(row, np.ndarray):  # its names share a type with its probability
        row = [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row.tolist()]
    if not isinstance(row, Sequence) or len(row) not in (5, 6):
        raise ModelError(f"a transition is (state, action, next_state, probability, reward[, done]), not {row!r}.")
    if len(row) == 6 and row[5] not in (False, True):
        raise ModelError(f"done must be True or False, not {row[5]!r}, for action {row[1]!r} in state {row[0]!r}.")
    return row if len(row) == 6 else (*row, False)


def _numbers(what: str, names: Names, column: Sequence[Any], place: Place) -> Indices:
    number = numbering(what, names)
    found = []
    try:
        for name in column:
            found.append(number(name))
    except ModelError as error:
        raise ModelError(f"{place(len(found))}{error}") from None
    return np.array(found, np.int32)


def compact(tables: Tables) -> Tables:
    """Leave out the outcomes that can't happen, and keep rewards by pair if none depends on the outcome."""
    possible = tables.probability > 0
    pair = owners(tables.first_outcome)[possible]
    tables.first_outcome = offsets(np.bincount(pair, minlength=len(tables.action)))
    for name in "next_state", "probability", "outcome_reward", "done":
        column = getattr(tables, name)
        if column is not None:
            setattr(tables, name, column[possible])
    rewards = tables.outcome_reward
    if rewards is not None and np.array_equal(rewards, rewards[tables.first_outcome[pair]]):
        tables.reward[pair], tables.outcome_reward = rewards, None
    return tables


def rows_of_function(
    outcomes: Callable[[Any, Any], Iterable[Sequence[Any]]],
    states: Iterable[Hashable],
    actions: Callable[[Any], Iterable[Hashable]],
) -> Iterator[tuple[Any, ...]]:
    for state in states:
        for action in actions(state):
            for outcome in outcomes(state, action):
                if not isinstance(outcome, Sequence) or len(outcome) not in (3, 4):
                    raise ModelError(
                        f"an outcome is (probability, next_state, reward[, done]), but one of action {action!r} in"
                        f" state {state!r} is {outcome!r}."
                    )
                yield state, action, outcome[1], outcome[0], *outcome[2:]
