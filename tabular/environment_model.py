"""The model behind an environment, where it is sure to be the one that a learner meets."""

import math
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Wrapper, wrappers
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv

from tabular.environment import MDPEnv
from tabular.errors import ModelError, WrapperError
from tabular.model.mdp import MDP
from tabular.model.names import first_number
from tabular.model.tables import Flags

EXACT_ENVIRONMENTS = (MDPEnv, FrozenLakeEnv, TaxiEnv, CliffWalkingEnv)  # each does just what its model says
_PROBES = 500
_TRANSPARENT = (wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker)
_RECORDING = (wrappers.RecordEpisodeStatistics, wrappers.RecordVideo, wrappers.RenderCollection)


class EnvironmentModel(NamedTuple):
    mdp: MDP
    legal: Flags  # by state and action, as the environment's masks have it
    time_limit: int | None


def layers(env: Any) -> list[Any]:
    """The wrappers, outermost first."""
    return [env, *layers(env.env)] if isinstance(env, Wrapper) else []


def require_unwrapped(env: Any) -> None:
    """A wrapper may change rewards, observations or actions."""
    for layer in layers(env):
        if type(layer) not in _TRANSPARENT + _RECORDING:
            name = type(layer).__name__
            raise WrapperError(f"The wrapper {name} may change what the environment does.", name)


def environment_model(env: Any, gamma: float | None = None) -> EnvironmentModel:
    require_unwrapped(env)
    mdp = MDP.from_env(env, gamma)
    inner = env.unwrapped
    legal = mdp.legal | ~mdp.legal.any(axis=1, keepdims=True)
    if isinstance(inner, TaxiEnv):
        legal = np.array([inner.action_mask(state) for state in mdp.states], bool)
    limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, wrappers.TimeLimit)]
    return EnvironmentModel(mdp, legal, min(filter(None, [*limits, mdp.horizon]), default=None))


def model_for_sampling(env: Any) -> EnvironmentModel:
    """The model, if drawing from it is all that stepping the environment would do."""
    if type(env.unwrapped) not in EXACT_ENVIRONMENTS:
        raise ModelError("The environment is not one of the finite models.")
    if env.render_mode or any(type(layer) in _RECORDING for layer in layers(env)):
        raise ModelError("The environment is being watched.")
    return environment_model(env)


def checked_against_steps(env: Any, mdp: MDP, *, check: bool) -> MDP:
    """The model, after trying a copy of the environment. If it declares no start and always has the same, that one."""
    if mdp.tables.start is not None and not check:
        return mdp
    env = deepcopy(env)
    first = first_number(mdp.states)
    if mdp.tables.start is None:
        starts = {int(env.reset(seed=seed)[0]) for seed in range(_PROBES)}
        if len(starts) == 1:
            mdp = mdp.replace(start=mdp.states[starts.pop() - first])
    if not check:
        return mdp
    rng = np.random.default_rng(0)
    over = True
    for seed in range(_PROBES):
        if over:
            observation, info = env.reset(seed=seed)
        state = int(observation) - first
        over = mdp.terminal[state]
        if over:
            continue
        name = mdp.states[state]
        action = int(rng.choice(np.flatnonzero(mdp.legal[state])))
        if not np.array_equal(np.asarray(info.get("action_mask", mdp.legal[state]), bool), mdp.legal[state]):
            raise ModelError(f"In state {name!r}, the action_mask allows other actions than `P` lists.")
        observation, reward, terminated, truncated, info = env.step(first_number(mdp.actions) + action)
        after = mdp.states[int(observation) - first]
        over = terminated or truncated
        listed = [each for each in mdp.outcomes(name, mdp.actions[action]) if each.next_state == after]
        ends = mdp.terminal[int(observation) - first]
        if not any(
            math.isclose(each.reward, reward, rel_tol=1e-6) and (ends or each.done == terminated) for each in listed
        ):
            raise ModelError(f"From state {name!r} a step went to {after!r} and paid {reward:g}, which is not in `P`.")
    return mdp
