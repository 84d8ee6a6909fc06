"""A game's model, its exact solution, and how much any policy loses to the opponent who knows it best."""

import inspect
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from tabular.arrays.names import first_number
from tabular.arrays.tables import NO_ACTION, Floats, Indices
from tabular.environment import MDPEnv
from tabular.errors import ModelError, NotConvergedWarning, number_between, warn, whole_number
from tabular.games.minimax import TIE, Iterated, Progress, has_cycles, minimax
from tabular.games.random_play import Turn
from tabular.games.search import Found, search
from tabular.games.self_play import as_self_play
from tabular.model.mdp import MDP, require_mdp
from tabular.model.wrappers import require_unwrapped
from tabular.planners.policy_evaluation import pair_probabilities
from tabular.players import PLAYER
from tabular.policy import Policy, arrays_of_table

MAX_POSITIONS = 1_000_000
_TOLERANCE, _MOST_ITERATIONS = 1e-9, 100_000


class Exploitability(NamedTuple):
    """What a policy returns against the best reply to it. Each pair has the first player's seat, and then the other."""

    exploitability: (
        float  # the mean of `losses`; 0 only for a policy that no opponent can beat by more than the game does
    )
    losses: tuple[float, float]  # the game's value in that seat, less the worst return
    worst_returns: tuple[float, float]


