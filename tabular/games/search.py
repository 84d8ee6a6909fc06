"""The model of a deterministic game, found by trying every move in every position.

A position is reached by playing its moves again from the start, so the environment needn't be copied.
"""

import math
import time
from collections.abc import Hashable
from copy import deepcopy
from itertools import islice
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from tabular.errors import ModelError, SpaceError
from tabular.games.random_play import Turn, has_more_positions, random_moves, survey, turn_of
from tabular.games.self_play import SelfPlay
from tabular.masks import mask_method
from tabular.seen import SeenSpaces

_CHECKED_MOVES = 2_000
_SIZING_SHARE = 0.2  # of the seconds
_CHANCE = (
    "The same move in the same position had two results. So the game has chance in it, or its observation leaves out"
    " something that matters, and a search can't solve it. Write its model as a tabular.Game."
)


class Found(NamedTuple):
    """The state after the last of `turns` is the end of the game."""

    turns: list[Turn]
    rows: list[tuple[int, int, int, float, float]]  # of a model's transitions
    spaces: SeenSpaces


def search(env: gym.Env, most: int, seconds: float | None) -> Found:
    """Raise `SpaceError` if the game is too large, and `ModelError` if it has chance or hidden information."""
    started, limit, spaces = time.monotonic(), seconds or math.inf, SeenSpaces.of(env)
    too_large = SpaceError(f"The game has more than {most:,} positions, which is too many to search.")
    too_slow = SpaceError(f"The game has too many positions to search in {limit:.3g} s.")
    if isinstance(env.unwrapped, SelfPlay) and survey(env.unwrapped).hides_information:
        raise ModelError("The game has hidden information, so a best strategy may have to be random.")
    _check_against_random_games(env, {})
    if has_more_positions(env, most, started + _SIZING_SHARE * limit):
        raise too_slow if time.monotonic() > started + _SIZING_SHARE * limit else too_large

    method, actions = mask_method(env), [spaces.action(index) for index in range(spaces.n_actions)]
    turns, lines = [deepcopy(turn_of(*env.reset(seed=0), method))], [list[Any]()]
    states, rows, results = {turns[0].key(): 0}, [], dict[Hashable, Hashable]()
    for state, turn in enumerate(turns):  # which grows on the way
        if len(turns) > most or time.monotonic() > started + limit:
            raise too_large if len(turns) > most else too_slow
        for index in range(len(actions)) if turn.mask is None else np.flatnonzero(spaces.flat_mask(turn.mask)).tolist():
            line = [*lines[state], actions[index]]
            observation, reward, terminated, truncated, info = _play(env, line)
            after = turn_of(observation, info, method)
            key = None if terminated or truncated else after.key()
            if key is not None and key not in states:
                states[key] = len(turns)
                turns.append(deepcopy(after))
                lines.append(line)
            rows.append((state, index, states.get(key, -1), 1.0, float(reward)))
            if not truncated:
                results[turn.key(), np.asarray(actions[index]).tobytes()] = key, float(reward)
    _check_against_random_games(env, results)
    return Found(turns, [(*row[:2], row[2] % (len(turns) + 1), *row[3:]) for row in rows], spaces)


def _play(env: gym.Env, line: list[Any]) -> Any:
    """Return the result of its last move."""
    env.reset(seed=0)
    *moves, last = line
    for action in moves:
        if any(env.step(action)[2:4]):
            raise ModelError(_CHANCE)
    return env.step(last)


def _check_against_random_games(env: gym.Env, results: dict[Hashable, Hashable]) -> None:
    """Each has another seed. A time limit is no part of the model."""
    for move in islice(random_moves(env), _CHECKED_MOVES):
        start = move.turn.key()
        result = None if move.terminated else move.after.key(), move.reward
        if not move.number and results.setdefault("start", start) != start:
            raise ModelError("The game's first position depends on its seed, so a search can't solve it.")
        if not move.truncated and results.setdefault((start, np.asarray(move.action).tobytes()), result) != result:
            raise ModelError(_CHANCE)
