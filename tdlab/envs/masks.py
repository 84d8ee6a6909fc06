"""Hiding an environment's action masks, for `env.masks=false`."""

from collections import UserDict
from typing import Any

import gymnasium as gym

from dqn.spaces.actions import MASK


class WithoutMasks(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """No agent finds a mask in `info`, in the observation or through `action_masks()`."""

    preserves_model = True
    action_masks = None

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return _as_plain_input(observation), _without_mask(info)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return _as_plain_input(observation), reward, terminated, truncated, _without_mask(info)


def _without_mask(info: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in info.items() if key != MASK}


def _as_plain_input(observation: Any) -> Any:
    """Agents look for a mask only in a `dict`. The entry must stay, as an input, since the space declares it."""
    return UserDict(observation) if isinstance(observation, dict) and MASK in observation else observation
