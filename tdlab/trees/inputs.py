"""From a table's features to the numbers that trees split on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_ONE_HOT, _MOST_MEANS = 16, 32
_FOLDS, _STRETCH = 5, 16
_LEAST_EVIDENCE = 3.0  # standard deviations


class Values(NamedTuple):
    """A feature's column: distances from `origin`, or with `categories` positions among that many, and −1 for none."""

    values: NDArray
    origin: float = 0.0
    categories: int = 0


class Input(NamedTuple):
    """A feature's distance from `origin`, or its category's entry in `table`. The last entry is for an unseen one."""

    feature: int
    origin: float = 0.0
    table: NDArray[np.float32] | None = None


def matrix(inputs: Sequence[Input], columns: Sequence[Values]) -> NDArray[np.float32]:
    """A row for each of the table's, and a column for each input."""
    found = np.empty((len(columns[0].values), len(inputs)), np.float32)
    for at, (feature, origin, table) in enumerate(inputs):
        values, own_origin, _ = columns[feature]
        found[:, at] = values + np.float64(own_origin - origin) if table is None else table[values.astype(np.intp)]
    return found


def rows_of(columns: Sequence[Values], rows: NDArray) -> list[Values]:
    return [each._replace(values=each.values[rows]) for each in columns]


def encoded(columns: Sequence[Values], targets: NDArray[np.floating]) -> tuple[list[Input], NDArray[np.float32]]:
    """The inputs for these targets, and a `matrix` to grow trees on. `columns` may go through the rows several times.

    A few categories are one-hot. Many go by their mean of each target, of which NaN says nothing. A row's own target
    would give itself away in that mean, so in the matrix each stretch of rows has the means of the other stretches.
    """
    inputs, crossed = list[Input](), {}
    folds = np.arange(len(columns[0].values)) % len(targets) // _STRETCH % _FOLDS
    for feature, (values, origin, count) in enumerate(columns):
        if count <= MOST_ONE_HOT:
            inputs += plain_inputs(feature, origin, count)
            continue
        own = values[: len(targets)], count, folds[: len(targets)]
        means = [_shrunken_means(*own, target) for target in targets.T[:_MOST_MEANS]]
        for tables in [each for each in means if each.any()] or means[:1]:
            crossed[len(inputs)] = tables[folds, values]
            inputs.append(Input(feature, table=tables[-1]))
    points = matrix(inputs, columns)
    for at, values in crossed.items():
        points[:, at] = values
    return inputs, points


def plain_inputs(feature: int, origin: float, categories: int) -> list[Input]:
    """The number itself, or one for each category."""
    return [Input(feature, table=row) for row in np.eye(categories, categories + 1, dtype=np.float32)] or [
        Input(feature, origin)
    ]


def _shrunken_means(codes: NDArray, count: int, folds: NDArray, target: NDArray[np.floating]) -> NDArray[np.float32]:
    """A table without each fold, and a last one of all the rows. They are 0 unless the categories clearly differ.

    They hold distances from the overall mean, shrunk by empirical Bayes.
    """
    is_known, shape = ~np.isnan(target) & (codes >= 0), (_FOLDS + 1, count + 1)
    cells, target = (
        (folds * shape[1] + codes)[is_known],
        target[is_known] - (target[is_known].mean() if is_known.any() else 0),
    )
    by_fold = (np.bincount(cells, each, shape[0] * shape[1]).reshape(shape) for each in (None, target))
    sizes, sums = (each.sum(axis=0) - each for each in by_fold)
    rows, groups, total = len(cells), int(np.count_nonzero(sizes[-1])), float(target @ target)
    between = float((sums[-1] ** 2 / np.maximum(sizes[-1], 1)).sum())
    within = max(total - between, 0) / max(rows - groups, 1)
    excess = between - (groups - 1) * within
    if not 1 < groups < rows or excess <= _LEAST_EVIDENCE * within * np.sqrt(2 * groups * rows / (rows - groups)):
        return np.zeros(shape, np.float32)
    return np.asarray(sums / np.maximum(sizes + within * rows / excess, 1) / np.sqrt(total / rows), np.float32)
