"""One reward from the several of an MO-Gymnasium environment."""

import importlib.util
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from tdlab.config.schema import EnvConfig
from tdlab.envs.models import check_keys_apply, needs_weights
from tdlab.errors import TdlabError


class Weighted(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """`info["vector_reward"]` keeps the objectives' own."""

    def __init__(self, env: gym.Env, weights: list[float]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, weights=weights)
        gym.Wrapper.__init__(self, env)
        self._weights = np.array(weights, float)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, rewards, terminated, truncated, info = self.env.step(action)
        reward = float(self._weights @ np.ravel(np.asarray(rewards)))
        return observation, reward, terminated, truncated, info | {"vector_reward": rewards}


def register_mo_gymnasium() -> bool:
    """Register MO-Gymnasium's environments. Returns whether it is installed."""
    found = importlib.util.find_spec("mo_gymnasium") is not None
    if found:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            importlib.import_module("mo_gymnasium")
    return found


def with_weights(env: gym.Env, config: EnvConfig) -> gym.Env:
    """Wrap an environment that has a `reward_space` so that it pays the weighted sum. Any other stays as it is."""
    shape = getattr(getattr(env.unwrapped, "reward_space", None), "shape", None)
    count, weights = int(np.prod(shape or 1)), config.weights
    check_keys_apply(config, hidden=False, objectives=bool(shape))
    if weights is None and count == 1:
        return env
    numbers = isinstance(weights, list) and all(type(each) in (int, float) and abs(each) < 1e100 for each in weights)
    if not numbers or len(weights) != count:
        raise TdlabError(needs_weights(count))
    return Weighted(env, weights)
