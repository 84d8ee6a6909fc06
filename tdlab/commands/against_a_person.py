"""`tdlab play --human`."""

import argparse
import secrets
from collections import Counter
from contextlib import suppress
from typing import Any

from tdlab.commands.opened import OpenedRun
from tdlab.comparison.matches import AsOpponent, seats_of
from tdlab.config.schema import DEFAULT_CAP
from tdlab.console.person import HasLeftError, Person, move_in_words
from tdlab.envs.two_players import player_names
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import episode_seeds, play


class _Announcing(AsOpponent):
    def act(self, observation: Any, *, mask: Any = None, info: Any = None) -> Any:
        move = super().act(observation, mask=mask)
        print(f"The policy plays {move_in_words(move)}.")
        return move


def run(arguments: argparse.Namespace, opened: OpenedRun) -> None:
    """The seats change after each game. Unless a seed is given, chance differs from one call to the next."""
    envs = opened.envs
    if not envs.config.self_play:
        raise TdlabError(f"--human is for a game of two players, and {arguments.run} is no run of one. Leave it out.")
    with envs() as plain:
        has_text = "ansi" in plain.metadata.get("render_modes", ()) and not envs.config.hidden_information
    if has_text:
        with suppress(TdlabError):  # its maker may take no render_mode
            as_text = envs.with_keys(kwargs=envs.config.kwargs | {"render_mode": "ansi"})
            as_text().close()
            envs = as_text
    seed = secrets.randbits(63) if arguments.seed is None else arguments.seed
    results = Counter[str]()
    with envs() as env:
        seats, person = seats_of(env), Person(env, envs.action_grid)
        seats.opponent = _Announcing(opened.policy)
        try:
            for number, own_seed in enumerate(episode_seeds(seed, arguments.episodes, final=True)):
                seats.seat = ((arguments.seat or 1) - 1 + number) % 2
                print(f"\nGame {number + 1:,}: you are {player_names(env)[seats.seat]}.")
                steps = list(play(person, env, own_seed, opened.cap or DEFAULT_CAP))  # type: ignore[arg-type]
                person.show(_last_view(env, seats.seat, steps[-1].observation))
                total = sum(step.reward for step in steps)
                result = "You win" if total > 0 else "You lose" if total < 0 else "It is a draw"
                results[result] += 1
                print(f"{result}." if total in (-1, 0, 1) else f"{result}, with a return of {total:g}.")
        except HasLeftError:
            print("\nYou left the game.")
    if results.total() > 1:
        print(f"You won {results['You win']:,}, drew {results['It is a draw']:,} and lost {results['You lose']:,}.")


def _last_view(env: Any, seat: int, observed: Any) -> Any:
    """A game's last observation may be the other player's."""
    inner = env.unwrapped
    if hasattr(inner, "game") and inner.observation_space == env.observation_space:
        return inner.game.observe(inner.players[seat])
    return observed
