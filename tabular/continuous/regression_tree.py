"""A regression tree, for rewards and ends. They often jump at a threshold, which smooth features would blur."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.tables import Floats

_DEPTH = 12
_MIN_ROWS_TO_SPLIT = 4


class RegressionTree(NamedTuple):
    """Arrays by node, with the root first. A leaf is its own two children."""

    column: NDArray[np.int64]
    threshold: Floats
    children: NDArray[np.int64]  # for a value up to the threshold, and for one above
    value: Floats

    @classmethod
    def fit(cls, inputs: Floats, targets: Floats) -> Self:
        nodes = []
        waiting = [(np.arange(len(targets)), 0)]
        for number, (rows, depth) in enumerate(waiting):  # which grows on the way
            here = targets[rows]
            varied = depth < _DEPTH and len(rows) >= _MIN_ROWS_TO_SPLIT and np.ptp(here) > 0
            split = varied and _best_split(inputs[rows], here - here.mean())
            if split:
                nodes.append((*split, (len(waiting), len(waiting) + 1), here.mean()))
                above = inputs[rows, split[0]] > split[1]
                waiting += (rows[~above], depth + 1), (rows[above], depth + 1)
            else:
                nodes.append((0, 0.0, (number, number), here.mean()))
        return cls(*map(np.array, zip(*nodes, strict=True)))

    def __call__(self, inputs: Floats) -> Floats:
        node = np.zeros(len(inputs), np.int64)
        rows = np.arange(len(inputs))
        for _ in range(_DEPTH):
            before = node
            node = self.children[node, (inputs[rows, self.column[node]] > self.threshold[node]).astype(int)]
            if (node == before).all():
                break
        return np.asarray(self.value[node])


def _best_split(inputs: Floats, centred: Floats) -> tuple[int, float] | None:
    """Return the column and threshold that minimize the squared error."""
    order = inputs.argsort(axis=0)
    below = np.arange(1, len(inputs))[:, None]
    rising = np.take_along_axis(inputs, order, axis=0)
    gain = centred[order].cumsum(axis=0)[:-1] ** 2 / (below * (len(inputs) - below)) * (rising[1:] > rising[:-1])
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    low, high = rising[row : row + 2, column]
    return (int(column), float(min((low + high) / 2, np.nextafter(high, low)))) if gain[row, column] > 0 else None
