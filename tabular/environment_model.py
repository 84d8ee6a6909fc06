"""The model behind an environment, where it is sure to be the one that a learner meets."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from gymnasium import wrappers
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv

from tabular.arrays.names import first_number
from tabular.arrays.tables import Flags
from tabular.environment import MDPEnv
from tabular.errors import ModelError
from tabular.masks import mask_method
from tabular.model.from_gymnasium import tables_from_env
from tabular.model.mdp import MDP
from tabular.model.probing import PROBES, find_disagreement
from tabular.model.wrappers import RECORDING, layers

EXACT_ENVIRONMENTS = (MDPEnv, FrozenLakeEnv, TaxiEnv, CliffWalkingEnv)  # each does just what its model says


class EnvironmentModel(NamedTuple):
    mdp: MDP
    legal: Flags  # by state and action, as the environment's masks have it
    time_limit: int | None


def environment_model(env: Any, gamma: float | None = None) -> EnvironmentModel:
    mdp = MDP(tables_from_env(env), gamma)
    inner = env.unwrapped
    legal = mdp.legal | ~mdp.legal.any(axis=1, keepdims=True)
    if isinstance(inner, TaxiEnv):
        legal = np.array([inner.action_mask(state) for state in mdp.states], bool)
    limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, wrappers.TimeLimit)]
    return EnvironmentModel(mdp, legal, min(filter(None, [*limits, mdp.horizon]), default=None))


def model_for_sampling(env: Any) -> EnvironmentModel:
    """Return the model, if sampling from it is all that stepping the environment would do."""
    if type(env.unwrapped) not in EXACT_ENVIRONMENTS:
        raise ModelError("The environment is not one of the finite models.")
    if env.render_mode or any(type(layer) in RECORDING for layer in layers(env)):
        raise ModelError("The environment is being rendered or recorded.")
    if mask_method(env):
        raise ModelError("The environment has action_masks(), which its model leaves out.")
    return environment_model(env)


def checked_against_steps(env: Any, mdp: MDP, *, check: bool) -> MDP:
    """Check the model on a copy of the environment. If it declares no start but always has the same one, set that."""
    if mdp.tables.start is not None and not check:
        return mdp
    env = deepcopy(env)
    first = first_number(mdp.states)
    if mdp.tables.start is None:
        starts = {int(env.reset(seed=seed)[0]) for seed in range(PROBES)}
        if len(starts) == 1:
            mdp = mdp.replace(start=mdp.states[starts.pop() - first])
    disagreement = find_disagreement(env, mdp) if check else None
    if disagreement:
        raise ModelError(disagreement)
    return mdp
