"""The values of a given policy. Held to a policy, a model has one action, so the optimal backup is the policy's."""

import dataclasses
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tabular.bellman_operators.linear import PolicySolver
from tabular.bellman_operators.monitor import Monitor, Options, check_options
from tabular.bellman_operators.operators import bellman
from tabular.bellman_operators.solution import Solution
from tabular.errors import ModelError, one_of, whole
from tabular.model.chances import chances_table
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP
from tabular.model.tables import Floats
from tabular.model.validation import first_true
from tabular.planners.backward_induction import induct
from tabular.planners.value_iteration import SWEEPS

_GREEDY = "The actions are greedy for these values, since the policy itself is stochastic."


def policy_evaluation(
    mdp: MDP,
    policy: Any = "uniform",
    *,
    method: str | None = None,
    sweeps: int | None = None,
    initial: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Solution:
    """V^π by a `linear` solve, or by `synchronous` or `in_place` sweeps: to the tolerance, or exactly `sweeps`.

    `policy` is "uniform", an action's position for each state, probabilities by state and action, a dict or a function
    from a state's name to an action's name or to a dict of probabilities, a `Policy`, or the path of a policy table.
    """
    method = one_of("method", method or ("linear" if sweeps is None else "synchronous"), ("linear", *SWEEPS))
    if sweeps is not None and (method == "linear" or mdp.horizon):
        raise ModelError("sweeps goes with method=synchronous or in_place, on a model without a horizon.")
    check_options(options)
    chances = pair_chances(mdp, policy)
    model, name = _held_to(mdp, chances), f"policy evaluation, {method.replace('_', ' ')}"
    own = mdp.action[chances > 0] if np.count_nonzero(chances) == mdp.n_states else None
    note = _GREEDY if own is None else ""
    if mdp.horizon:
        plan = induct(mdp, model, "policy evaluation", options.get("threads"), options.get("progress"))
        actions = bellman(mdp, np.asarray(plan.values_by_step)[1])[1] if own is None else own
        return dataclasses.replace(plan, policy=actions, policy_by_step=None, note=note)

    monitor, in_place = Monitor(mdp, name, model, **options), method == "in_place"
    exactly = None if sweeps is None else whole("sweeps", sweeps, 1)
    monitor.keeps_values = bool(exactly)
    if method == "linear":
        values = PolicySolver(model)(model.action)
    else:
        values = np.zeros(mdp.n_states) if initial is None else monitor.start(initial)
    while True:
        before, (values, _) = values, bellman(model, values, in_place=in_place, threads=monitor.threads)
        finished = monitor.finished(before, values, in_place=in_place, last=method == "linear")
        if len(monitor.residuals) == exactly or (finished and not exactly):
            return monitor.solution(own, note)


def _held_to(mdp: MDP, chances: Floats) -> Dynamics:
    mixing = sparse.csr_array((chances, np.arange(len(chances), dtype=np.int32), mdp.first_pair), copy=True)
    mixing.eliminate_zeros()
    mixed = int(np.diff(mixing.indptr).max())
    reward, matrix = mixing @ mdp.reward, (mixing @ mdp.matrix).tocsr()
    reward[np.abs(reward) <= mixed * np.finfo(float).eps * (mixing @ np.abs(mdp.reward))] = 0
    pairs = np.arange(mdp.n_states + 1, dtype=np.int32), reward, mixing @ mdp.ends > 0
    return mdp.with_pairs(mdp.states, *pairs, matrix, terms=int(np.diff(matrix.indptr).max()) + 2 * mixed)


def pair_chances(mdp: MDP, policy: Any) -> Floats:
    """By pair, the chance that the policy takes it."""
    if isinstance(policy, str) and policy == "uniform":
        return np.asarray(1 / np.diff(mdp.first_pair)[mdp.state_of])
    table = chances_table(policy, mdp.states, mdp.actions, ignored=mdp.terminal)
    if (wrong := first_true((table > 0) & ~mdp.legal)) is not None:
        state, action = mdp.states[wrong // mdp.n_actions], mdp.actions[wrong % mdp.n_actions]
        raise ModelError(f"the policy's action {action!r} in state {state!r} is not legal there.")
    if (wrong := first_true(~table.any(axis=1) & ~mdp.terminal)) is not None:
        raise ModelError(f"the policy has no action for state {mdp.states[wrong]!r}.")
    chances: Floats = table[mdp.state_of, mdp.action]
    chances[mdp.first_pair[:-1][mdp.terminal]] = 1
    return chances
