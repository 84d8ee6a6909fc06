"""Heuristic search value iteration (Smith and Simmons, 2005), which keeps a lower and an upper bound on the optimum.

A trial descends from the initial belief, by the action with the highest upper bound and the observation with the
largest excess uncertainty. It stops where the gap is too small to matter at the start, and tightens both bounds on the
way back.
"""

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD
from tabular.bellman_operators.monitor import Progress
from tabular.errors import NotConvergedWarning, number_between, whole_number
from tabular.pomdp.belief_bounds import AlphaVectorBound, SawtoothBound
from tabular.pomdp.initial_bounds import blind_policy_bound, fast_informed_bound, joint_outcomes, rounding
from tabular.pomdp.policy import AlphaVectors, BeliefPolicy
from tabular.pomdp.pomdp import POMDP, require_pomdp
from tabular.pomdp.regions import Branching, Regions
from tabular.pomdp.solution import BeliefSolution

_TARGET_GAP = 0.7  # a trial aims to reduce the gap to this share of it
_MAX_DEPTH = 5_000
_SPARE_BITS = 10  # beliefs that differ only in these last bits share a node
_SMOOTHING = 1e-9  # added to a belief, so that a backup also chooses sensibly for states that it rules out


@dataclass(slots=True)
class _Node:
    region: int
    belief: Floats
    upper_q: Floats  # an upper bound for each action, as of when it was last looked at
    point: int | None = None


class _Search:
    def __init__(self, pomdp: POMDP, tol: float, deadline: float) -> None:
        self.noise = rounding(pomdp, 1 / (1 - pomdp.gamma))
        self._gamma = pomdp.gamma
        self._deadline = deadline
        outcomes = joint_outcomes(pomdp)
        self._regions = Regions(pomdp, outcomes)
        halfway = (time.perf_counter() + deadline) / 2
        lower = blind_policy_bound(pomdp)
        self._informed_bound = fast_informed_bound(pomdp, outcomes, max(tol, self.noise), halfway)
        self._lower = [AlphaVectorBound(lower[:, states]) for states in self._regions.states]
        self._upper = [SawtoothBound(self._informed_bound[:, states]) for states in self._regions.states]
        self._nodes: dict[tuple[int, bytes], _Node] = {}
        self._root = self._node(0, pomdp.start)
        self.gains = 0  # how often a bound was tightened

    def bounds(self) -> tuple[float, float]:
        start = self._root.belief[None]
        return float(self._lower[0].at(start)[0] - self.noise), float(self._upper[0].at(start)[0] + self.noise)

    def plans(self) -> list[AlphaVectors]:
        regions = zip(self._regions.states, self._lower, strict=True)
        return [AlphaVectors(states, lower.vectors.copy(), lower.actions.copy()) for states, lower in regions]

    def trial(self, slack: float) -> None:
        """Run one trial. `slack` is the gap that would be small enough at the initial belief."""
        path = [self._root]
        while len(path) < _MAX_DEPTH and self._gamma and time.perf_counter() < self._deadline:
            slack /= self._gamma
            child = self._most_uncertain_child(path[-1], slack)
            if child is None:
                break
            path.append(child)
        for node in reversed(path):
            self._tighten_upper(node)
            self._tighten_lower(node)

    def _most_uncertain_child(self, node: _Node, slack: float) -> _Node | None:
        excess, found = 0.0, None
        for region, beliefs, uppers in self._tighten_upper(node):
            excesses = uppers - self._lower[region].at(beliefs) - slack * beliefs.sum(axis=1)
            row = excesses.argmax()
            if excesses[row] > excess:
                excess = excesses[row]
                found = (region, beliefs[row] / beliefs[row].sum())
        return self._node(*found) if found else None

    def _tighten_upper(self, node: _Node) -> list[tuple[int, Floats, Floats]]:
        """Back up the upper bound, and return the best action's successors. Bounds only fall, so it is done lazily."""
        looked: dict[int, list[tuple[int, Floats, Floats]]] = {}
        while (action := int(node.upper_q.argmax())) not in looked:
            branching = self._regions.branchings(node.region)[action]
            following = self._following(branching, node.belief)
            looked[action] = [(region, beliefs, self._upper[region].at(beliefs)) for region, beliefs in following]
            later = sum(uppers.sum() for _, _, uppers in looked[action])
            node.upper_q[action] = min(node.upper_q[action], branching.reward @ node.belief + self._gamma * later)
        upper = self._upper[node.region]
        if node.upper_q[action] < upper.at(node.belief[None])[0] - self.noise * (1 - self._gamma):
            node.point = upper.lower_to(node.belief, node.upper_q[action], node.point)
            self.gains = self.gains + 1
        return looked[action]

    def _tighten_lower(self, node: _Node) -> None:
        lower = self._lower[node.region]
        branchings = self._regions.branchings(node.region)
        found = None
        best = lower.at(node.belief) + self.noise * (1 - self._gamma)
        smoothed = node.belief + _SMOOTHING / len(node.belief)
        for action in np.argsort(-node.upper_q).tolist():
            if node.upper_q[action] <= best:
                break
            branching = branchings[action]
            following = self._following(branching, smoothed)
            continuation = np.concatenate(
                [self._lower[region].best_for(beliefs).ravel() for region, beliefs in following]
            )
            vector = branching.reward + self._gamma * (branching.back @ continuation)
            value = vector @ node.belief
            if value > best:
                best, found = value, (vector, action)
        if found:
            lower.add(*found)
            self.gains += 1

    def _following(self, branching: Branching, belief: Floats) -> list[tuple[int, Floats]]:
        ahead = branching.ahead @ belief
        states = self._regions.states
        return [(region, ahead[part].reshape(-1, len(states[region]))) for region, part in branching.parts]

    def _node(self, region: int, belief: Floats) -> _Node:
        key = region, ((belief.view(np.int64) + (1 << _SPARE_BITS - 1)) >> _SPARE_BITS).tobytes()
        if key not in self._nodes:
            self._nodes[key] = _Node(region, belief, self._informed_bound[:, self._regions.states[region]] @ belief)
        return self._nodes[key]


