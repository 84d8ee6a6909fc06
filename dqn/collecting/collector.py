"""Stepping environments, ε-greedily, into a replay buffer.

Actions are chosen for all the environments at once, but their steps are counted and stored one at a time. So a run
can stop at any step, and every interval in steps means the same for any number of environments.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.collecting.exploration import NOT_FINITE, epsilon_greedy
from dqn.collecting.group import Group, Sight
from dqn.collecting.rewards import RewardRange, as_reward
from dqn.collecting.vectorized import Vectorized
from dqn.errors import NonFiniteError
from dqn.jit import specialize
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.rollout import Rollout
from dqn.replay.rows import Rows
from dqn.settings import Settings
from dqn.spaces.actions import action_decoder, allowed_by
from dqn.spaces.observations import Description

Actor = Callable[[Sequence[NDArray]], NDArray[np.float32]]
"""From a batch of observations to their Q-values."""


class Episode(NamedTuple):
    """A finished training episode: the agent's step count at its end, its undiscounted return, and its steps."""

    step: int
    total_reward: float
    length: int


@dataclass(slots=True)
class _Playing:
    """Each episode has a seed of its own, so the environment's state follows from that seed and the actions since."""

    seed: int
    lives: Any = None
    actions: list[int] = field(default_factory=list)
    total_reward: float = 0.0


class Collector:
    def __init__(
        self,
        envs: Group,
        actions: Description,
        rows: Rows,
        store: ReplayBuffer | Rollout,
        settings: Settings,
        seed: np.random.SeedSequence,
    ) -> None:
        self.steps, self.rewards = 0, RewardRange()
        self._envs, self._actions, self._rows, self._store, self._settings = envs, actions, rows, store, settings
        self._decode, self._rng = action_decoder(actions), np.random.default_rng(seed)
        self._playing: dict[int, _Playing] = {}  # by environment; one between episodes has none
        self._launched: dict[int, int] = {}  # the actions whose outcome is still to be stored
        self._q, self._legal = np.zeros((envs.count, actions["n"]), np.float32), rows.masks(rows.current)
        self._draws, self._choices = np.zeros(envs.count), np.zeros(envs.count, np.int64)
        self._choose = specialize(epsilon_greedy, self._q, self._legal, 0.0, self._draws, self._choices)

    def step(self, actor: Actor, epsilon: float) -> Episode | None:
        """Store one step. Returns the episode if it ends there."""
        self.steps += 1
        while not self._launched:
            self._launch(actor, epsilon)
        number = next(iter(self._launched))
        action, episode, settings = self._launched.pop(number), self._playing[number], self._settings
        sight, given, terminated, truncated = self._envs.outcome(number)
        reward, start = as_reward(given), self._rows.current[number].copy()
        legal = None if sight[1] is None else self._allowed(sight, ended=terminated or truncated)
        end = self._rows.write(number, sight[0], legal)
        episode.actions.append(action)
        episode.total_reward += reward

        if (limit := settings.reward_clip) is not None:
            reward = min(max(reward, -limit), limit)
        final = terminated or (settings.life_loss_ends and _lose_life(episode, sight))
        self.rewards.see(reward, final, len(episode.actions))
        self._store.add(start, action, reward, end, final, truncated, stream=number)
        if not (terminated or truncated):
            return None
        del self._playing[number]
        return Episode(self.steps, episode.total_reward, len(episode.actions))

    def _launch(self, actor: Actor, epsilon: float) -> None:
        if len(self._playing) < self._envs.count:
            self._start_episodes()
        draws, rows = self._rng.random(out=self._draws), self._rows
        q = actor(rows.arrays(rows.current)) if max(draws.tolist()) >= epsilon else self._q
        self._choose(q, self._legal, epsilon, draws, self._choices)
        choices, launched, actions = self._choices.tolist(), {}, {}
        if NOT_FINITE in choices:
            raise NonFiniteError("A Q-value is NaN or infinite. Lower lr, or scale the observations and rewards.")
        for number, choice in enumerate(choices):
            if number in self._playing:
                launched[number], actions[number] = choice, self._decode(choice)
        self._envs.launch(actions)
        self._launched = launched

    def _start_episodes(self) -> None:
        idle = (number for number in range(self._envs.count) if number not in self._playing)
        seeds = {number: int(self._rng.integers(2**31)) for number in idle}
        for number, sight in self._envs.reset(seeds).items():
            self._rows.write(number, sight[0], self._allowed(sight, ended=False))
            self._playing[number] = _Playing(seeds[number], _lives(sight) if self._settings.life_loss_ends else None)

    def _allowed(self, sight: Sight, *, ended: bool) -> NDArray[np.bool_] | None:
        """None allows all."""
        if sight[1] is None:
            return None
        if not self._rows.mask_size:
            message = "The environment gave no action mask that fits its actions at its reset, so training has none."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return None
        if (legal := allowed_by(self._actions, sight[1])).any():
            return legal
        if not ended:
            raise ValueError("The action mask allows no action, though the episode goes on. End it, or allow one.")
        return None

    def state_dict(self) -> dict[str, Any]:
        playing = {
            number: {"seed": each.seed, "lives": each.lives, "actions": np.array(each.actions, np.int64)}
            for number, each in self._playing.items()
        }
        return {
            "steps": self.steps,
            "rng": self._rng.bit_generator.state,
            "playing": playing,
            "launched": dict(self._launched),
            "rewards": ([list(pair) for pair in self.rewards.extremes], self.rewards.longest),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """After the rows' and the buffer's. Each environment is brought back by playing its episode again."""
        self.steps, self._rng.bit_generator.state = int(state["steps"]), state["rng"]
        extremes, self.rewards.longest = state["rewards"]
        self.rewards.extremes, self._playing = [list(pair) for pair in extremes], {}
        self._envs.probe()
        for number, stored in state["playing"].items():
            episode = _Playing(stored["seed"], stored["lives"])
            if not isinstance(self._envs, Vectorized) and self._repeats(number, episode, stored["actions"].tolist()):
                self._playing[number] = episode
            else:
                self._store.drop_unfinished(stream=number)
        if len(self._playing) < len(state["playing"]):
            cause = "The environment did not repeat its episode from the same seed and actions."
            cause = "A vector environment can't repeat its episodes." if isinstance(self._envs, Vectorized) else cause
            warnings.warn(f"{cause} Starting a new one.", RuntimeWarning, stacklevel=3)
        self._launched = {number: action for number, action in state["launched"].items() if number in self._playing}
        if self._launched:
            self._envs.launch({number: self._decode(action) for number, action in self._launched.items()})

    def _repeats(self, number: int, episode: _Playing, actions: list[int]) -> bool:
        sight, episode.actions = self._envs.reset({number: episode.seed})[number], actions
        for action in actions:
            self._envs.launch({number: self._decode(action)})
            sight, reward, terminated, truncated = self._envs.outcome(number)
            episode.total_reward += as_reward(reward)
            if terminated or truncated:
                return False
        return self._rows.shows(number, sight[0])


def _lose_life(episode: _Playing, sight: Sight) -> bool:
    """Note the lives left, and say whether they are fewer."""
    before, episode.lives = episode.lives, _lives(sight)
    return before is not None and episode.lives is not None and episode.lives < before


def _lives(sight: Sight) -> int | None:
    try:
        return None if sight[2] is None else int(sight[2])
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f'life_loss_ends needs a whole number as info["lives"], not {sight[2]!r:.100}.') from None
