"""A small tree's leaves as conditions in the user's own names and units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.columns import Columns
from tdlab.trees.inputs import Input, Values

_MOST_LABELS = 30  # of a feature that a condition may name; they are its most frequent ones


def readable_inputs(columns: Sequence[Values]) -> list[Input]:
    """Each is a number, or says whether a feature has one category."""
    inputs = []
    for feature, (values, origin, count) in enumerate(columns):
        frequent: Any = np.argsort(-np.bincount(values + 1, minlength=count + 1)[1:], kind="stable") if count else []
        tables = [(np.arange(count + 1) == label).astype(np.float32) for label in frequent[:_MOST_LABELS]]
        inputs += [Input(feature, table=table) for table in tables] or [Input(feature, origin)]
    return inputs


def round_threshold(below: float, above: float) -> float:
    """The number with the fewest digits that is at least `below`, and less than `above`."""
    for digits in range(1, 17):
        for near in below, (below + above) / 2:
            if below <= float(f"{near:.{digits}g}") < above:
                return float(f"{near:.{digits}g}")
    return below


def conditions_of_leaves(
    tree: Any, inputs: Sequence[Input], points: NDArray[np.float32], columns: Columns
) -> dict[int, list[str]]:
    """For scikit-learn's `tree_`, which was grown on `points`. Of two bounds on one side, only the tighter is kept."""
    found, open_nodes = {}, [(0, dict[Any, str]())]
    while open_nodes:
        node, conditions = open_nodes.pop()
        if tree.children_left[node] < 0:
            found[node] = [
                conditions[key]
                for key in sorted(conditions, key=lambda key: (columns.names.index(key[0]), key[1] == "<="))
            ]
            continue
        feature, origin, table = inputs[tree.feature[node]]
        name, labels = columns.names[feature], columns.categories[feature] or []
        if table is None:
            values = points[:, tree.feature[node]]
            sides = values[values <= tree.threshold[node]].max(), values[values > tree.threshold[node]].min()
            bound = f"{round_threshold(*(float(str(each)) + origin for each in sides)):.15g}"
            left, right = {(name, "<="): f"{name} <= {bound}"}, {(name, ">"): f"{name} > {bound}"}
        else:
            label = labels[table.argmax()]
            other = f"is {labels[1 - table.argmax()]}" if len(labels) == 2 else f"is not {label}"
            left, right = {(name, str(label)): f"{name} {other}"}, {(name, "is"): f"{name} is {label}"}
        open_nodes.append((int(tree.children_left[node]), conditions | left))
        kept = {key: words for key, words in conditions.items() if table is None or key[0] != name}
        open_nodes.append((int(tree.children_right[node]), kept | right))
    return found