def point_based(
    pomdp: POMDP,
    *,
    tol: float = 1e-3,
    time_limit: float | None = 60.0,
    max_iterations: int = 1_000_000,
    progress: Progress | None = None,
) -> BeliefSolution:
    """Solve a discounted POMDP from its initial belief by heuristic search value iteration (HSVI).

    It stops when the bounds at that belief are within `tol`, after `time_limit` seconds, or after `max_iterations`
    trials. However early it stops, both bounds hold, and the policy achieves at least the lower one.
    """
    require_pomdp(pomdp, "point-based search")
    tol = number_between("tol", tol, 0, LARGEST_REWARD)
    most = whole_number("max_iterations", max_iterations, 1)
    seconds = math.inf if time_limit is None else number_between("time_limit", time_limit, 0, math.inf)
    deadline = time.perf_counter() + seconds
    residuals = list[float]()
    why_not = ""
    search = _Search(pomdp, tol / 10, deadline)
    lower, upper = search.bounds()
    while not why_not and (upper - lower > tol or not residuals):
        gap = upper - lower
        gains = search.gains
        search.trial(_TARGET_GAP * (gap - 2 * search.noise))
        lower, upper = search.bounds()
        residuals.append(max(gap - (upper - lower), 0))
        if progress:
            progress(len(residuals), residuals[-1], upper - lower)
        if time.perf_counter() >= deadline:
            why_not = f"Stopped at time_limit={seconds:g}"
        elif len(residuals) == most:
            why_not = f"Stopped at max_iterations={most}"
        elif search.gains == gains:
            why_not = "Stopped by the rounding of float64"
    note = ""
    if upper - lower > tol:
        note = f"{why_not}, before the gap was within tol={tol:g}. Both bounds hold."
        warnings.warn(note, NotConvergedWarning, stacklevel=2)
    return BeliefSolution(
        pomdp=pomdp,
        method="heuristic search value iteration",
        policy=BeliefPolicy(pomdp, [search.plans()]),
        start_value=lower,
        lower_bound=lower,
        upper_bound=upper,
        converged=not note,
        residuals=np.array(residuals),
        note=note,
    )
