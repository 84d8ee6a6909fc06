"""Tables from the `P` of a Gymnasium environment: P[state][action] lists (probability, next state, reward, done)."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np

from tabular.arrays.from_rows import rows_of_function, tables_from_rows
from tabular.arrays.tables import Grid, Tables
from tabular.arrays.validation import start_distribution
from tabular.errors import AmbiguousInputWarning, ModelError, warn
from tabular.model.probing import find_disagreement, has_known_step
from tabular.model.wrappers import require_unwrapped

if TYPE_CHECKING:
    from tabular.model.mdp import MDP

_UP, _RIGHT, _DOWN, _LEFT = (-1, 0), (0, 1), (1, 0), (0, -1)


def tables_from_env(env: Any) -> Tables:
    inner = env.unwrapped
    name = getattr(env.spec, "id", type(inner).__name__)
    table = getattr(inner, "P", None)
    own = getattr(getattr(inner, "mdp", None), "tables", None)
    if isinstance(own, Tables):
        require_unwrapped(env)
        return own
    if not isinstance(table, Mapping | list):
        raise ModelError(f"{name} has no transition table `P`, so there is no model to plan on.")
    require_unwrapped(env)
    if getattr(inner, "fickle_passenger", False):
        raise ModelError(f"{name} leaves its fickle passenger out of `P`. Turn fickle_passenger off.")
    states, actions = (_numbers(name, space) for space in (inner.observation_space, inner.action_space))

    def legal(state: int) -> Iterable[int]:
        choices = table.get(state, ()) if isinstance(table, Mapping) else table[state]
        return choices if isinstance(choices, Mapping) else range(len(choices))

    rows = rows_of_function(lambda state, action: table[state][action], states, legal)
    tables = tables_from_rows(rows, states=states, actions=actions)
    tables.start = start_distribution(getattr(inner, "initial_state_distrib", None), states)
    tables.grid = _grid(inner)
    return tables


def compare_with_steps(env: Any, mdp: "MDP") -> None:
    """Say so if sampled steps of a copy of the environment disagree with its model."""
    if has_known_step(env) or getattr(env, "render_mode", None) == "human":
        return
    try:
        # The environment adds terminal values with its own discount, whichever one the caller plans with.
        own = getattr(env, "mdp", None)
        disagreement = find_disagreement(deepcopy(env), own if isinstance(own, type(mdp)) else mdp)
    except Exception:  # planning needs only the table, so an environment that can't be copied or stepped is fine
        return
    name = type(env).__name__
    if disagreement and any(has_known_step(parent) for parent in type(env).__mro__[1:]):
        raise ModelError(
            f"{name} overrides `step`, and its inherited model no longer holds. {disagreement} Update `P`."
        )
    if disagreement:
        # `P` may hold the mean of a noisy reward, or list a masked action that is harmless.
        warn(
            f"{name} does not do just what its model says. {disagreement} The plan follows `P`.", AmbiguousInputWarning
        )


def _numbers(name: str, space: Any) -> range:
    from gymnasium.spaces import Discrete

    if not isinstance(space, Discrete):
        raise ModelError(f"{name} has the space {space}, but a model needs Discrete observations and actions.")
    return range(int(space.start), int(space.start + space.n))


def _grid(env: Any) -> Grid | None:
    from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv

    if isinstance(env, FrozenLakeEnv):
        shape, moves = (env.nrow, env.ncol), (_LEFT, _DOWN, _RIGHT, _UP)
    elif isinstance(env, CliffWalkingEnv):
        shape, moves = env.shape, (_UP, _RIGHT, _DOWN, _LEFT)
    else:
        return None
    return Grid(np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape), moves)
