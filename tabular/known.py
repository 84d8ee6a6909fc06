"""The model behind an environment, where it is sure to be the one that a learner meets."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import Wrapper, wrappers
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv

from tabular.environment import MDPEnv
from tabular.errors import ModelError
from tabular.model.mdp import MDP
from tabular.model.tables import Flags

_TRANSPARENT = (wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker)
_WATCHING = (wrappers.RecordEpisodeStatistics, wrappers.RecordVideo, wrappers.RenderCollection)


class Known(NamedTuple):
    mdp: MDP
    legal: Flags  # by state and action, as the environment's masks have it
    time_limit: int | None


def layers(env: Any) -> list[Any]:
    """The wrappers, outermost first."""
    return [env, *layers(env.env)] if isinstance(env, Wrapper) else []


def require_unwrapped(env: Any) -> None:
    """A wrapper may change rewards, observations or actions."""
    for layer in layers(env):
        if type(layer) not in _TRANSPARENT + _WATCHING:
            raise ModelError(f"The wrapper {type(layer).__name__} may change what the environment does.")


def known_model(env: Any, gamma: float | None = None) -> Known:
    require_unwrapped(env)
    mdp, inner = MDP.from_env(env, gamma), env.unwrapped
    legal = mdp.legal | ~mdp.legal.any(axis=1, keepdims=True)
    if isinstance(inner, TaxiEnv):
        legal = np.array([inner.action_mask(state) for state in mdp.states], bool)
    limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, wrappers.TimeLimit)]
    return Known(mdp, legal, min(filter(None, [*limits, mdp.horizon]), default=None))


def stand_in(env: Any) -> Known:
    """The model, if drawing from it is all that stepping the environment would do."""
    if type(env.unwrapped) not in (MDPEnv, FrozenLakeEnv, TaxiEnv, CliffWalkingEnv):
        raise ModelError("The environment is not one of the finite models.")
    if env.render_mode or any(type(layer) in _WATCHING for layer in layers(env)):
        raise ModelError("The environment is being watched.")
    return known_model(env)
