"""Growing one tree. Only its splits are used, so each caller fills the leaves in its own way."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

_MOST_TARGETS = 16  # more are projected onto that many


def grown(inputs: NDArray[np.float32], targets: NDArray, rng: np.random.Generator, **options: Any) -> Any:
    """scikit-learn's `tree_` for these targets, which may have a column or several. `options` are its keywords."""
    targets = targets.reshape(len(targets), -1)
    if targets.shape[1] > _MOST_TARGETS:
        targets = targets @ rng.standard_normal((targets.shape[1], _MOST_TARGETS))
    targets = targets - targets.mean(axis=0)
    with config_context(assume_finite=True, skip_parameter_validation=True):
        tree = DecisionTreeRegressor(random_state=int(rng.integers(2**31)), **options)
        return tree.fit(inputs, targets / (targets.std() or 1)).tree_


def by_action(values: NDArray[np.floating], action: NDArray[np.integer], actions: int) -> NDArray[np.floating]:
    """Targets whose means over a leaf differ where an action's mean value does. Each row has one entry."""
    spread = np.zeros((len(values), actions))
    spread[np.arange(len(values)), action] = values / np.sqrt(np.bincount(action)[action] / len(action))
    return spread


def standardized(*columns: NDArray) -> NDArray[np.floating]:
    """Side by side, so that each counts alike in a split."""
    return np.column_stack([each / (np.sqrt(np.var(each, axis=0).sum()) or 1) for each in columns])
