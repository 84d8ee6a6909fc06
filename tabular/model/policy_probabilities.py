"""A policy in any of the forms that users give, as a table of probabilities."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from tabular.errors import ModelError
from tabular.files.policy_table import read_policy
from tabular.model.names import Names, numbering
from tabular.model.tables import NO_ACTION, Flags, Floats
from tabular.model.validation import as_floats, first_true, sum_tolerance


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


def _as_given(policy: Any, states: Names, actions: Names) -> Floats:
    table = np.zeros((len(states), len(actions)))
    if isinstance(policy, str) and policy == "uniform":
        return table + 1 / len(actions)
    if hasattr(policy, "choices"):  # a `Policy`
        policy = policy.choices
    elif isinstance(policy, str | os.PathLike):
        policy = read_policy(policy, states, actions)
    elif callable(policy):
        policy = {state: policy(state) for state in states}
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