class Game:
    """A turn-based, zero-sum game of two players who see the whole position.

    `mdp` has the positions, the moves, any chance, and the rewards of the first player. `player` says who moves in each
    state, 0 or 1, as a function of the state's name or as a list. A player may move several times in a row.
    """

    def __init__(self, mdp: MDP, player: Callable[[Any], int] | Iterable[int]) -> None:
        require_mdp(mdp)
        if mdp.horizon:
            raise ModelError("A game has no horizon. Put the number of moves in the state, and end the game by it.")
        if callable(player):
            player = [0 if ended else player(name) for name, ended in zip(mdp.states, mdp.terminal, strict=True)]
        players = list(player) if isinstance(player, Iterable) else []
        if len(players) != mdp.n_states or any(np.ndim(each) or each not in (0, 1) for each in players):
            raise ModelError(f"player must give 0 or 1 for each of the {mdp.n_states:,} states.")
        self.mdp = mdp
        self.player: NDArray[np.int8] = np.array(players, np.int8)
        self._signs: Floats = np.where(self.player, -1.0, 1.0)
        self._found: Found | None = None

    @classmethod
    def from_env(
        cls, env: Any, gamma: float | None = None, *, max_positions: int = MAX_POSITIONS, seconds: float | None = None
    ) -> Self:
        """Return the model of a PettingZoo game without chance, by trying every move in every position.

        It raises `ModelError` if random games show chance or hidden information, or if the search would pass
        `max_positions` or `seconds`. Positions are told apart by the observation, its mask and who moves. A time limit
        is ignored, and `gamma` is 1 by default. The environment of a `Game` gives that game.
        """
        env = as_self_play(env)
        if isinstance(env.unwrapped, GameEnv):
            require_unwrapped(env)
            return cls(env.unwrapped.model.mdp.replace(gamma=gamma), env.unwrapped.model.player)
        found = search(env, whole_number("max_positions", max_positions, 1), seconds)
        names = {"states": range(len(found.turns) + 1), "actions": range(found.spaces.n_actions)}
        mdp = MDP.from_transitions(found.rows, 1.0 if gamma is None else gamma, start=0, **names)  # type: ignore[arg-type]
        game = cls(mdp, [*(turn.player for turn in found.turns), 0])
        game._found = found
        return game

    def env(self) -> "GameEnv":
        """Return an environment for self-play. Its observations and actions are those of `MDPEnv`."""
        return GameEnv(self)

    def solve(
        self, *, tol: float = _TOLERANCE, max_iterations: int = _MOST_ITERATIONS, progress: Progress | None = None
    ) -> "GameSolution":
        """Return the values under best play by both. Without a discount, a game that never ends is worth its rewards.

        Where no position can come again, of equally good moves it takes the best against random play.
        """
        tol, mdp = number_between("tol", tol, 0, np.inf), self.mdp
        found = minimax(mdp, self._signs, tol, whole_number("max_iterations", max_iterations, 1), progress=progress)
        converged = (found.residuals[-1] if found.error_bound is None else found.error_bound) <= tol
        if not converged:
            warn(f"The game's values still changed after {max_iterations:,} iterations.", NotConvergedWarning)
        pairs = self._hardest_to_answer(found) if converged and not has_cycles(mdp) else found.pairs
        q, start = mdp.by_action(found.q, -np.inf), float(mdp.start @ found.values)
        return GameSolution(
            self, found.values, q, mdp.action[pairs], start, found.error_bound, converged, found.residuals
        )

    def _hardest_to_answer(self, found: Iterated) -> NDArray[np.intp]:
        mdp = self.mdp
        is_optimal = found.q >= found.q[found.pairs][mdp.state_of] - TIE * np.abs(found.q).max()
        uniform = pair_probabilities(mdp, "uniform")
        first, second = (
            minimax(mdp, self._signs, 0, _MOST_ITERATIONS, allowed=is_optimal, following=(self.player != seat, uniform))
            for seat in (0, 1)
        )
        return np.where(self.player == 0, first.pairs, second.pairs)

    @cached_property
    def value(self) -> float:
        """What the first player returns from the start, under best play by both."""
        return float(self.mdp.start @ minimax(self.mdp, self._signs, _TOLERANCE, _MOST_ITERATIONS).values)

    def exploitability(self, policy: Any) -> Exploitability:
        """Return how far a policy falls short of the game's value, against the opponent who is best against it.

        `policy` has `act`, or is a function of the observation, and is given the `mask` if it takes one. It is asked
        once in each position that it can meet. A random one is "uniform", or has probabilities by state and action.
        """
        worst = []
        for seat, sign in enumerate((1, -1)):
            is_asked = callable(getattr(policy, "act", policy))
            weights = self._choices(policy, seat) if is_asked else pair_probabilities(self.mdp, policy)
            reply = minimax(
                self.mdp, self._signs, _TOLERANCE, _MOST_ITERATIONS, following=(self.player == seat, weights)
            )
            worst.append(sign * float(self.mdp.start @ reply.values) + 0.0)
        slack = 1e3 * _TOLERANCE * self.mdp.largest_reward
        first, second = (each if each > slack else 0.0 for each in (self.value - worst[0], -self.value - worst[1]))
        return Exploitability((first + second) / 2, (first, second), (worst[0], worst[1]))

    def _choices(self, policy: Any, seat: int) -> Floats:
        """Return 1 for the pair that it chooses in each state that any opponent can lead it to."""
        mdp, act = self.mdp, getattr(policy, "act", policy)
        takes_mask, weights = "mask" in inspect.signature(act).parameters, (mdp.action == NO_ACTION).astype(float)
        waiting = np.flatnonzero(mdp.start).tolist()
        reached = set(waiting)
        for state in waiting:  # which grows on the way
            first, last = mdp.first_pair[state : state + 2].tolist()
            if self.player[state] == seat and not mdp.terminal[state]:
                observation, mask, _ = deepcopy(self._turn(state))
                first = self._pair(
                    state, act(observation, **({"mask": mask} if takes_mask and mask is not None else {}))
                )
                weights[first], last = 1.0, first + 1
            new = set(mdp.matrix.indices[mdp.matrix.indptr[first] : mdp.matrix.indptr[last]].tolist()) - reached
            reached |= new
            waiting += sorted(new)
        return np.asarray(weights)

    def _turn(self, state: int) -> Turn:
        if self._found:
            return self._found.turns[state]
        return Turn(first_number(self.mdp.states) + state, self.mdp.legal[state].astype(np.int8), self.player[state])

    def _pair(self, state: int, action: Any) -> int:
        index = self._action_numbers.get(_as_key(action))
        pair = None if index is None else self.mdp.find_pair(state, index)
        if pair is None:
            seen = " ".join(repr(self._turn(state).observation).split())
            raise ModelError(f"The policy chose {action!r:.100}, which is no legal move in the position {seen:.300}.")
        return pair

    @cached_property
    def _action_numbers(self) -> dict[Any, int]:
        first, count = first_number(self.mdp.actions), self.mdp.n_actions
        actions = map(self._found.spaces.action, range(count)) if self._found else range(first, first + count)
        return {_as_key(action): index for index, action in enumerate(actions)}

    def __repr__(self) -> str:
        return f"Game({self.mdp.n_states:,} states, {self.mdp.n_actions:,} actions, gamma={self.mdp.gamma})"


