"""A PettingZoo game as a Gymnasium environment in which one agent moves for both players."""

from typing import Any

import gymnasium as gym
import numpy as np

from tabular.errors import ModelError
from tabular.masks import MASK, find_mask
from tabular.players import PLAYER, is_game

_CHECKING = ("OrderEnforcingWrapper", "AssertOutOfBoundsWrapper", "TerminateIllegalWrapper")
_SUM_TOLERANCE = 1e-5  # of the size of a game's rewards
SIMULTANEOUS = (
    "The players of this game move at the same time. Its best strategy is then often a random one, which self-play with"
    " greedy policies can't find. Train against a fixed opponent, in a Gymnasium environment that moves for that one."
)


def is_pettingzoo(env: Any) -> bool:
    """Return whether it has either of PettingZoo's interfaces. Nothing is imported."""
    return not isinstance(env, gym.Env | type) and hasattr(env, "possible_agents") and hasattr(env, "step")


class SelfPlay(gym.Env[Any, Any]):
    """A turn-based, zero-sum game of two players with PettingZoo's AEC interface, for `TDControl` or `dqn.DQN`.

    An observation is that of the player who is to move, and `info["tdlab.player"]` is that one's position in `players`.
    The reward is the first player's: half of what it got in that step less what the other got. A game whose rewards
    don't add up to 0 by its end raises `ModelError`.

    `game` is the environment without PettingZoo's wrappers that check a move, which take most of a step's time.
    """

    def __init__(self, game: Any) -> None:
        _require_two_players_in_turn(game)
        while type(game).__name__ in _CHECKING and type(game).__module__.startswith("pettingzoo."):
            game = game.env
        self.game, self.players = game, list(game.possible_agents)
        self.observation_space, self.action_space = (_shared_space(game, name) for name in ("observation", "action"))
        self.metadata = {**getattr(game, "metadata", {}), "self_play": True}
        self.render_mode = getattr(game, "render_mode", None)
        self._totals, self._size = [0.0, 0.0], 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a game."""
        self.game.reset(seed=seed, options=options)
        self._totals, self._size = [0.0, 0.0], 0.0
        self._take_rewards()
        observation, terminated, truncated, info = self._next_turn()
        if terminated or truncated:
            raise ModelError("The game was over at its reset, before any move. Let reset deal again in that case.")
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Make the move of the player whose turn it is."""
        self.game.step(action)
        reward = self._take_rewards()
        observation, terminated, truncated, info = self._next_turn()
        if terminated or truncated:
            if abs(sum(self._totals)) > _SUM_TOLERANCE * self._size and (terminated or not reward):
                raise ModelError(self._not_zero_sum())
            if not self._size and any(getattr(self.game, "_cumulative_rewards", {}).values()):
                raise ModelError(
                    "This game pays into _cumulative_rewards alone. Put each step's rewards in self.rewards too, as"
                    " PettingZoo's interface asks."
                )
            mask = find_mask(observation, info, None)
            if truncated and mask is not None and not np.any(mask):  # a value is still wanted for this position
                info[MASK] = np.ones_like(mask)
        return observation, reward, terminated, truncated, info

    def _take_rewards(self) -> float:
        rewards = self.game.rewards
        first, second = float(rewards.get(self.players[0], 0)), float(rewards.get(self.players[1], 0))
        if first or second:
            self._totals = [self._totals[0] + first, self._totals[1] + second]
            self._size += abs(first) + abs(second)
        return (first - second) / 2

    def _next_turn(self) -> tuple[Any, bool, bool, dict[str, Any]]:
        """A player who is out of the game takes the last, empty step that PettingZoo asks for. The other goes on."""
        game = self.game
        for _ in self.players:
            terminated = [game.terminations.get(name, True) for name in self.players]
            is_out = [done or game.truncations.get(name) for name, done in zip(self.players, terminated, strict=True)]
            name = game.agent_selection
            if all(is_out) or not is_out[self.players.index(name)]:
                break
            game.step(None)
        info = {**game.infos.get(name, {}), PLAYER: self.players.index(name)}
        return game.observe(name), all(terminated), all(is_out) and not all(terminated), info

    def _not_zero_sum(self) -> str:
        paid = " and ".join(f"{name} {total:g}" for name, total in zip(self.players, self._totals, strict=True))
        return (
            f"The rewards of this game don't sum to zero: one game paid {paid}. Self-play takes one player's gain for"
            " the other's loss. Pay a win 1, a loss -1 and a draw 0, and mask illegal moves in place of a penalty."
        )

    def render(self) -> Any:
        """Return what the game renders."""
        return self.game.render()

    def close(self) -> None:
        """Close the game."""
        self.game.close()


def as_self_play(env: Any) -> gym.Env:
    """Return a PettingZoo environment as `SelfPlay`, or one that is such a view already as it is."""
    if isinstance(env, gym.Env) and is_game(env):
        return env
    return SelfPlay(env)


def _require_two_players_in_turn(game: Any) -> None:
    if not is_pettingzoo(game):
        raise ModelError(f"A game needs PettingZoo's AEC interface, as tictactoe_v3.env() has, and not {game!r:.100}.")
    names = list(game.possible_agents)
    if len(names) != 2:
        raise ModelError(
            f"This game has {len(names)} player{'s' * (len(names) != 1)}, and self-play needs two. Set it up for"
            " two, or train one player in a Gymnasium environment that moves the others."
        )
    if not hasattr(game, "observe"):  # PettingZoo's parallel interface
        raise ModelError(f"{SIMULTANEOUS} If they move in turns, give the game's AEC environment.")
    if getattr(game, "metadata", {}).get("is_parallelizable"):
        raise ModelError(f'{SIMULTANEOUS} If they move in turns, set metadata["is_parallelizable"] to False.')


def _shared_space(game: Any, what: str) -> Any:
    first, second = map(getattr(game, f"{what}_space"), game.possible_agents)
    if first != second:
        raise ModelError(
            f"One policy plays both sides, so the players need the same {what} space, and they have {first!s:.200} and"
            f" {second!s:.200}. Pad the smaller one, and mask any actions that a player lacks."
        )
    return first
