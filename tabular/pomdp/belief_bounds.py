"""A lower and an upper bound on the values of one region's beliefs. Both scale linearly with an unnormalized belief."""

from typing import Any

import numpy as np

from tabular.arrays.tables import Floats, Indices
from tabular.jit import worth_compiling


class AlphaVectorBound:
    """A lower bound: the maximum over a set of alpha vectors.

    A vector is removed only if another dominates it in every state. So every plan's continuation stays available, and
    acting greedily on the vectors achieves the bound.
    """

    def __init__(self, blind: Floats) -> None:
        self._values = blind.copy()
        self._actions = np.arange(len(blind), dtype=np.int32)
        self._count = len(blind)

    @property
    def vectors(self) -> Floats:
        return self._values[: self._count]

    @property
    def actions(self) -> Indices:
        return self._actions[: self._count]

    def at(self, beliefs: Floats) -> Any:
        return (self.vectors @ beliefs.T).max(axis=0)

    def best_for(self, beliefs: Floats) -> Floats:
        return np.asarray(self._values[(beliefs @ self.vectors.T).argmax(axis=1)])

    def add(self, vector: Floats, action: int) -> None:
        worse = np.flatnonzero(self.vectors[:, 0] <= vector[0])
        for place in worse[(self._values[worse] <= vector).all(axis=1)][::-1].tolist():
            self._count -= 1
            self._values[place], self._actions[place] = self._values[self._count], self._actions[self._count]
        self._values = _grown(self._values, self._count)
        self._actions = _grown(self._actions, self._count)
        self._values[self._count], self._actions[self._count] = vector, action
        self._count += 1


class SawtoothBound:
    """An upper bound: the optimal value is convex, so it lies below the sawtooth through the known points."""

    def __init__(self, informed: Floats) -> None:
        self._informed = informed
        self._corners = informed.max(axis=0)
        self._inverses = np.empty((1, len(self._corners)))  # of the points' beliefs
        self._drops = np.empty(1)  # how far each lies below the plane through the corners
        self._count, self._work = 0, 0

    def at(self, beliefs: Floats) -> Floats:
        values = beliefs @ self._corners
        self._work = self._work + len(beliefs) * self._count
        drops = np.minimum((beliefs @ self._informed.T).max(axis=1) - values, 0)
        worth_compiling(_sawtooth_drops, self._work)(beliefs, self._inverses, self._drops[: self._count], drops)
        return np.asarray(values + drops)

    def lower_to(self, belief: Floats, value: float, point: int | None) -> int | None:
        """Lower the bound at a belief. `point` is what this returned for the same belief before."""
        if np.count_nonzero(belief) == 1:
            state = int(belief.argmax())
            fall = self._corners[state] - value
            if fall > 0:
                self._drops[: self._count] += fall / self._inverses[: self._count, state]
                self._corners[state] = value
            return None
        if point is None:
            point = self._count
            self._count = self._count + 1
            self._inverses = _grown(self._inverses, point)
            self._drops = _grown(self._drops, point)
        with np.errstate(divide="ignore", over="ignore"):
            self._inverses[point] = 1 / belief
        self._drops[point] = value - belief @ self._corners
        return point


def _sawtooth_drops(beliefs: Floats, inverses: Floats, drops: Floats, deepest: Floats) -> None:
    """Lower each belief's entry of `deepest` by the share of each point that it contains, times that point's drop."""
    for row in range(len(beliefs)):
        belief, most = beliefs[row], 0.0
        for state in range(len(belief)):
            most += belief[state]
        for point in range(len(drops) - 1, -1, -1):
            drop, share, state = drops[point], most, 0
            while state < len(belief) and share * drop < deepest[row]:
                if inverses[point, state] < np.inf:
                    share = min(share, belief[state] * inverses[point, state])
                state += 1
            deepest[row] = min(deepest[row], share * drop)


def _grown(array: Any, place: int) -> Any:
    return array if place < len(array) else np.concatenate([array, np.empty_like(array)])
