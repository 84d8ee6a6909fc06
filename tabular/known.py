"""The model behind an environment, where it is sure to be the one that a learner meets."""

import math
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Wrapper, wrappers
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv

from tabular.environment import MDPEnv
from tabular.errors import ModelError
from tabular.model.mdp import MDP
from tabular.model.names import first_number
from tabular.model.tables import Flags

FAITHFUL = (MDPEnv, FrozenLakeEnv, TaxiEnv, CliffWalkingEnv)  # each does just what its model says
_PROBES = 500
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
    if type(env.unwrapped) not in FAITHFUL:
        raise ModelError("The environment is not one of the finite models.")
    if env.render_mode or any(type(layer) in _WATCHING for layer in layers(env)):
        raise ModelError("The environment is being watched.")
    return known_model(env)


def probed(env: Any, mdp: MDP, *, check: bool) -> MDP:
    """The model, after trying a copy of the environment. If it declares no start and always has the same, that one."""
    if mdp.tables.start is not None and not check:
        return mdp
    env, first = deepcopy(env), first_number(mdp.states)
    if mdp.tables.start is None and len(starts := {int(env.reset(seed=seed)[0]) for seed in range(_PROBES)}) == 1:
        mdp = mdp.replace(start=mdp.states[starts.pop() - first])
    rng, over = np.random.default_rng(0), True
    for seed in range(_PROBES * check):
        if over:
            observation, info = env.reset(seed=seed)
        if over := mdp.terminal[state := int(observation) - first]:
            continue
        name, action = mdp.states[state], int(rng.choice(np.flatnonzero(mdp.legal[state])))
        if not np.array_equal(np.asarray(info.get("action_mask", mdp.legal[state]), bool), mdp.legal[state]):
            raise ModelError(f"In state {name!r}, the action_mask allows other actions than `P` lists.")
        observation, reward, terminated, truncated, info = env.step(first_number(mdp.actions) + action)
        after, over = mdp.states[int(observation) - first], terminated or truncated
        listed = [each for each in mdp.outcomes(name, mdp.actions[action]) if each.next_state == after]
        ends = mdp.terminal[int(observation) - first]
        if not any(
            math.isclose(each.reward, reward, rel_tol=1e-6) and (ends or each.done == terminated) for each in listed
        ):
            raise ModelError(f"From state {name!r} a step went to {after!r} and paid {reward:g}, which is not in `P`.")
    return mdp