def _as_key(action: Any) -> Any:
    if isinstance(action, dict | tuple):
        return tuple(
            each for part in (action.values() if isinstance(action, dict) else action) for each in _as_key(part)
        )
    return tuple(np.ravel(action).tolist())


@dataclass(frozen=True, eq=False, repr=False)
class GameSolution:
    """A game's values and best moves.

    Attributes:
        game: The game.
        values: What the first player returns from each state.
        q: What the player who moves returns, by state and action, with −inf for an illegal move.
        policy: The position of each state's best action, or −1 where the game is over.
        start_value: What the first player returns from the start.
        error_bound: The most by which a value is wrong. It is None where chance repeats positions with no discount.
        converged: Whether the values settled.
        residuals: The largest change of a value in each iteration.
    """

    game: Game
    values: Floats
    q: Floats
    policy: Indices
    start_value: float
    error_bound: float | None
    converged: bool
    residuals: list[float]
    method: str = field(default="minimax value iteration", init=False)

    @property
    def iterations(self) -> int:
        """The number of sweeps over the states."""
        return len(self.residuals)

    def to_policy(self) -> Policy:
        """Return the best moves as a policy for either player, which takes the environment's observations."""
        mdp, found = self.game.mdp, self.game._found
        if found is None:
            arrays = {"first_pair": mdp.first_pair, "action": mdp.action, "policy": self.policy[None]}
            return Policy(mdp.states, mdp.actions, arrays | {"q": self.q[mdp.state_of, mdp.action]})
        spaces = found.spaces.frozen()
        rows = [spaces.admit(turn.observation) for turn in found.turns]
        q, actions = np.zeros((spaces.n_states, mdp.n_actions)), np.zeros(spaces.n_states, np.int32)
        q[rows], actions[rows] = self.q[:-1], self.policy[:-1]
        arrays = arrays_of_table(q, np.isfinite(q), actions)
        return Policy(spaces.state_names, spaces.action_names, arrays, spaces, masked=spaces.masked)

    def __repr__(self) -> str:
        return f"GameSolution(start_value={self.start_value:.6g}, {self.iterations:,} iterations)"


class GameEnv(gym.Env[int, int]):
    """A `Game` as an environment in which one agent moves for both players, as in `SelfPlay`."""

    metadata = {"render_modes": [], "self_play": True}  # noqa: RUF012

    def __init__(self, model: Game) -> None:
        self.model, self._inner = model, MDPEnv(model.mdp)
        self.observation_space, self.action_space = self._inner.observation_space, self._inner.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[int, dict[str, Any]]:
        """Start a game."""
        state, info = self._inner.reset(seed=seed)
        return state, self._with_player(state, info)

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        """Make the move of the player whose turn it is. The reward is the first player's."""
        state, reward, terminated, truncated, info = self._inner.step(action)
        return state, reward, terminated, truncated, self._with_player(state, info)

    def _with_player(self, state: int, info: dict[str, Any]) -> dict[str, Any]:
        return info | {PLAYER: int(self.model.player[state - first_number(self.model.mdp.states)])}
