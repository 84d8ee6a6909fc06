"""From a table's features to the numbers that trees split on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_ONE_HOT, _MOST_MEANS = 16, 32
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


def inputs_for(columns: Sequence[Values], targets: NDArray[np.floating]) -> list[Input]:
    """A few categories are one-hot. Many go by their mean of each target, of which NaN says nothing."""
    inputs = []
    for feature, (values, origin, count) in enumerate(columns):
        if not count:
            inputs.append(Input(feature, origin))
        elif count <= MOST_ONE_HOT:
            inputs += [Input(feature, table=row) for row in np.eye(count, count + 1, dtype=np.float32)]
        else:
            means = [_shrunken_means(values, count, target) for target in targets.T[:_MOST_MEANS]]
            inputs += [Input(feature, table=each) for each in [each for each in means if each.any()] or means[:1]]
    return inputs


def _shrunken_means(codes: NDArray, count: int, target: NDArray[np.floating]) -> NDArray[np.float32]:
    """By empirical Bayes, as distances from the overall mean. They are all 0 unless the categories clearly differ."""
    is_known = ~np.isnan(target) & (codes >= 0)
    codes, target = codes[is_known], target[is_known] - (target[is_known].mean() if is_known.any() else 0)
    sizes, sums = np.bincount(codes, minlength=count + 1), np.bincount(codes, target, count + 1)
    groups, between = np.count_nonzero(sizes), float((sums**2 / np.maximum(sizes, 1)).sum())
    if not 1 < groups < len(codes):
        return np.zeros(count + 1, np.float32)
    within = max(float(target @ target) - between, 0) / (len(codes) - groups)
    excess = between - (groups - 1) * within
    if excess <= _LEAST_EVIDENCE * within * np.sqrt(2 * groups * len(codes) / (len(codes) - groups)):
        return np.zeros(count + 1, np.float32)
    scale = np.sqrt(float(target @ target) / len(codes))
    return np.asarray(sums / np.maximum(sizes + within * len(codes) / excess, 1) / scale, np.float32)
