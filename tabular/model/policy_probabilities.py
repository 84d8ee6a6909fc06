"""A policy in any of the forms that users give, as a table of probabilities."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from tabular.arrays.names import Names, numbering
from tabular.arrays.sequences import aligned, as_items, flattened, is_array, is_pandas
from tabular.arrays.tables import NO_ACTION, Flags, Floats
from tabular.arrays.validation import as_floats, first_true, sum_tolerance
from tabular.errors import ModelError
from tabular.files.policy_table import read_policy


def policy_probabilities(policy: Any, states: Names, actions: Names, ignored: Flags | None = None) -> Floats:
    """Return π(a|s) by state and action. A row is all 0 if the policy omits that state, or it is `ignored`."""
    table = _as_given(policy, states, actions)
    if ignored is not None:
        table[ignored] = 0
    wrong = first_true(~(table >= 0))
    if wrong is not None:
        state, action = divmod(wrong, len(actions))
        raise ModelError(
            f"the policy's action {actions[action]!r} in state {states[state]!r}"
            f" has the probability {table[state, action]:g}."
        )
    sums = np.where(table.any(axis=1), table.sum(axis=1), 1)
    wrong = first_true(~(np.abs(sums - 1) <= sum_tolerance(np.count_nonzero(table, axis=1))))
    if wrong is not None:
        raise ModelError(f"the policy's probabilities in state {states[wrong]!r} sum to {sums[wrong]:.6g}, not 1.")
    table /= sums[:, None]
    return table


def _from_column(policy: Any, states: Names, actions: Names) -> Any:
    """Convert a column of actions' names to a dict by state, and flatten one of positions."""
    chosen = as_items(policy)
    if is_pandas(policy) and np.ndim(flattened(policy)) == 1 and any(isinstance(label, str) for label in policy.index):
        labels = policy.index.tolist()
    else:
        labels = states
    if len(chosen) == len(labels) and any(isinstance(action, str) for action in chosen):
        return dict(zip(labels, chosen, strict=True))
    # With one action, a list of one-item lists is a table of probabilities.
    return policy if len(actions) == 1 else flattened(policy)


def _as_given(policy: Any, states: Names, actions: Names) -> Floats:
    table = np.zeros((len(states), len(actions)))
    if isinstance(policy, str) and policy == "uniform":
        return table + 1 / len(actions)
    if hasattr(policy, "choices") and not is_pandas(policy):  # a `Policy`
        policy = policy.choices
    elif isinstance(policy, str | os.PathLike):
        policy = read_policy(policy, states, actions)
    elif callable(policy):
        policy = {state: policy(state) for state in states}
    policy = aligned("policy", policy, states, actions)
    if (isinstance(policy, list) or is_array(policy)) and getattr(policy, "shape", None) != table.shape:
        policy = _from_column(policy, states, actions)
    if isinstance(policy, Mapping):
        state_index = numbering("state", states)
        action_index = numbering("action", actions)
        for state, choice in policy.items():
            shares = choice if isinstance(choice, Mapping) else {} if choice is None else {choice: 1}
            table[state_index(state), list(map(action_index, shares))] = as_floats("policy", list(shares.values()))
        return table
    given = as_floats("policy", policy)
    if given.shape == table.shape:
        table[:] = given
    elif given.shape == (len(states),) and np.isin(given, np.arange(NO_ACTION, len(actions))).all():
        table[given >= 0, given[given >= 0].astype(int)] = 1
    else:
        raise ModelError(
            f"policy must hold an action from 0 to {len(actions) - 1} for each of the {len(states):,} states, or"
            f" probabilities of the shape {table.shape}."
        )
    return table
