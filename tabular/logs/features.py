"""A table's columns as an agent's features and actions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tabular.errors import ModelError
from tabular.files.text import naming
from tabular.files.transition_table import warn_of_lookalikes
from tabular.logs.column import Column
from tabular.logs.feature_choice import MOST_CATEGORIES
from tabular.logs.headings import override
from tabular.logs.roles import Roles
from tabular.logs.table import Table
from tabular.logs.texts import MISSING, NO_NAME, NO_NUMBER, Flags

MOST_ACTIONS = 1_000
LARGEST = 1e30
_SAMPLE = 1_000
_TRUTH = {"false": 0.0, "true": 1.0}
_ANSWERS = _TRUTH | {"no": 0.0, "yes": 1.0, "n": 0.0, "y": 1.0}  # which as a feature are categories


class Feature(NamedTuple):
    """Before and after each step. A number is its float32 distance from `origin`, and a category its place in `labels`.

    A missing value is NaN or MISSING.
    """

    values: NDArray[Any]
    next_values: NDArray[Any]
    origin: float = 0.0
    labels: list[Any] | None = None


def read_actions(table: Table, roles: Roles, *, is_finite: bool) -> Column:
    """An action of several entries has a list as its label. A finite model may have any number of actions."""
    no_reward = table.columns[roles.single["reward"]].missing
    parts = [_action_names(table, name, no_reward, is_finite) for name in roles.action]
    for name, part in zip(roles.action, parts, strict=True):
        if part.labels is None and not is_finite:
            table.refuse(np.isinf(part.values), f"{name} is infinite.")
            _require_few(len(np.unique(part.values)) - bool(part.missing.any()), table.rows)
    parts = [_whole_names([part.as_categories()])[0] if is_finite else part.as_categories() for part in parts]
    actions = parts[0]
    if len(parts) > 1:
        whole = ~np.any([part.missing for part in parts], axis=0)
        codes = np.column_stack([part.values[whole] for part in parts])
        distinct, positions = np.unique(codes, axis=0, return_inverse=True)
        labels = [[(part.labels or ())[at] for part, at in zip(parts, row, strict=True)] for row in distinct]
        actions = Column(np.full(len(whole), MISSING, np.int32), labels)
        actions.values[whole] = positions.ravel()
    if not is_finite:
        _require_few(len(actions.labels or ()), table.rows)
    _warn_of_lookalikes(actions.labels, "actions")
    return actions


def _action_names(table: Table, name: str, no_reward: Flags, is_finite: bool) -> Column:
    """Among numbers, `none` is an action, unless no row that has it has a reward."""
    texts = table.texts.get(name)
    are_gaps = texts is not None and no_reward[texts.by_row(texts.among(NO_NUMBER), False)].all()
    return table.names(
        name, NO_NUMBER if are_gaps else NO_NAME - {"?"} if is_finite else NO_NAME, keeps_fractions=is_finite
    )


def _require_few(actions: int, rows: int) -> None:
    if actions > MOST_ACTIONS or (actions > 50 and 2 * actions > rows):
        raise ModelError(
            f"it has {actions:,} different actions in {rows:,} rows. These agents choose among up to {MOST_ACTIONS:,}"
            " that each come often, so round continuous ones to a few values."
        )


def read_numbers(table: Table, name: str, *, unless: Flags | None = None, most: float = LARGEST) -> NDArray[Any]:
    """True and yes are 1, and false and no are 0. Text that is no number is refused, except in the rows `unless`."""
    column = table.columns[name]
    truth = np.array([_ANSWERS.get(str(label).lower(), np.nan) for label in column.labels or ()])
    if column.labels is not None:
        is_flag = np.isfinite(truth).any()
        column = Column(np.append(truth, np.nan)[column.values]) if is_flag else table.numbers(name)
        wrong = np.isnan(column.values) & ~table.columns[name].missing & is_flag & (True if unless is None else ~unless)
        table.refuse(wrong, lambda row: f"{name} is {table.cell(name, row)!r:.100}. Write true or false.")
    table.require_readable(column, unless=unless)
    values = column.values
    table.refuse(np.abs(values) > most, lambda row: f"{name} is {values[row]:g}. It must be within ±{most:g}.")
    return values


def read_feature(table: Table, name: str, roles: Roles, terminated: Flags, *, is_finite: bool) -> Feature:
    """Without a column of next values, those are the values themselves. The columns leave the table."""
    following, labels = roles.features[name], table.columns[name].labels
    has_text = labels is not None and any(str(label).lower() not in _TRUTH for label in labels)
    if has_text or name in roles.categories:
        feature = _categories(table, name, following, terminated, is_finite)
    else:
        values = [
            read_numbers(table, name),
            *([read_numbers(table, following, unless=terminated)] if following else []),
        ]
        sample = values[0][:: max(table.rows // _SAMPLE, 1)]
        sample = np.sort(sample[~np.isnan(sample)])
        # Only an offset that would cost precision is taken out, so that equal numbers stay equal in every log.
        has_offset = len(sample) and abs(sample[0]) > 100 * (sample[-1] - sample[0])
        origin = float(sample[len(sample) // 2]) if has_offset else 0.0
        stored = [(each - origin if origin else each).astype(np.float32) for each in values]
        feature = Feature(stored[0], stored[-1], origin)
    for each in {name, following or name} - {*roles.single.values()}:
        table.take_out(each)
    return feature


def _categories(table: Table, name: str, following: str | None, terminated: Flags, is_finite: bool) -> Feature:
    pair = [table.names(name, NO_NAME, keeps_fractions=is_finite)]
    if following:
        gaps = NO_NUMBER if pair[0].labels is None else frozenset()
        pair.append(table.names(following, gaps, keeps_fractions=is_finite))
    for column, unless in zip(pair, (None, terminated), strict=False):
        table.require_readable(column, unless=unless)
    pair = [column.as_categories() for column in pair]
    if len({type(label) is str for column in pair for label in column.labels or ()}) > 1:  # as in 1, 2 and "end"
        pair = [column._replace(labels=list(map(_as_text, column.labels or ()))) for column in pair]
    pair = _whole_names(pair) if is_finite else pair
    labels = sorted({label for column in pair for label in column.labels or ()})
    if not labels or (len(labels) > MOST_CATEGORIES and not is_finite):
        raise ModelError(
            f"{name} has {len(labels):,} categories, and a feature may have from 1 to {MOST_CATEGORIES:,}. Group them,"
            f" or add {override('ignore', [name])}."
        )
    _warn_of_lookalikes(labels, "states" if is_finite else f"categories of {name}")
    stored = [column.relabelled(labels).values.copy() for column in pair]
    return Feature(stored[0], stored[-1], labels=labels)


def _whole_names(columns: list[Column]) -> list[Column]:
    """Whole numbers that were too long for a float."""
    labels = [label for column in columns for label in column.labels or ()]
    if not all(isinstance(label, str) for label in labels):
        return columns
    name = naming(labels)
    return [column._replace(labels=list(map(name, column.labels or ()))) for column in columns]


def _as_text(label: Any) -> str:
    return f"{label:.7g}" if isinstance(label, float) else str(label).lower() if type(label) is bool else str(label)


def _warn_of_lookalikes(labels: list[Any] | None, what: str) -> None:
    if labels and isinstance(labels[0], str):
        warn_of_lookalikes(labels, what)


def is_missing(values: NDArray[Any]) -> Flags:
    return np.asarray(np.isnan(values) if values.dtype.kind == "f" else values == MISSING)
