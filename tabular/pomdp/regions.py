"""Factoring the belief space by the last observation.

After an action and an observation, only the states that can emit it are possible. Each such set is a region, with
short, dense beliefs and alpha vectors of its own. That saves most of the work when part of the state is fully
observable.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tabular.arrays.tables import Floats, Indices, owners
from tabular.pomdp.beliefs import dense_if_small
from tabular.pomdp.initial_bounds import JointOutcomes
from tabular.pomdp.pomdp import POMDP


class Branching(NamedTuple):
    """What one action does to a region's beliefs."""

    reward: Floats
    ahead: Any  # from a belief to all the next ones, end to end, each times the probability of its observation
    back: Any  # its transpose
    parts: list[tuple[int, slice]]  # the region of each run of those


class Regions:
    """The regions of a POMDP. The first one holds every state."""

    def __init__(self, pomdp: POMDP, outcomes: JointOutcomes) -> None:
        self._pomdp = pomdp
        self._outcomes = outcomes
        count = len(pomdp.actions)
        self.states: list[Indices] = [np.arange(len(pomdp.states), dtype=np.int32)]
        sensor = pomdp.sensor.matrix
        state, action = np.divmod(owners(sensor.indptr), count)
        self._branches, branch = np.unique(self._key(action, sensor.indices), return_inverse=True)
        order = np.argsort(branch, kind="stable")
        possible = np.split(state[order].astype(np.int32), np.cumsum(np.bincount(branch))[:-1])
        self._region = np.zeros(len(possible), np.int64)  # by branch, which is an action and an observation
        holding: dict[int, list[int]] = {}  # by state, the regions that have it
        for each in sorted(range(len(possible)), key=lambda each: -len(possible[each])):
            self._region[each] = self._home(possible[each], holding)
        self._branchings: dict[int, list[Branching]] = {}

    def branchings(self, region: int) -> list[Branching]:
        """Return the effect of each action on a region's beliefs."""
        if region not in self._branchings:
            self._branchings[region] = [self._branching(region, action) for action in range(len(self._pomdp.actions))]
        return self._branchings[region]

    def _home(self, states: Indices, holding: dict[int, list[int]]) -> int:
        """Find or add a region for these states. One of up to twice the size is shared, along with its bounds."""
        for region in [0, *holding.get(int(states[0]), ())]:
            if len(self.states[region]) < 2 * len(states) and np.isin(states, self.states[region]).all():
                return region
        for state in states.tolist():
            holding.setdefault(state, []).append(len(self.states))
        self.states.append(states)
        return len(self.states) - 1

    def _branching(self, region: int, action: int) -> Branching:
        outcomes, states = self._outcomes, self.states[region]
        taken = self._entries_by_pair[states * len(self._pomdp.actions) + action]
        entries = taken.indices
        column = owners(taken.indptr)
        branch = np.searchsorted(self._branches, self._key(action, outcomes.observation[entries]))
        row = np.zeros(len(entries), np.int64)
        parts = []
        size = 0
        for target in np.unique(self._region[branch]).tolist():
            own = self._region[branch] == target
            width = len(self.states[target])
            distinct, place = np.unique(branch[own], return_inverse=True)
            row[own] = size + place * width + np.searchsorted(self.states[target], outcomes.next_state[entries[own]])
            end = size + len(distinct) * width
            parts.append((target, slice(size, end)))
            size = end
        ahead = dense_if_small(
            sparse.csr_array((outcomes.probability[entries], (row, column)), shape=(size, len(states)))
        )
        return Branching(self._pomdp.rewards[states, action], ahead, ahead.T, parts)

    @cached_property
    def _entries_by_pair(self) -> sparse.csr_array:
        pair = self._outcomes.pair
        return sparse.csr_array((np.ones(len(pair), bool), (pair, np.arange(len(pair)))))

    def _key(self, action: Any, observation: Any) -> Any:
        return np.int64(len(self._pomdp.observations)) * action + observation
