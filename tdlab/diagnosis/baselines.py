"""Policies that have learned nothing, and that keep to the action mask."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import action_decoder, allowed_by, describe_actions, one_among
from dqn.spaces.images import Description

_POINTS_ON_A_CONTINUOUS_AXIS = 5


class Actions:
    """The actions, or if `factored` their axes' values, as numbers from 0. Raises `dqn.SettingError` for too many."""

    def __init__(self, space: gym.Space | Description, grid: Any = None, *, factored: bool = False) -> None:
        if isinstance(space, gym.Space):
            space = describe_actions(space, grid or _POINTS_ON_A_CONTINUOUS_AXIS, factored=factored)
        self._description = space
        self.count: int = self._description["n"]
        self._decode = action_decoder(self._description)
        self._all = np.arange(self.count)

    def legal(self, mask: Any) -> NDArray[np.intp]:
        if mask is not None:
            with suppress(ValueError):  # something else that only has a mask's name
                legal = np.flatnonzero(allowed_by(self._description, mask))
                return legal if len(legal) else self._all
        return self._all

    def one(self, mask: Any, position: Callable[[int], Any]) -> Any:
        """The legal action at a `position`, which is told how many there are. A factored one asks for each axis."""
        return self._decode(one_among(self._description, self.legal(mask), position))


class RandomPolicy:
    """Uniform over the legal actions. It has a generator of its own, so that it disturbs no other."""

    masked = True

    def __init__(self, actions: Actions, rng: np.random.Generator) -> None:
        self._actions, self._rng = actions, rng

    def act(self, observation: Any, *, mask: Any = None) -> Any:
        return self._actions.one(mask, self._rng.integers)


class ConstantPolicy:
    """Always the first legal action, or with `position=-1` the last."""

    masked = True

    def __init__(self, actions: Actions, position: int) -> None:
        self._actions, self._position = actions, position

    def act(self, observation: Any, *, mask: Any = None) -> Any:
        return self._actions.one(mask, lambda _: self._position)
