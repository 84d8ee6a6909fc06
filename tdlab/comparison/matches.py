"""Two players of a game against each other, in both seats."""

import time
from collections.abc import Iterable, Sequence
from itertools import chain
from statistics import fmean
from typing import Any

import gymnasium as gym

from tdlab.comparison.contestant import Contestant, Outcome, playing
from tdlab.comparison.paired import Limits, compare_sides
from tdlab.envs.two_players import SEATS, AgainstOpponent
from tdlab.evaluation.episodes import Episode, play_episode, with_masks

Round = tuple[Episode, Episode]
"""A player's games from one seed, in the first seat and in the second."""


class AsOpponent:
    """A policy, with the methods of a heuristic's `Player`."""

    def __init__(self, policy: Any) -> None:
        self._act, self.reset = with_masks(policy).act, getattr(policy, "reset", lambda: None)

    def act(self, observation: Any, *, mask: Any = None, info: Any = None) -> Any:
        return self._act(observation, **({} if mask is None else {"mask": mask}))


class Board:
    """`env` is a factory's, which has an opponent. A game is cut short after `cap` moves of one player."""

    def __init__(self, env: gym.Env, cap: int) -> None:
        self.env, self.cap, self._seats = env, cap, seats_of(env)

    def round(self, player: Any, opponent: Any, seed: int, opening: int = 0) -> Round:
        """An `opponent` of None moves at random. Both games begin with the same `opening` of random moves."""
        seats, games = self._seats, []
        try:
            for seat in 0, 1:
                seats.opponent, seats.seat, seats.opening = opponent, seat, opening
                games.append(play_episode(player, self.env, seed, self.cap))
        finally:
            seats.opponent, seats.seat, seats.opening = None, None, 0
        return games[0], games[1]

    def match(
        self, player: Any, opponents: Sequence[Any], seeds: Iterable[int], seconds: float, opening: int = 0
    ) -> list[Round]:
        """A round for each seed, against the opponents in turn. Slow players get as many as fit in the `seconds`."""
        rounds, deadline = list[Round](), time.monotonic() + seconds
        for number, seed in enumerate(seeds):
            rounds.append(self.round(player, opponents[number % len(opponents)], seed, opening))
            if time.monotonic() > deadline:
                break
        return rounds


def seats_of(env: Any) -> AgainstOpponent:
    while not isinstance(env, AgainstOpponent):
        env = env.env
    return env


def record_of(rounds: Sequence[Round]) -> dict[str, Any]:
    """The mean `return`, the `games` in each seat, and by seat the shares of `wins`, `draws` and `losses`."""
    record: dict[str, Any] = {"return": fmean(game.total for game in chain(*rounds)), "games": len(rounds)}
    for seat, games in zip(SEATS, zip(*rounds, strict=True), strict=True):
        signs = [(game.total > 0) - (game.total < 0) for game in games]
        shares = {name: signs.count(sign) / len(games) for name, sign in [("wins", 1), ("draws", 0), ("losses", -1)]}
        record[seat] = shares | {"return": fmean(game.total for game in games)}
    return record


class _Pairing:
    def __init__(self, board: Board, player: Any, opponent: Any, name: str, seeds: list[int]) -> None:
        self._play, self._name, self._seeds = (lambda seed: board.round(player, opponent, seed)), name, seeds
        self.rounds: dict[int, Round] = {}

    def round(self, number: int) -> Round:
        if number not in self.rounds:
            with playing(self._name):
                self.rounds[number] = self._play(self._seeds[number])
        return self.rounds[number]


class _Duelist(Contestant):
    """Its episode is a round, against each of the other side in turn. `sign` is −1 for the pairings' opponent."""

    def __init__(self, pairings: Sequence[_Pairing], sign: int, cap: int) -> None:
        self._pairings, self._sign, self.cap, self.is_deterministic, self._outcomes = pairings, sign, cap, False, {}

    def repeats(self) -> bool:
        return True

    def _play(self, number: int) -> Outcome:
        games = self._pairings[number % len(self._pairings)].round(number)
        total, length = self._sign * fmean(game.total for game in games), sum(len(game.rewards) for game in games)
        return Outcome(total + 0.0, length // 2, False, {}, {})


def duel(
    board: Board, ours: Sequence[Any], theirs: Sequence[Any], name: str, seeds: list[int], limits: Limits
) -> dict[str, Any]:
    """What `compare_sides` gives, where the two sides play each other. `name` is that of theirs, for an error."""
    table = [[_Pairing(board, player, opponent, name, seeds) for opponent in theirs] for player in ours]
    sides = (
        [_Duelist(row, 1, board.cap) for row in table],
        [_Duelist(each, -1, board.cap) for each in zip(*table, strict=True)],
    )
    found = compare_sides(*sides, limits)
    rounds = [each for pairing in chain(*table) for each in pairing.rounds.values()]
    is_repeated = all(game.is_like(first) for each in rounds for game, first in zip(each, rounds[0], strict=True))
    return found | {"match": record_of(rounds), "repeated": is_repeated}
