"""Pareto value iteration (White, 1982), in which each state keeps its non-dominated value vectors.

It starts from the values of some stationary policies. A sweep prepends an action to each plan that the last sweep
found. So every vector is the value of a plan, which is a few actions followed by one of those policies.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from tabular.arrays.tables import Floats, Indices, owners
from tabular.arrays.validation import EPSILON, LARGEST_REWARD
from tabular.bellman_operators.linear import PolicySolver
from tabular.bellman_operators.monitor import Progress
from tabular.errors import ModelError, UnboundedError, number_between, whole_number
from tabular.model.mdp import MDP
from tabular.multi_objective.front import Front
from tabular.multi_objective.linear_support import solved
from tabular.multi_objective.momdp import MOMDP, require_momdp
from tabular.multi_objective.policy import Point

END = -1


class TooManyPointsError(ModelError):
    """The front has more than `max_points`."""


class _Plans(NamedTuple):
    values: Floats
    plans: list[Any]  # each is (pair, the plan after it), or the number of a stationary policy


def pareto(momdp: MOMDP, *, tol: float = 1e-6, max_points: int = 1_000, progress: Progress | None = None) -> Front:
    """Find the whole Pareto front of a deterministic multi-objective MDP, including its non-convex parts.

    No policy dominates the front by more than `error_bound`. `ModelError` is raised if a state's front has more than
    `max_points`.
    """
    _require_deterministic(momdp)
    tol = number_between("tol", tol, 0, LARGEST_REWARD)
    most = whole_number("max_points", max_points, 1)
    mdp = momdp.mdps[0]
    gamma = momdp.gamma
    start = int(momdp.start.argmax())
    gains = list[float]()
    tails, tail_values = _stationary(momdp)
    following = _following(momdp)
    steps = mdp.n_states if gamma == 1 else 1 / (1 - gamma)  # each of which may lose the slack
    noise = 8 * EPSILON * (np.abs(tail_values).max(axis=(0, 1)) + np.abs(momdp.rewards).max(axis=0))
    slack = np.maximum(tol / (steps + 1), noise)  # by objective
    reachable = _reachable(momdp)
    offers = {state: [_Plans(tail_values[:, state], list(range(len(tails))))] for state in reachable}
    into = defaultdict(list)
    known = dict.fromkeys(offers, _Plans(tail_values[:0, 0], []))
    for pair in np.flatnonzero(np.isin(mdp.state_of, reachable)).tolist():
        into[following[pair]].append(pair)
    for pair in into[END]:
        offers[mdp.state_of[pair]].append(_Plans(momdp.rewards[[pair]], [(pair, 0)]))

    while offers:
        arrived = offers
        offers = defaultdict(list)
        gain = 0.0
        for state, offered in arrived.items():
            known[state], fresh, more = _merged(known[state], offered, slack)
            if len(known[state].plans) > most:
                raise TooManyPointsError(
                    f"max_points is {most:,}, and the front from state {mdp.states[state]!r} has more. With loops it"
                    " may have no end. Use a larger tol, or linear_support for the points that weights can choose."
                )
            for pair in into[state] if fresh.plans else ():
                longer = [(pair, plan) for plan in fresh.plans]
                offers[mdp.state_of[pair]].append(_Plans(momdp.rewards[pair] + gamma * fresh.values, longer))
            gain = max(gain, more)
        gains.append(gain)
        if progress:
            progress(len(gains), gain, None)
    found = _merged(_Plans(tail_values[:0, 0], []), [known[start]], slack)[0]
    points = [Point(values, *_policy(momdp, plan, tails, following)) for values, plan in zip(*found, strict=True)]
    bound = max(tol, float(noise.max()) * (steps + 1))
    note = ""
    if bound > tol:
        note = f"The rounding of float64 lets no error below {bound:.2g} be proved."
    return Front.of(
        momdp, points, gains, method="Pareto value iteration", error_bound=bound, converged=not note, note=note
    )


def _require_deterministic(momdp: MOMDP) -> None:
    require_momdp(momdp)
    if np.count_nonzero(momdp.start) > 1:
        raise ModelError("a Pareto front is from one state. Give a start: in a table, a column `start` with a 1.")
    if not momdp.deterministic:
        raise ModelError("Pareto value iteration needs a deterministic model. For this one, use linear_support.")


def _reachable(momdp: MOMDP) -> Any:
    mdp = momdp.mdps[0]
    moves = mdp.matrix.tocoo()
    edges = mdp.state_of[moves.row[moves.data > 0]], moves.col[moves.data > 0]
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(mdp.n_states,) * 2)
    return breadth_first_order(graph, int(momdp.start.argmax()), return_predecessors=False).tolist()


def _following(momdp: MOMDP) -> list[int]:
    """Return the next state of each pair, or END."""
    matrix = momdp.mdps[0].matrix
    following = np.full(matrix.shape[0], END)
    following[owners(matrix.indptr)[matrix.data > 0]] = matrix.indices[matrix.data > 0]
    return list(following.tolist())


def _stationary(momdp: MOMDP) -> tuple[list[Indices], Floats]:
    """Return some stationary policies, and their values by policy, state and objective.

    They are optimal for equal weights, for each objective alone, and for avoiding every reward.
    """
    size = len(momdp.objectives)
    policies = list[Indices]()
    values = []
    unpaid = replace(momdp.mdps[0].tables, reward=np.where(momdp.rewards.any(axis=1), -1.0, 0), outcome_reward=None)
    for mdp in [*map(momdp.weighted, [np.ones(size), *np.eye(size)]), MDP(unpaid)]:
        policy = solved(mdp, 1e-9).policy
        try:
            values.append(np.column_stack([PolicySolver(each)(policy) for each in momdp.mdps]))
        except UnboundedError:
            # The optimum of one objective may loop at a cost in another, but that of equal weights must be finite.
            if not policies:
                raise
        else:
            policies.append(policy)
    return policies, np.array(values)


def _merged(known: _Plans, offers: list[_Plans], slack: Floats) -> tuple[_Plans, _Plans, float]:
    """Return the non-dominated plans, the new ones among them, and the largest improvement that those bring."""
    values = np.vstack([each.values for each in offers])
    plans = [plan for each in offers for plan in each.plans]
    gains = (values[:, None] - known.values - slack).max(axis=2).min(axis=1, initial=np.abs(values).max() + 1)
    waiting = np.flatnonzero(gains > 0)
    new = []
    waiting = waiting[np.argsort(-values[waiting].sum(axis=1), kind="stable")]
    while len(waiting):
        new.append(waiting[0])
        waiting = waiting[(values[waiting] > values[new[-1]] + slack).any(axis=1)]
    fresh = _Plans(values[new], [plans[each] for each in new])
    old = np.flatnonzero(np.all(np.any(known.values[:, None] > fresh.values, axis=2), axis=1))
    kept = _Plans(np.vstack([known.values[old], fresh.values]), [known.plans[each] for each in old] + fresh.plans)
    return kept, fresh, float(gains[new].max(initial=0))


def _policy(momdp: MOMDP, plan: Any, tails: list[Indices], following: list[int]) -> tuple[Indices, list[int]]:
    """Return an action for each state, and also the opening actions if the plan is not stationary."""
    mdp = momdp.mdps[0]
    pairs = []
    while isinstance(plan, tuple):
        pair, plan = plan
        pairs.append(pair)
    opening = mdp.action[pairs].tolist()
    tail = tails[plan]
    later = dict[int, int]()
    state = following[pairs[-1]] if pairs else END
    while state != END and state not in later:
        later[state] = int(mdp.find_pair(state, tail[state]) or 0)
        state = following[later[state]]
    taken = [*pairs, *later.values()]
    choices = tail.copy()
    choices[mdp.state_of[taken]] = mdp.action[taken]
    return (choices, []) if np.array_equal(choices[mdp.state_of[taken]], mdp.action[taken]) else (tail, opening)
