"""The choice in each row, and by how much its value leads the next best."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.networks.near_ties import ROUNDING
from tabular.policy import Policy as TablePolicy
from tdlab.exports.actions import Actions
from tdlab.exports.batches import best_places, q_values_of
from tdlab.exports.inputs import Floats, Inputs

_CELLS_AT_ONCE = 4_000_000

Choices = NDArray[np.intp]


def decided(policy: Any, inputs: Inputs, actions: Actions, vectors: Floats, legal: Any) -> tuple[Choices, Floats]:
    """With a horizon, the last column of `vectors` is the step. The margin is NaN where there is no other action."""
    size = max(_CELLS_AT_ONCE // actions.count, 1)
    decide = _by_a_table if isinstance(policy, TablePolicy) else _by_values
    with warnings.catch_warnings(action="ignore"), np.errstate(invalid="ignore"):
        parts = [
            decide(policy, inputs, actions, vectors[first : first + size], legal[first : first + size])
            for first in range(0, len(vectors), size)
        ]
    return np.concatenate([each[0] for each in parts]), np.concatenate([each[1] for each in parts])


def _by_values(policy: Any, inputs: Inputs, actions: Actions, vectors: Floats, legal: Any) -> tuple[Choices, Floats]:
    q = np.where(legal, q_values_of(policy, inputs, vectors), -np.inf)
    choices = best_places(q, actions.bounds)
    margins = _margins(q, choices, actions)
    # As in a batch, rounding may have swapped two actions. The policy's own `act` decides between them.
    reach = np.maximum(np.abs(q.max(axis=1) - getattr(policy, "_value_offset", 0)), getattr(policy, "_value_scale", 0))
    close = np.flatnonzero((margins < ROUNDING * reach) & hasattr(policy, "_network"))
    cases = np.column_stack([vectors[close], legal[close]])
    _, firsts, same = np.unique(cases, axis=0, return_index=True, return_inverse=True)
    own = [
        actions.choice(policy.act(inputs.observation(vectors[row]), mask=_mask(legal[row]))) for row in close[firsts]
    ]
    choices[close] = np.array(own, np.intp).reshape(-1, choices.shape[1])[same]
    return choices, margins


def _mask(legal: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
    return None if legal.all() else legal


def _by_a_table(policy: Any, inputs: Inputs, actions: Actions, vectors: Floats, legal: Any) -> tuple[Choices, Floats]:
    """Only a stationary policy has the Q-values of every step."""
    if policy._spaces:
        states = policy._spaces.cells(vectors[:, : len(inputs.features)])
    else:
        distinct, same = np.unique(vectors[:, : len(inputs.features)], axis=0, return_inverse=True)
        states = np.array([policy._position(inputs.observation(each)) for each in distinct])[same]
    steps = vectors[:, -1].astype(int) if policy.horizon else 0
    planned, q = policy._arrays["policy"][steps, states].clip(0), policy.q[states]
    q = np.where(np.isfinite(q).any(axis=1, keepdims=True), q, 0)
    ranked = np.where(legal, np.maximum(q, np.finfo(float).min), -np.inf)
    choices = np.where(legal[np.arange(len(q)), planned], planned, ranked.argmax(axis=1))[:, None]
    return choices, np.where(np.equal(steps, 0), _margins(np.where(legal, q, -np.inf), choices, actions), np.nan)


def _margins(q: Floats, choices: Choices, actions: Actions) -> Floats:
    """For factored actions, it is the least of the entries' margins."""
    own, others = np.take_along_axis(q, choices, axis=1), q.copy()
    np.put_along_axis(others, choices, -np.inf, axis=1)
    second = np.column_stack([others[:, first:end].max(axis=1) for first, end in pairwise(actions.bounds)])
    margins = (own - second).min(axis=1)
    return np.where(np.isfinite(margins), margins, np.nan)
