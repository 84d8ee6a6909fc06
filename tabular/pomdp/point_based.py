"""Heuristic search value iteration (Smith and Simmons, 2005), which holds the optimum between two bounds.

A trial goes down from the start belief, by the action with the highest upper bound and the observation with the most
doubt. It stops where the gap is too small to matter at the start, and on the way back tightens both bounds.
"""

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

from tabular.bellman_operators.monitor import Progress
from tabular.errors import NotConvergedWarning, between, whole
from tabular.model.tables import Floats
from tabular.model.validation import LARGEST_REWARD
from tabular.pomdp.bounds import blind, informed, joint, rounding
from tabular.pomdp.envelopes import Lower, Upper
from tabular.pomdp.policy import BeliefPolicy, Plans
from tabular.pomdp.pomdp import POMDP, require_pomdp
from tabular.pomdp.regions import Branching, Regions
from tabular.pomdp.solution import BeliefSolution

_AIM = 0.7  # a trial tries to leave this share of the gap
_DEEPEST = 5_000
_SPARE_BITS = 10  # beliefs that differ only in these are taken for one
_TRACE = 1e-9  # of every state, so that a plan also has a sensible sequel for what its belief rules out


@dataclass(slots=True)
class _Node:
    region: int
    belief: Floats
    hopes: Floats  # an upper bound for each action, as of when it was last looked at
    point: int | None = None


class _Search:
    def __init__(self, pomdp: POMDP, tol: float, deadline: float) -> None:
        self.noise, self._gamma, self._deadline = rounding(pomdp, 1 / (1 - pomdp.gamma)), pomdp.gamma, deadline
        self._regions = Regions(pomdp, outcomes := joint(pomdp))
        halfway = (time.perf_counter() + deadline) / 2
        floor, self._ceiling = blind(pomdp), informed(pomdp, outcomes, max(tol, self.noise), halfway)
        self._lower = [Lower(floor[:, states]) for states in self._regions.states]
        self._upper = [Upper(self._ceiling[:, states]) for states in self._regions.states]
        self._nodes: dict[tuple[int, bytes], _Node] = {}
        self._root = self._node(0, pomdp.start)
        self.gains = 0  # how often a bound was tightened

    def bounds(self) -> tuple[float, float]:
        start = self._root.belief[None]
        return float(self._lower[0].at(start)[0] - self.noise), float(self._upper[0].at(start)[0] + self.noise)

    def plans(self) -> list[Plans]:
        regions = zip(self._regions.states, self._lower, strict=True)
        return [Plans(states, lower.vectors.copy(), lower.actions.copy()) for states, lower in regions]

    def trial(self, slack: float) -> None:
        """`slack` is the gap that would do at the start."""
        path = [self._root]
        while len(path) < _DEEPEST and self._gamma and time.perf_counter() < self._deadline:
            slack /= self._gamma
            if (child := self._most_doubtful(path[-1], slack)) is None:
                break
            path.append(child)
        for node in reversed(path):
            self._tighten_upper(node)
            self._tighten_lower(node)

    def _most_doubtful(self, node: _Node, slack: float) -> _Node | None:
        excess, found = 0.0, None
        for region, beliefs, uppers in self._tighten_upper(node):
            excesses = uppers - self._lower[region].at(beliefs) - slack * beliefs.sum(axis=1)
            if excesses[row := excesses.argmax()] > excess:
                excess, found = excesses[row], (region, beliefs[row] / beliefs[row].sum())
        return self._node(*found) if found else None

    def _tighten_upper(self, node: _Node) -> list[tuple[int, Floats, Floats]]:
        """Returns what follows the most hopeful action. Hopes only fall, so only the highest needs a new look."""
        looked: dict[int, list[tuple[int, Floats, Floats]]] = {}
        while (action := int(node.hopes.argmax())) not in looked:
            branching = self._regions.branchings(node.region)[action]
            following = self._following(branching, node.belief)
            looked[action] = [(region, beliefs, self._upper[region].at(beliefs)) for region, beliefs in following]
            later = sum(uppers.sum() for _, _, uppers in looked[action])
            node.hopes[action] = min(node.hopes[action], branching.reward @ node.belief + self._gamma * later)
        upper = self._upper[node.region]
        if node.hopes[action] < upper.at(node.belief[None])[0] - self.noise * (1 - self._gamma):
            node.point, self.gains = upper.lower_to(node.belief, node.hopes[action], node.point), self.gains + 1
        return looked[action]

    def _tighten_lower(self, node: _Node) -> None:
        lower, branchings, found = self._lower[node.region], self._regions.branchings(node.region), None
        best, blurred = lower.at(node.belief) + self.noise * (1 - self._gamma), node.belief + _TRACE / len(node.belief)
        for action in np.argsort(-node.hopes).tolist():
            if node.hopes[action] <= best:
                break
            following = self._following(branching := branchings[action], blurred)
            sequel = np.concatenate([self._lower[region].best_for(beliefs).ravel() for region, beliefs in following])
            vector = branching.reward + self._gamma * (branching.back @ sequel)
            if (value := vector @ node.belief) > best:
                best, found = value, (vector, action)
        if found:
            lower.add(*found)
            self.gains += 1

    def _following(self, branching: Branching, belief: Floats) -> list[tuple[int, Floats]]:
        ahead, states = branching.ahead @ belief, self._regions.states
        return [(region, ahead[part].reshape(-1, len(states[region]))) for region, part in branching.parts]

    def _node(self, region: int, belief: Floats) -> _Node:
        key = region, ((belief.view(np.int64) + (1 << _SPARE_BITS - 1)) >> _SPARE_BITS).tobytes()
        if key not in self._nodes:
            self._nodes[key] = _Node(region, belief, self._ceiling[:, self._regions.states[region]] @ belief)
        return self._nodes[key]


def point_based(
    pomdp: POMDP,
    *,
    tol: float = 1e-3,
    time_limit: float | None = 60.0,
    max_iterations: int = 1_000_000,
    progress: Progress | None = None,
) -> BeliefSolution:
    """Search until the bounds at the start belief are within `tol`, or for `time_limit` seconds, or that many trials.

    However early it stops, both bounds are true, and the policy earns at least the lower one.
    """
    require_pomdp(pomdp, "point-based search")
    tol, most = between("tol", tol, 0, LARGEST_REWARD), whole("max_iterations", max_iterations, 1)
    seconds = math.inf if time_limit is None else between("time_limit", time_limit, 0, math.inf)
    deadline, residuals, why_not = time.perf_counter() + seconds, list[float](), ""
    search = _Search(pomdp, tol / 10, deadline)
    lower, upper = search.bounds()
    while not why_not and (upper - lower > tol or not residuals):
        gap, gains = upper - lower, search.gains
        search.trial(_AIM * (gap - 2 * search.noise))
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
    if note := f"{why_not}, before the gap was within tol={tol:g}. Both bounds hold." * (upper - lower > tol):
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
