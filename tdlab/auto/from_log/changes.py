"""Where a policy differs from the log: in how many rows, and in which groups of them."""

from typing import Any

import numpy as np

from dqn.logs.dataset import Dataset
from tdlab.evaluation.off_policy.choices import action_label
from tdlab.evaluation.off_policy.problem import Indices, features_of
from tdlab.trees.conditions import conditions_of_leaves, readable_inputs
from tdlab.trees.growing import grown
from tdlab.trees.inputs import matrix, rows_of

_GROUPS, _LEAST_SHARE, _MOST_ROWS, _LEAST_GAIN = 6, 0.02, 20_000, 0.01


def changes_in(log: Dataset, choice: Indices) -> dict[str, Any]:
    """The groups are the leaves of a small tree for the policy's action, those with the most changes first."""
    assert log.columns is not None
    rng, groups = np.random.default_rng(0), []
    rows = rng.permutation(len(log))[:_MOST_ROWS]
    columns, chosen, logged = rows_of(features_of(log), rows), choice[rows], log.action[rows]
    inputs = readable_inputs(columns)
    points, options = matrix(inputs, columns), {"min_samples_leaf": _LEAST_SHARE, "min_impurity_decrease": _LEAST_GAIN}
    tree = grown(points, (chosen[:, None] == np.unique(chosen)) * 1.0, rng, max_leaf_nodes=_GROUPS, **options)
    leaves = tree.apply(points)
    for leaf, conditions in conditions_of_leaves(tree, inputs, points, log.columns).items():
        own = leaves == leaf
        group = {"where": " and ".join(conditions) or "everywhere", "share": float(own.mean())}
        for key, actions in ("policy", chosen[own]), ("log", logged[own]):
            usual = int(np.bincount(actions).argmax())
            group |= {key: action_label(log, usual), f"{key}_share": float(np.mean(actions == usual))}
        groups.append(group | {"changed": float(np.mean(chosen[own] != logged[own]))})
    groups.sort(key=lambda group: -float(group["share"]) * float(group["changed"]))  # type: ignore[arg-type]
    return {"share": float(np.mean(choice != log.action)), "groups": groups}
