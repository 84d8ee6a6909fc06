"""A policy in any of the forms that users give, as a table of probabilities."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from tabular.errors import ModelError
from tabular.files.policy_table import read_policy
from tabular.model.names import Names, numbering
from tabular.model.tables import NO_ACTION, Flags, Floats
from tabular.model.validation import as_floats, first_true, typing_slack


def chances_table(policy: Any, states: Names, actions: Names, ignored: Flags | None = None) -> Floats:
    """By state and action. A row sums to 1, or is all 0 where the policy says nothing or the state is `ignored`."""
    table = _as_given(policy, states, actions)
    if ignored is not None:
        table[ignored] = 0
    if (wrong := first_true(~(table >= 0))) is not None:
        state, action = divmod(wrong, len(actions))
        chance = f"has the probability {table[state, action]:g}"
        raise ModelError(f"the policy's action {actions[action]!r} in state {states[state]!r} {chance}.")
    sums = np.where(table.any(axis=1), table.sum(axis=1), 1)
    if (wrong := first_true(~(np.abs(sums - 1) <= typing_slack(np.count_nonzero(table, axis=1))))) is not None:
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
        state_index, action_index = numbering("state", states), numbering("action", actions)
        for state, choice in policy.items():
            shares = choice if isinstance(choice, Mapping) else {} if choice is None else {choice: 1}
            table[state_index(state), list(map(action_index, shares))] = as_floats("policy", list(shares.values()))
    elif (given := as_floats("policy", policy)).shape == table.shape:
        table[:] = given
    elif given.shape == (len(states),) and np.isin(given, np.arange(NO_ACTION, len(actions))).all():
        table[given >= 0, given[given >= 0].astype(int)] = 1
    else:
        raise ModelError(
            f"policy must hold an action from 0 to {len(actions) - 1} for each of the {len(states):,} states, or"
            f" probabilities of the shape {table.shape}."
        )
    return table
