"""What some random games show: whether a player sees all, whether moves are simultaneous, and how large a game is."""

import time
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from itertools import count, islice
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from tabular.errors import ModelError
from tabular.games.self_play import SIMULTANEOUS, SelfPlay
from tabular.masks import MASK, find_mask, mask_method
from tabular.players import PLAYER

_SURVEYED_MOVES, _SURVEY_SECONDS, _LONGEST_GAME = 3_000, 1.0, 1_000
_LEAST_UNSEEN_MOVES = 5
_COUNTED_DEPTH = 30


class Turn(NamedTuple):
    """A position in which a player is to move."""

    observation: Any
    mask: Any
    player: int

    def key(self) -> Hashable:
        return self.player, _key(self.observation), _key(self.mask)


class Move(NamedTuple):
    number: int  # in its game, from 0
    turn: Turn
    action: Any
    reward: float
    after: Turn
    terminated: bool
    truncated: bool


def _key(value: Any, *, without: str = "") -> Hashable:
    if isinstance(value, Mapping):
        return tuple(_key(part) for name, part in value.items() if name != without)
    if isinstance(value, tuple | list):
        return tuple(map(_key, value))
    return None if value is None else np.asarray(value).tobytes()


def turn_of(observation: Any, info: Mapping[str, Any], method: Any = None) -> Turn:
    return Turn(observation, find_mask(observation, info, method), int(info[PLAYER]))


def random_moves(env: gym.Env, longest: int = _LONGEST_GAME) -> Iterator[Move]:
    """Yield the moves of one game after another, each with a seed of its own. A game is left after `longest`."""
    rng, space, method = np.random.default_rng(0), deepcopy(env.action_space), mask_method(env)
    space.seed(0)
    for seed in count():
        turn = _copied(turn_of(*env.reset(seed=seed), method))
        for number in range(longest):
            action = _any_action(space, turn.mask, rng)
            observation, reward, terminated, truncated, info = env.step(action)
            after = _copied(turn_of(observation, info, method))
            yield Move(number, turn, action, float(reward), after, terminated, truncated)
            if terminated or truncated:
                break
            turn = after


def _copied(value: Any) -> Any:
    """An environment may reuse its arrays. This takes a third of the time of `deepcopy`."""
    if isinstance(value, Turn):
        return Turn(_copied(value.observation), _copied(value.mask), value.player)
    if isinstance(value, dict):
        return {name: _copied(part) for name, part in value.items()}
    return value.copy() if isinstance(value, np.ndarray) else deepcopy(value)


def _any_action(space: Any, mask: Any, rng: np.random.Generator) -> Any:
    if not isinstance(space, gym.spaces.Discrete):
        return space.sample(mask if isinstance(mask, tuple | dict) else None)
    legal = np.arange(space.n) if mask is None else np.flatnonzero(mask)
    if not len(legal):
        raise ModelError("A player is to move, but the mask allows no action. End the game there, or allow a pass.")
    return int(space.start + legal[int(rng.random() * len(legal))])


class Survey(NamedTuple):
    hides_information: bool  # what one player sees doesn't settle what the other does
    hides_the_turn: bool  # a move in one observation wins for one player, and loses for the other


def survey(env: SelfPlay) -> Survey:
    """Raise `ModelError` for a game in which players move at the same time, or whose rewards don't sum to zero."""
    watched, deadline = _BothViews(env), time.monotonic() + _SURVEY_SECONDS
    results = defaultdict[Hashable, set[tuple[int, bool]]](set)  # who made a last move, and whether it won
    moves, unseen = Counter[int](), Counter[int]()
    for move in islice(random_moves(watched), _SURVEYED_MOVES):
        mover, is_over = move.turn.player, move.terminated or move.truncated
        moves[mover] += 1
        unseen[mover] += not (watched.has_changed or is_over or move.reward) and move.after.player != mover
        if move.terminated and move.reward:
            results[move.turn.key()[1:], _key(move.action)].add((mover, (move.reward > 0) != mover))  # type: ignore[index]
        if is_over and time.monotonic() > deadline:
            break
    if any(unseen[player] == total >= _LEAST_UNSEEN_MOVES for player, total in moves.items()):
        raise ModelError(f"{SIMULTANEOUS} If they move in turns, show each move in the observations.")
    is_certain = not watched.disagree and all(len(each) == len(dict(each)) for each in results.values())
    return Survey(watched.disagree, is_certain and any(len(set(dict(each).values())) > 1 for each in results.values()))


class _BothViews(gym.Wrapper):
    """Looks at each position as both players see it, without their masks."""

    env: SelfPlay

    def __init__(self, env: SelfPlay) -> None:
        super().__init__(env)
        self.disagree, self.has_changed = False, True
        self._views, self._others = list[Hashable](), dict[Hashable, Hashable]()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        first = self.env.reset(seed=seed, options=options)
        self._look(first[1][PLAYER])
        return first

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        if not (outcome[2] or outcome[3]):
            self._look(outcome[4][PLAYER])
        return outcome

    def _look(self, mover: int) -> None:
        with suppress(Exception):  # a game may answer only for the player whose turn it is
            views = [_key(self.env.game.observe(name), without=MASK) for name in self.env.players]
            self.has_changed, self._views = views != self._views, views
            self.disagree |= self._others.setdefault((mover, views[mover]), views[1 - mover]) != views[1 - mover]


def has_more_positions(env: gym.Env, most: int, deadline: float) -> bool:
    """Return whether random games repeat too few positions at some depth for there to be only `most`.

    Among n draws from N positions, about n² / 2N pairs are equal. It is also true once `time.monotonic` is past the
    `deadline`.
    """
    seen, games = defaultdict[int, Counter[Hashable]](Counter), 0
    for move in random_moves(env, _COUNTED_DEPTH):
        games += not move.number
        if games**2 > 12 * most:
            break
        if time.monotonic() > deadline:
            return True
        seen[move.number][hash(move.turn.key())] += 1
    pairs = ((each.total() ** 2, sum(n * (n - 1) for n in each.values())) for each in seen.values())
    return any(everything > most * (equal + 4) for everything, equal in pairs)
