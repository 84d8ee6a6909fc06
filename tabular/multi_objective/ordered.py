"""One policy for objectives in order of importance, each wanted only up to a threshold (Gábor et al., 1998)."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tabular.bellman_operators.monitor import Progress
from tabular.errors import ModelError, between, one_of
from tabular.model.tables import Floats
from tabular.model.validation import LARGEST_REWARD
from tabular.multi_objective.convex import solved
from tabular.multi_objective.front import Front
from tabular.multi_objective.momdp import MOMDP, require_momdp
from tabular.multi_objective.pareto import TooManyPointsError, pareto
from tabular.multi_objective.policy import FrontPolicy, Point

_TOO_MANY = "The Pareto front has more than max_points, so this is the best in expectation."
_RARELY = 1e-7  # a smaller share of a state's visits is the linear program's rounding


def lexicographic(
    momdp: MOMDP,
    order: Sequence[str] | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    tol: float = 1e-6,
    max_points: int = 1_000,
    progress: Progress | None = None,
) -> Front:
    """A front of one point: the most of the first objective up to its threshold, then of the second, and so on.

    A deterministic model gets a point of its Pareto front, so every episode earns it. Any other gets the best in
    expectation, from linear programs, and its policy may draw its actions.
    """
    require_momdp(momdp)
    tol, wishes = between("tol", tol, 0, LARGEST_REWARD), _wishes(momdp, order, thresholds)
    try:
        front = _of_the_front(momdp, wishes, tol, max_points, progress) if momdp.deterministic else None
    except TooManyPointsError:
        front = _on_average(momdp, wishes, tol)
        front = dataclasses.replace(front, note=f"{_TOO_MANY} {front.note}")
    front = front or _on_average(momdp, wishes, tol)
    short = [momdp.objectives[at] for at, enough in wishes if front.points[0, at] + 2 * tol < enough < np.inf]
    return dataclasses.replace(front, note=f"{front.note} {_out_of_reach(short)}".strip())


def _out_of_reach(names: list[str]) -> str:
    return f"The threshold for {' and '.join(names)} is out of reach." * bool(names)


def _wishes(momdp: MOMDP, order: Any, thresholds: Any) -> list[tuple[int, float]]:
    """Each objective's position and how much of it is enough. What is left over then goes to them in order."""
    if not (isinstance(order, list | tuple | None) and isinstance(thresholds, Mapping | None)):
        name = momdp.objectives[0]
        raise ModelError(f"order is a list of objectives, as [{name}], and thresholds a dict, as {{{name}: 10}}.")
    enough = {
        one_of("thresholds key", str(name), momdp.objectives): between(f"thresholds.{name}", least, -1e100, np.inf)
        for name, least in (thresholds or {}).items()
    }
    first = [one_of("order entry", str(name), momdp.objectives) for name in order or enough]
    wishes = [
        (momdp.objectives.index(name), enough.get(name, np.inf)) for name in dict.fromkeys(first + momdp.objectives)
    ]
    return wishes + [(at, np.inf) for at, least in wishes if least < np.inf]


def _of_the_front(
    momdp: MOMDP, wishes: list[tuple[int, float]], tol: float, most: int, progress: Progress | None
) -> Front:
    front = pareto(momdp, tol=tol, max_points=most, progress=progress)
    left = np.arange(len(front.points))
    for at, enough in wishes:
        left = left[front.points[left, at] >= min(enough, front.points[left, at].max()) - tol]
    policies = FrontPolicy.of_points(momdp, [front.policies[int(left[0])].as_point()])
    return dataclasses.replace(front, method="thresholds on the Pareto front", policies=policies)


def _on_average(momdp: MOMDP, wishes: list[tuple[int, float]], tol: float) -> Front:
    """The unknowns are how often each pair is taken, discounted. Every value is linear in them."""
    from scipy.optimize import linprog

    scale = np.where(momdp.rewards.any(axis=0), np.abs(momdp.rewards).max(axis=0), 1)
    mdp, rewards, needed, floors = momdp.mdps[0], momdp.rewards / scale, list[int](), list[float]()
    leaving = sparse.csr_array((np.ones(len(rewards)), np.arange(len(rewards)), mdp.first_pair))
    flow = leaving - momdp.gamma * (sparse.diags_array(1.0 * ~momdp.terminal[mdp.state_of]) @ mdp.matrix).T
    for at, enough in wishes:
        best = linprog(-rewards[:, at], -rewards[:, needed].T, -np.array(floors), flow, momdp.start)
        if not best.success:
            raise ModelError(
                f"objective {momdp.objectives[at]!r} has no finite optimum among the policies that end their episodes."
                f" Use a gamma below 1. ({best.message})"
            )
        needed.append(at)
        floors.append(min(enough / scale[at], -best.fun - 1e-9 * (1 + abs(best.fun))))
    point = _point(momdp, best.x)
    shortfall = np.array(floors) - (earned := point.values / scale)[needed]
    error, proved = (shortfall * scale[needed]).max(), bool(shortfall.max() <= tol * (1 + np.abs(earned).max()))
    note = "" if proved else f"The policy earns up to {error:.2g} less than the linear program promised."
    return Front.of(momdp, [point], [0.0], method="linear programs", error_bound=None, converged=proved, note=note)


def _point(momdp: MOMDP, taken: Floats) -> Point:
    """Where it never goes, it does what is best for equal weights."""
    mdp, fallback = momdp.mdps[0], solved(momdp.weighted(np.ones(len(momdp.objectives))), 1e-6).policy
    visits = np.add.reduceat(taken, mdp.first_pair[:-1])[mdp.state_of]
    taken = np.where(visits > 0, taken * (taken > _RARELY * visits), mdp.action == fallback[mdp.state_of])
    chances = taken / np.add.reduceat(taken, mdp.first_pair[:-1])[mdp.state_of]
    table = mdp.by_action(chances, 0.0) * mdp.legal
    choices = np.where(table.any(axis=1), table.argmax(axis=1), fallback).astype(np.int32)
    return Point(momdp.value(table), choices, chances=None if np.isin(chances, (0, 1)).all() else chances)
