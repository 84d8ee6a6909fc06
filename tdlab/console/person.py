"""A person who plays a game in the terminal."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from dqn.spaces.actions import MASK, action_decoder, allowed_by, describe_actions

_MOST_LISTED = 60  # legal moves
_QUIT = ("q", "quit", "exit")


class HasLeftError(Exception):
    """The person quit, or the input has ended."""


class Person:
    """A player whose moves are typed. `env` renders as text if it can, and otherwise the observation is shown."""

    masked = True

    def __init__(self, env: gym.Env, grid: Any) -> None:
        self._env, self._actions = env, describe_actions(env.action_space, grid)
        self._decode = action_decoder(self._actions)

    def show(self, observation: Any) -> None:
        text = self._env.render() if self._env.render_mode == "ansi" else None
        print(f"\n{text or observation_in_text(observation, self._env.action_space)}")

    def act(self, observation: Any, *, mask: Any = None) -> Any:
        self.show(observation)
        legal = range(self._actions["n"]) if mask is None else np.flatnonzero(allowed_by(self._actions, mask)).tolist()
        moves = {move_in_words(move): move for move in map(self._decode, legal)}
        listed = ", ".join([*moves][:_MOST_LISTED]) + f" and {len(moves) - _MOST_LISTED:,} more" * (
            len(moves) > _MOST_LISTED
        )
        while True:
            try:
                typed = " ".join(re.split(r"[\s,]+", input(f"Your move ({listed}; q quits): ").strip()))
            except EOFError:
                raise HasLeftError from None
            if typed.lower() in _QUIT:
                raise HasLeftError
            if typed in moves:
                return moves[typed]
            print(f"{typed[:40]!r} is no legal move here.")


def move_in_words(move: Any) -> str:
    if isinstance(move, Mapping | tuple):
        return " ".join(map(move_in_words, move.values() if isinstance(move, Mapping) else move))
    return " ".join(f"{each:.10g}" for each in np.ravel(move).tolist())


def observation_in_text(observation: Any, actions: gym.Space) -> str:
    if isinstance(observation, Mapping):
        parts = {key: observation_in_text(part, actions) for key, part in observation.items() if key != MASK}
        return "\n".join(text if len(parts) == 1 else f"{key}:\n{text}" for key, text in parts.items())
    with suppress(TypeError, ValueError):
        array = np.asarray(observation, float)
        if array.ndim == 3 and array.shape[2] == 2 and np.isin(array, (0, 1)).all() and not array.prod(axis=2).any():
            return _board(array[..., 0] - array[..., 1], actions)
    return (
        np.array2string(np.asarray(observation), threshold=2_000, max_line_width=118)
        if isinstance(observation, np.ndarray)
        else str(observation)
    )


def _board(cells: Any, actions: gym.Space) -> str:
    """PettingZoo's two planes, the player's own first. An action's number stands in its cell, or under its column."""
    first, count = (int(actions.start), int(actions.n)) if isinstance(actions, gym.spaces.Discrete) else (0, 0)
    numbers = (first + np.arange(cells.size)).reshape(cells.shape).astype(str)
    marks = np.where(cells > 0, "X", np.where(cells < 0, "O", numbers if count == cells.size else "."))
    rows = [*marks.tolist(), *[numbers[0].tolist()] * (count == cells.shape[1] < cells.size)]
    width = max(len(mark) for row in rows for mark in row)
    return "\n".join(" ".join(mark.rjust(width + 1) for mark in row) for row in rows) + "\n(you are X)"
