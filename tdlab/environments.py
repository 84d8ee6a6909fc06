"""Making the environment that a config names."""

from copy import deepcopy

import gymnasium as gym

from tdlab.config.schema import EnvConfig
from tdlab.errors import TdlabError, did_you_mean, in_words


def make_env(config: EnvConfig) -> gym.Env:
    try:
        return gym.make(config.id, max_episode_steps=config.max_episode_steps, **deepcopy(config.kwargs))
    except Exception as error:
        raise TdlabError(_explain(error, config.id)) from error


def _explain(error: Exception, env_id: str) -> str:
    module, _, name = env_id.rpartition(":")
    if isinstance(error, gym.error.DependencyNotInstalled) and "box2d" in str(error).lower():
        return f'{env_id} needs the box2d extra. In the tdlab checkout, run: pip install ".[box2d]"'
    if isinstance(error, gym.error.UnregisteredEnv):
        own = f"Does {module} call gymnasium.register?" if module else "For your own, use env.id=my_module:MyEnv-v0."
        return f"Unknown environment {env_id!r}.{did_you_mean(name, gym.registry)} {own}"
    if module and isinstance(error, ModuleNotFoundError):
        missing = error.__cause__ or error
        return f"Can't import {module!r} for env.id: {missing}. Install it, or run from the folder that holds it."
    return f"Can't make the environment {env_id!r}; check env.id and env.kwargs. {in_words(error)}"
