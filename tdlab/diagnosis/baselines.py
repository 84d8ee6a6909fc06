"""Policies that have learned nothing, and that keep to the action mask."""

from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import action_decoder, allowed_by, describe_actions

_POINTS_ON_A_CONTINUOUS_AXIS = 5


class Actions:
    """An action space as the numbers 0 to n − 1. Raises `dqn.SettingError` for one that has too many."""

    def __init__(self, space: gym.Space, grid: Any) -> None:
        self._description = describe_actions(space, grid or _POINTS_ON_A_CONTINUOUS_AXIS)
        self.count: int = self._description["n"]
        self.decode = action_decoder(self._description)
        self._all = np.arange(self.count)

    def legal(self, mask: Any) -> NDArray[np.intp]:
        if mask is not None:
            with suppress(ValueError):  # something else that only has a mask's name
                legal = np.flatnonzero(allowed_by(self._description, mask))
                return legal if len(legal) else self._all
        return self._all


class RandomPolicy:
    """Uniform over the legal actions. It has a generator of its own, so that it disturbs no other."""

    masked = True

    def __init__(self, actions: Actions, rng: np.random.Generator) -> None:
        self._actions, self._rng = actions, rng

    def act(self, observation: Any, *, mask: Any = None) -> Any:
        legal = self._actions.legal(mask)
        return self._actions.decode(int(legal[self._rng.integers(len(legal))]))


class ConstantPolicy:
    """Always the first legal action, or with `position=-1` the last."""

    masked = True

    def __init__(self, actions: Actions, position: int) -> None:
        self._actions, self._position = actions, position

    def act(self, observation: Any, *, mask: Any = None) -> Any:
        return self._actions.decode(int(self._actions.legal(mask)[self._position]))
