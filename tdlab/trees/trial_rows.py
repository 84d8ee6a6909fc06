"""Rows on which an export of a forest is tried."""

import numpy as np

from dqn.spaces.columns import Columns
from tdlab.trees.forest import Forest


def random_rows(forest: Forest, columns: Columns, count: int) -> np.ndarray:
    """Numbers lie around the thresholds that the trees have for them."""
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.integers(len(labels or [0]), size=count) for labels in columns.categories]) * 1.0
    for number, (feature, origin, lookup) in enumerate(forest.inputs):
        thresholds = forest.threshold[forest.split == number]
        if lookup is None and len(thresholds):
            table[:, feature] = (
                origin + rng.choice(thresholds, count) + rng.normal(0, 0.1 * thresholds.std() + 1e-3, count)
            )
    return table
