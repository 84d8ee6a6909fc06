"""Gradient-boosted trees for the squared error (Friedman, 2001), which stop when rows that are set aside stop gaining.

So a target without signal gets no trees, and no setting needs to be tuned.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdlab.trees.forest import Forest
from tdlab.trees.growing import by_action, grown
from tdlab.trees.inputs import Values, encoded, rows_of

_RATE, _LEAVES, _LEAST_IN_A_LEAF, _PRIOR_ROWS = 0.3, 16, 10, 10.0
_MOST_TREES, _PATIENCE, _LEAST_GAIN = 150, 5, 1e-5  # the last as a share of the variance
_SET_ASIDE, _LEAST_ROWS = 0.2, 40
_ROWS_FOR_SPLITS, _CELLS_FOR_SPLITS, _MOST_CELLS = 8_000, 200_000, 20_000_000

Floats = NDArray[np.floating]


def boosted(columns: Sequence[Values], targets: Floats, rng: np.random.Generator, until: float = np.inf) -> Forest:
    """With an output for each column of `targets`. It stops at the time `until`, if not before."""
    targets = targets.reshape(len(targets), -1)
    return _boosted(columns, targets, np.ones(targets.shape, bool), None, rng, until)


def boosted_by_action(
    columns: Sequence[Values],
    targets: Floats,
    action: NDArray[np.integer],
    actions: int,
    rng: np.random.Generator,
    until: float = np.inf,
) -> Forest:
    """With an output for each action, from the one target that each row has for its own."""
    return _boosted(columns, targets[:, None], action[:, None] == np.arange(actions), action, rng, until)


def _boosted(
    columns: Sequence[Values],
    targets: Floats,
    is_known: NDArray[np.bool_],
    action: NDArray[np.integer] | None,
    rng: np.random.Generator,
    until: float,
) -> Forest:
    outputs, weights = is_known.shape[1], is_known.sum(axis=0)
    overall = targets.mean(axis=0)
    prior = 0.0 if action is None else _PRIOR_ROWS
    bias = overall + ((targets - overall) * is_known).sum(axis=0) / np.maximum(weights + prior, 1)
    order = rng.permutation(len(targets))[: _MOST_CELLS // max(outputs, len(columns))]
    errors, is_known, columns = ((targets - bias) * is_known)[order], is_known[order], rows_of(columns, order)
    fitted = round(len(order) * (1 - _SET_ASIDE))
    inputs, rows = encoded(columns, np.where(is_known, errors, np.nan))
    losses, trees = [float((errors[fitted:] ** 2).sum())], list[tuple[Any, Floats]]()
    size, best = min(_ROWS_FOR_SPLITS, max(_CELLS_FOR_SPLITS // len(inputs), 1_000), -(-fitted // 2)), 0
    while len(order) >= _LEAST_ROWS and len(trees) < min(best + _PATIENCE, _MOST_TREES) and time.time() < until:
        some = rng.choice(fitted, size, replace=False)
        guide = errors[some] if action is None else by_action(errors[some].sum(axis=1), action[order[some]], outputs)
        tree = grown(rows[some], guide, rng, max_leaf_nodes=_LEAVES, min_samples_leaf=_LEAST_IN_A_LEAF)
        leaves = tree.apply(rows)
        sums, counts = (_by_leaf(leaves[:fitted], each[:fitted], tree.node_count) for each in (errors, is_known))
        trees.append((tree, _RATE * sums / (counts + _PRIOR_ROWS)))
        errors -= trees[-1][1][leaves] * is_known
        losses.append(float((errors[fitted:] ** 2).sum()))
        best = len(trees) if losses[-1] < losses[best] - _LEAST_GAIN * losses[0] else best
    return Forest.of(inputs, bias, trees[:best])


def _by_leaf(leaves: NDArray[np.intp], values: NDArray, nodes: int) -> Floats:
    return np.column_stack([np.bincount(leaves, column, nodes) for column in values.T])
