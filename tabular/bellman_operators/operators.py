"""The Bellman operators. Values are arrays by state, and a policy is an array of action positions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tabular.arrays.sequences import aligned, flattened
from tabular.arrays.tables import Floats, Indices
from tabular.arrays.validation import as_vector
from tabular.bellman_operators import kernels
from tabular.bellman_operators.end_components import EndComponents
from tabular.errors import ModelError
from tabular.jit import in_parallel, thread_count
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP


def bellman(
    mdp: Dynamics,
    values: ArrayLike,
    *,
    states: ArrayLike | None = None,
    in_place: bool = False,
    threads: int | None = None,
) -> tuple[Floats, Indices]:
    """Apply the Bellman optimality operator once, and return the new values and the greedy policy.

    Ties go to the first action. With `states`, a list of positions, only those are backed up: the others keep their
    values and get the action −1. With `in_place`, each backup sees the earlier ones, in the order of `states`
    (Gauss–Seidel). The argument `values` is never changed.
    """
    policy = np.full(mdp.n_states, -1, np.int32)
    return _sweep(kernels.back_up, mdp, values, policy, states, in_place, threads), policy


def policy_bellman(
    mdp: Dynamics,
    values: ArrayLike,
    policy: ArrayLike,
    *,
    states: ArrayLike | None = None,
    in_place: bool = False,
    threads: int | None = None,
) -> Floats:
    """Apply the Bellman operator of a deterministic policy once, and return the new values Q(s, π(s)).

    `policy` holds an action's position for each state. The keywords are those of `bellman`.
    """
    actions = _as_positions(aligned("policy", policy, mdp.states))
    if actions.shape != (mdp.n_states,) or actions.dtype.kind not in "iu":
        raise ModelError(f"policy must be {mdp.n_states:,} whole numbers, the position of an action for each state.")
    out = _sweep(kernels.follow, mdp, values, actions.astype(np.int32, copy=False), states, in_place, threads)
    state = int(out.argmax())
    if np.isnan(out[state]):
        raise ModelError(f"the policy's action is not legal in state {mdp.states[state]!r}, or a value is NaN.")
    return out


def q_values(mdp: MDP, values: ArrayLike) -> Floats:
    """Compute Q from V by one-step lookahead, as an array of states by actions.

    An illegal action has −inf, and a state without actions has its own value throughout.
    """
    q: Floats = mdp.by_action(mdp.pair_values(as_values(mdp, values)), -np.inf)
    return q


def greedy(mdp: Dynamics, values: ArrayLike) -> Indices:
    """Return the position of each state's greedy action, or −1 if it has none.

    With γ = 1, ties are broken so that episodes end.
    """
    return EndComponents(mdp).ending_policy(as_values(mdp, values)) if mdp.gamma == 1 else bellman(mdp, values)[1]


def as_values(mdp: Dynamics, values: ArrayLike) -> Floats:
    array = as_vector("values", values, mdp.states)
    if array.shape != (mdp.n_states,):
        raise ModelError(f"values must have one number for each of the {mdp.n_states:,} states, not {array.shape}.")
    return np.require(array, requirements=["C", "W"])


def _as_positions(given: Any) -> Any:
    """Convert a list or a column to an array, of integers if it holds only whole numbers."""
    array = np.asarray(flattened(given))
    if array.dtype.kind == "f" and (np.abs(array) < 2**31).all() and (array == array.round()).all():
        return array.astype(np.int32)
    return array


def _sweep(
    loop: Callable[..., None],
    mdp: Dynamics,
    given: ArrayLike,
    policy: Indices,
    states: Any,
    in_place: bool,
    threads: int | None,
) -> Floats:
    values = as_values(mdp, given)
    order = np.arange(mdp.n_states) if states is None else _as_positions(states)
    if order.ndim != 1 or (
        len(order) and (order.dtype.kind not in "iu" or order.min() < 0 or order.max() >= len(values))
    ):
        raise ModelError(f"states must list positions from 0 to {mdp.n_states - 1:,}.")
    out = values.copy()
    work = mdp.matrix.nnz * len(order) // mdp.n_states
    parts = np.array_split(order.astype(np.uint32), 1 if in_place else thread_count(threads, work))
    in_parallel(lambda part: loop(mdp.arrays, parts[part], out if in_place else values, out, policy), len(parts))
    return out
