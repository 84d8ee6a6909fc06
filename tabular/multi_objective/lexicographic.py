"""One policy for objectives in order of importance, each wanted only up to a threshold (Gábor et al., 1998)."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tabular.arrays.sequences import as_items, is_pandas
from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD
from tabular.bellman_operators.monitor import Progress
from tabular.errors import ModelError, number_between, one_of
from tabular.multi_objective.front import Front
from tabular.multi_objective.linear_support import solved
from tabular.multi_objective.momdp import MOMDP, require_momdp
from tabular.multi_objective.pareto import TooManyPointsError, pareto
from tabular.multi_objective.policy import FrontPolicy, Point

_TOO_MANY = "The Pareto front has more than max_points, so this is the best in expectation."
_NEGLIGIBLE_SHARE = 1e-7  # a smaller share of a state's visits is the linear program's rounding


def lexicographic(
    momdp: MOMDP,
    order: Sequence[str] | None = None,
    thresholds: Mapping[str, float] | None = None,
    *,
    tol: float = 1e-6,
    max_points: int = 1_000,
    progress: Progress | None = None,
) -> Front:
    """Find one policy by thresholded lexicographic ordering, and return it as a front of one point.

    It maximizes the first objective of `order` up to its value in `thresholds`, then the second, and so on. For a
    deterministic model the result is a point of the Pareto front, which every episode achieves. For any other it is
    optimal in expectation, found by linear programming, and its policy may be stochastic.
    """
    require_momdp(momdp)
    tol = number_between("tol", tol, 0, LARGEST_REWARD)
    priorities = _priorities(momdp, order, thresholds)
    try:
        front = _from_pareto_front(momdp, priorities, tol, max_points, progress) if momdp.deterministic else None
    except TooManyPointsError:
        front = _by_linear_programs(momdp, priorities, tol)
        front = dataclasses.replace(front, note=f"{_TOO_MANY} {front.note}")
    front = front or _by_linear_programs(momdp, priorities, tol)
    short = [momdp.objectives[at] for at, threshold in priorities if front.points[0, at] + 2 * tol < threshold < np.inf]
    note = front.note
    if short:
        note += f" The threshold for {' and '.join(short)} is out of reach."
    return dataclasses.replace(front, note=note.strip())


def _priorities(momdp: MOMDP, order: Any, thresholds: Any) -> list[tuple[int, float]]:
    """List each objective's position and threshold. After the thresholds, the objectives are maximized in order."""
    order = as_items(order)
    thresholds = thresholds.to_dict() if is_pandas(thresholds) else thresholds
    if not (isinstance(order, list | tuple | None) and isinstance(thresholds, Mapping | None)):
        name = momdp.objectives[0]
        raise ModelError(f"order is a list of objectives, as [{name}], and thresholds a dict, as {{{name}: 10}}.")
    threshold = {
        one_of("thresholds key", str(name), momdp.objectives): number_between(
            f"thresholds.{name}", least, -1e100, np.inf
        )
        for name, least in (thresholds or {}).items()
    }
    first = [one_of("order entry", str(name), momdp.objectives) for name in order or threshold]
    priorities = [
        (momdp.objectives.index(name), threshold.get(name, np.inf)) for name in dict.fromkeys(first + momdp.objectives)
    ]
    return priorities + [(at, np.inf) for at, least in priorities if least < np.inf]


def _from_pareto_front(
    momdp: MOMDP, priorities: list[tuple[int, float]], tol: float, most: int, progress: Progress | None
) -> Front:
    front = pareto(momdp, tol=tol, max_points=most, progress=progress)
    left = np.arange(len(front.points))
    for at, threshold in priorities:
        left = left[front.points[left, at] >= min(threshold, front.points[left, at].max()) - tol]
    policies = FrontPolicy.of_points(momdp, [front.policies[int(left[0])].as_point()])
    return dataclasses.replace(front, method="thresholds on the Pareto front", policies=policies)


def _by_linear_programs(momdp: MOMDP, priorities: list[tuple[int, float]], tol: float) -> Front:
    """Optimize over the discounted occupancy measure of the pairs, in which every objective is linear."""
    from scipy.optimize import linprog

    scale = np.where(momdp.rewards.any(axis=0), np.abs(momdp.rewards).max(axis=0), 1)
    mdp = momdp.mdps[0]
    rewards = momdp.rewards / scale
    needed = list[int]()
    floors = list[float]()
    leaving = sparse.csr_array((np.ones(len(rewards)), np.arange(len(rewards)), mdp.first_pair))
    flow = leaving - momdp.gamma * (sparse.diags_array(1.0 * ~momdp.terminal[mdp.state_of]) @ mdp.matrix).T
    for at, threshold in priorities:
        best = linprog(-rewards[:, at], -rewards[:, needed].T, -np.array(floors), flow, momdp.start)
        if not best.success:
            raise ModelError(
                f"objective {momdp.objectives[at]!r} has no finite optimum among the policies that end their episodes."
                f" Use a gamma below 1. ({best.message})"
            )
        needed.append(at)
        floors.append(min(threshold / scale[at], -best.fun - 1e-9 * (1 + abs(best.fun))))
    point = _point(momdp, best.x)
    achieved = point.values / scale
    shortfall = np.array(floors) - achieved[needed]
    error = (shortfall * scale[needed]).max()
    proved = bool(shortfall.max() <= tol * (1 + np.abs(achieved).max()))
    note = "" if proved else f"The policy's value is up to {error:.2g} below the linear program's."
    return Front.of(momdp, [point], [0.0], method="linear programs", error_bound=None, converged=proved, note=note)


def _point(momdp: MOMDP, taken: Floats) -> Point:
    """Convert an occupancy measure to a policy. In unvisited states it is optimal for equal weights."""
    mdp = momdp.mdps[0]
    fallback = solved(momdp.weighted(np.ones(len(momdp.objectives))), 1e-6).policy
    visits = np.add.reduceat(taken, mdp.first_pair[:-1])[mdp.state_of]
    taken = np.where(visits > 0, taken * (taken > _NEGLIGIBLE_SHARE * visits), mdp.action == fallback[mdp.state_of])
    probabilities = taken / np.add.reduceat(taken, mdp.first_pair[:-1])[mdp.state_of]
    table = mdp.by_action(probabilities, 0.0) * mdp.legal
    choices = np.where(table.any(axis=1), table.argmax(axis=1), fallback).astype(np.int32)
    return Point(
        momdp.value(table), choices, probabilities=None if np.isin(probabilities, (0, 1)).all() else probabilities
    )
