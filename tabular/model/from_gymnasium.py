"""Tables from the `P` of a Gymnasium environment: P[state][action] lists (probability, next state, reward, done)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tabular.errors import ModelError
from tabular.model.from_rows import rows_of_function, tables_from_rows
from tabular.model.tables import Grid, Tables
from tabular.model.validation import start_distribution

_UP, _RIGHT, _DOWN, _LEFT = (-1, 0), (0, 1), (1, 0), (0, -1)


def tables_from_env(env: Any) -> Tables:
    inner = env.unwrapped
    name = getattr(env.spec, "id", type(inner).__name__)
    table = getattr(inner, "P", None)
    if not isinstance(table, Mapping | list):
        raise ModelError(f"{name} has no transition table `P`, so there is no model to plan on.")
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
