"""A table's columns as an agent's features and actions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Feature
from dqn.spaces.columns import label_key
from tabular.errors import ModelError
from tabular.files.transition_table import warn_of_lookalikes
from tdlab.data.headings import override
from tdlab.data.table import MISSING, Column, Flags, Table

MOST_ACTIONS, MOST_CATEGORIES = 1_000, 10_000
LARGEST = 1e30
_SAMPLE = 1_000
_PLAINLY = "Write it plainly, with no unit."
_TRUTH = {"false": 0.0, "true": 1.0}


def read_actions(table: Table, names: list[str]) -> Column:
    """An action of several entries has a list as its label."""
    parts = [table.columns[name] for name in names]
    for name, part in zip(names, parts, strict=True):
        table.require_readable(part)
        if part.labels is None:
            table.refuse(np.isinf(part.values), f"{name} is infinite.")
            _require_few(len(np.unique(part.values)) - bool(part.missing.any()), len(part.values))
    parts = [part.as_categories() for part in parts]
    actions = parts[0]
    if len(parts) > 1:
        whole = ~np.any([part.missing for part in parts], axis=0)
        distinct, positions = np.unique(
            np.column_stack([part.values[whole] for part in parts]), axis=0, return_inverse=True
        )
        labels = [[(part.labels or ())[at] for part, at in zip(parts, row, strict=True)] for row in distinct]
        actions = Column(np.full(len(whole), MISSING, np.int32), labels)
        actions.values[whole] = positions.ravel()
    _require_few(len(actions.labels or ()), len(actions.values))
    _warn_of_lookalikes(actions.labels, "actions")
    return actions


def _require_few(actions: int, rows: int) -> None:
    if actions > MOST_ACTIONS or (actions > 50 and 2 * actions > rows):
        raise ModelError(
            f"it has {actions:,} different actions in {rows:,} rows. These agents choose among up to {MOST_ACTIONS:,}"
            " that each come often, so round continuous ones to a few values."
        )


def read_numbers(table: Table, name: str, column: Column, *, unless: Flags | None = None) -> NDArray[np.floating]:
    """True and false are 1 and 0. Text that is no number is refused, except in the rows `unless`."""
    table.require_readable(column, unless=unless)
    values, labels = column.values, column.labels
    if labels is not None:
        values = np.array([*(_TRUTH.get(label_key(label), np.nan) for label in labels), np.nan])[values]
        wrong = np.isnan(values) & ~column.missing & (True if unless is None else ~unless)
        table.refuse(
            wrong, lambda row: f"{name} is {labels[column.values[row]]!r:.100}, which is not a number. {_PLAINLY}"
        )
    table.refuse(np.abs(values) > LARGEST, lambda row: f"{name} is {values[row]:g}. It must be within ±{LARGEST:g}.")
    return values


def read_feature(
    table: Table, names: tuple[str, str | None], *, is_category: bool, terminated: Flags
) -> tuple[Feature, list[Any] | None]:
    """The feature and its labels. Without a column of next values, those are the values themselves.

    The columns leave the table, which frees their memory. A missing value stays NaN or MISSING.
    """
    name, following = names
    pair = [table.columns.pop(each) for each in names if each]
    has_text = pair[0].labels is not None and any(label_key(label) not in _TRUTH for label in pair[0].labels)
    if is_category or has_text:
        return _categories(table, name, pair, terminated)
    values = [read_numbers(table, name, pair[0])]
    if following:
        values.append(read_numbers(table, following, pair[1], unless=terminated))
    sample = values[0][:: max(len(values[0]) // _SAMPLE, 1)]
    sample = np.sort(sample[~np.isnan(sample)])
    # Only an offset that would cost precision is taken out, so that equal numbers stay equal in every log.
    origin = float(sample[len(sample) // 2]) if len(sample) and abs(sample[0]) > 100 * (sample[-1] - sample[0]) else 0.0
    stored = [(each - origin if origin else each).astype(np.float32) for each in values]
    return Feature(stored[0], stored[-1], origin), None


def _categories(table: Table, name: str, pair: list[Column], terminated: Flags) -> tuple[Feature, list[Any]]:
    for column, unless in zip(pair, (None, terminated), strict=False):
        table.require_readable(column, unless=unless)
    pair = [column.as_categories() for column in pair]
    if len({type(label) is str for column in pair for label in column.labels or ()}) > 1:  # as in 1, 2 and "end"
        pair = [column._replace(labels=list(map(label_key, column.labels or ()))) for column in pair]
    labels = sorted({label for column in pair for label in column.labels or ()})
    if not 0 < len(labels) <= MOST_CATEGORIES:
        raise ModelError(
            f"{name} has {len(labels):,} categories, and a feature may have from 1 to {MOST_CATEGORIES:,}. Group them,"
            f" or add {override('ignore', [name])}."
        )
    _warn_of_lookalikes(labels, f"categories of {name}")
    stored = [column.relabelled(labels).values for column in pair]
    return Feature(stored[0], stored[-1], categories=len(labels)), labels


def _warn_of_lookalikes(labels: list[Any] | None, what: str) -> None:
    if labels and isinstance(labels[0], str):
        warn_of_lookalikes(labels, what)


def is_missing(values: NDArray[Any]) -> Flags:
    return np.asarray(np.isnan(values) if values.dtype.kind == "f" else values == MISSING)
