"""A lower and an upper bound on the values of one region's beliefs. Both scale with a belief that doesn't sum to 1."""

from typing import Any

import numpy as np

from tabular.jit import worth_compiling
from tabular.model.tables import Floats, Indices


class Lower:
    """The best of some plans. One goes only for a plan that is as good in every state.

    So whatever a plan goes on with stays available, and acting on the best plan at each belief earns its value.
    """

    def __init__(self, blind: Floats) -> None:
        self._values, self._actions = blind.copy(), np.arange(len(blind), dtype=np.int32)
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
        self._values, self._actions = _with_room(self._values, self._count), _with_room(self._actions, self._count)
        self._values[self._count], self._actions[self._count] = vector, action
        self._count += 1


class Upper:
    """The optimal value is convex, so it lies below the sawtooth through the corners and the points that are known."""

    def __init__(self, informed: Floats) -> None:
        self._informed, self._corners = informed, informed.max(axis=0)
        self._inverses = np.empty((1, len(self._corners)))  # of the points' beliefs
        self._drops = np.empty(1)  # how far each lies below the plane through the corners
        self._count, self._work = 0, 0

    def at(self, beliefs: Floats) -> Floats:
        values, self._work = beliefs @ self._corners, self._work + len(beliefs) * self._count
        drops = np.minimum((beliefs @ self._informed.T).max(axis=1) - values, 0)
        worth_compiling(_deepest_teeth, self._work)(beliefs, self._inverses, self._drops[: self._count], drops)
        return np.asarray(values + drops)

    def lower_to(self, belief: Floats, value: float, point: int | None) -> int | None:
        """`point` is what this returned for the same belief before."""
        if np.count_nonzero(belief) == 1:
            state = int(belief.argmax())
            if (fall := self._corners[state] - value) > 0:
                self._drops[: self._count] += fall / self._inverses[: self._count, state]
                self._corners[state] = value
            return None
        if point is None:
            point, self._count = self._count, self._count + 1
            self._inverses, self._drops = _with_room(self._inverses, point), _with_room(self._drops, point)
        with np.errstate(divide="ignore", over="ignore"):
            self._inverses[point] = 1 / belief
        self._drops[point] = value - belief @ self._corners
        return point


def _deepest_teeth(beliefs: Floats, inverses: Floats, drops: Floats, deepest: Floats) -> None:
    """A belief that holds a share of a point's belief has that share of its drop."""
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


def _with_room(array: Any, place: int) -> Any:
    return array if place < len(array) else np.concatenate([array, np.empty_like(array)])
