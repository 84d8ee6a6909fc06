"""Making a game of two players, and seeing it from one seat while an opponent moves in the other."""

import importlib
import pkgutil
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np

from dqn.spaces.actions import MASK, PLAYER, action_decoder, allowed_by, describe_actions, find_mask, mask_method
from tdlab.errors import TdlabError, did_you_mean, in_words, library_errors, needs_extra

SEATS = "first", "second"
_CLASSIC = "pettingzoo.classic"
_POINTS_ON_A_CONTINUOUS_AXIS = 5
_OPPONENT_BRANCH = 1  # of an episode's seed


def is_pettingzoos_own(env_id: str) -> bool:
    """Whether making it runs no code but PettingZoo's."""
    return bool(re.fullmatch(rf"{_CLASSIC}\.\w+_v\d+|\w+/\w+-v\d+", env_id))


def game_maker(env_id: str) -> Callable[..., Any]:
    """For a module with `env`, such as pettingzoo.classic.tictactoe_v3, or an id of PettingZoo's registry."""
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if "/" in env_id:
                return partial(importlib.import_module("pettingzoo").make, "aec", env_id)
            maker = getattr(importlib.import_module(env_id), "env", None)
    except Exception as error:
        raise _import_failure(env_id, error) from error
    if not callable(maker):
        raise TdlabError(f"The module {env_id} has no function env. Name your class or function: env.id={env_id}:NAME")
    return cast(Callable[..., Any], maker)


def _import_failure(env_id: str, error: Exception) -> TdlabError:
    missing = error.name or "" if isinstance(error, ModuleNotFoundError) else None
    if missing is None:
        return TdlabError(f"Can't import {env_id!r} for env.id. {in_words(error)}")
    if missing in ("pettingzoo", "pygame"):
        return needs_extra(env_id, "games")
    if not f"{env_id}.".startswith(f"{missing}."):
        return TdlabError(f"{env_id} needs the package {missing}. Run: pip install {missing}")
    try:
        names = [each.name for each in pkgutil.iter_modules(importlib.import_module(_CLASSIC).__path__)]
    except ImportError:
        names = []
    nearest = did_you_mean(env_id.rpartition(".")[2], [each for each in names if "_v" in each])
    nearest = nearest.replace("'", f"'{_CLASSIC}.", 1)
    return TdlabError(f"Unknown game {env_id!r}.{nearest} For your own, use env.id=my_module:MyGame.")


def in_self_play(made: Any) -> Any:
    """A PettingZoo environment as a Gymnasium one in which an agent moves for both. Any other is left as it is."""
    if isinstance(made, gym.Env | type) or not hasattr(made, "possible_agents"):
        return made
    import tabular

    with library_errors():
        return tabular.SelfPlay(made)


def player_names(env: gym.Env) -> list[str]:
    return list(map(str, getattr(env.unwrapped, "players", SEATS)))


class AgainstOpponent(gym.Wrapper):
    """A step is one player's move and the opponent's answers, with that player's reward.

    Until `opponent` and `seat` are set, the opponent moves at random, and each episode's seed decides the seat. The
    first `opening` moves of a game are random for both.
    """

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.metadata = {**env.metadata, "self_play": False}
        self.opponent: Any = None  # with `reset()` and `act(observation, mask=, info=)`
        self.seat: int | None = None
        self.opening, self._method = 0, mask_method(env)
        self._random_move = random_mover(env.action_space)
        self._rng, self._seat = np.random.default_rng(0), 0
        self._before_a_move: tuple[Any, ...] = (None, 0.0, False, False, {})

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if seed is not None:
            self._rng = np.random.default_rng([seed, _OPPONENT_BRANCH])
        drawn = int(self._rng.random() < 0.5)
        self._seat = drawn if self.seat is None else self.seat
        if self.opponent:
            self.opponent.reset()
        observation, info = self.env.reset(seed=seed, options=options)
        self._before_a_move = first = self._answered((observation, 0.0, False, False, info), self.opening)
        observation, _, terminated, truncated, info = first
        mask = self._mask(first) if terminated or truncated else None  # then the first step only reports the end
        return observation, info if mask is None else info | {MASK: np.ones_like(mask)}

    def step(self, action: Any) -> Any:
        earlier, self._before_a_move = self._before_a_move, (None, 0.0, False, False, {})
        if earlier[2] or earlier[3]:
            return earlier
        observation, reward, *rest = self._answered(self.env.step(action), 0)
        return observation, earlier[1] + reward, *rest

    def _answered(self, outcome: Any, at_random: int) -> tuple[Any, ...]:
        """The outcome at the player's next turn, with its rewards since."""
        total = float(outcome[1])
        while not (outcome[2] or outcome[3]) and (at_random > 0 or outcome[4][PLAYER] != self._seat):
            mask = self._mask(outcome)
            if at_random > 0 or self.opponent is None:
                action = self._random_move(mask, self._rng)
            else:
                action = self.opponent.act(outcome[0], mask=mask, info=_own_info(outcome[4]))
            outcome, at_random = self.env.step(action), at_random - 1
            total += float(outcome[1])
        return outcome[0], 0.0 - total if self._seat else total, outcome[2], outcome[3], _own_info(outcome[4])

    def _mask(self, outcome: Any) -> Any:
        return find_mask(outcome[0], outcome[4], self._method)


def _own_info(info: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in info.items() if key != PLAYER}


def random_mover(space: gym.Space) -> Callable[[Any, np.random.Generator], Any]:
    """A function that draws any action that a mask allows."""
    actions = describe_actions(space, _POINTS_ON_A_CONTINUOUS_AXIS)
    decode, everything = action_decoder(actions), np.arange(actions["n"])

    def move(mask: Any, rng: np.random.Generator) -> Any:
        legal = everything if mask is None else np.flatnonzero(allowed_by(actions, mask))
        return decode(int(legal[int(rng.random() * len(legal))]))

    return move
