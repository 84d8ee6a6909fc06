"""Turning what an environment answers into stored transitions, whoever steps that environment."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.collecting.reward_scale import RewardScale
from dqn.collecting.rewards import RewardRange, as_reward
from dqn.collecting.vector_env import Outcome, TimeStep
from dqn.errors import SettingError, check_count, check_number
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.store import Store
from dqn.settings import MOST_REPEATS
from dqn.spaces.actions import Grid, action_decoder, allowed_by, describe_actions
from dqn.spaces.observations import Vector, describe_observations, number_flags

Actor = Callable[..., NDArray[np.float32]]
"""From a batch of observations, as one array for each image and then one for the vector, to their Q-values."""


class Episode(NamedTuple):
    """A finished training episode: the agent's step count at its end, its undiscounted return, and its steps."""

    step: int
    total_reward: float
    length: int


@dataclass(slots=True)
class Playing:
    """Each episode has a seed of its own, so the environment's state follows from that seed and the actions since."""

    seed: int
    lives: Any = None
    actions: list[int] = field(default_factory=list)
    total_reward: float = 0.0
    discounted_sum: float = 0.0  # of the rewards so far, with the latest at full weight


class Recorder:
    """What the two sources of transitions share: a `Collector` steps environments, and a `Relay` is told of steps."""

    def __init__(
        self,
        spaces: tuple[gym.Space, gym.Space],
        streams: int,
        first_mask: Callable[[], Any],
        *,
        seed: int | np.random.SeedSequence,
        action_grid: Grid,
        capacity: int,
        normalize_observations: bool | None,
        normalize_rewards: bool,
        exploration_repeat: int,
        cut_traces: bool,
        reward_clip: float | None,
        life_loss_ends: bool,
    ) -> None:
        check_count("capacity", capacity)
        check_count("exploration_repeat", exploration_repeat, most=MOST_REPEATS)
        if reward_clip is not None:
            check_number("reward_clip", reward_clip, zero=False)
        self._reward_clip, self._life_loss_ends, self._cut_traces = reward_clip, life_loss_ends, cut_traces
        self.actions = describe_actions(spaces[1], action_grid)
        observations = describe_observations(spaces[0])
        has_numbers = any(number_flags(observations))
        if normalize_observations and not has_numbers:
            raise SettingError(
                "normalize_observations scales numbers, and here are only images or categories. Turn it off."
            )
        normalize = has_numbers if normalize_observations is None else normalize_observations
        self.encoder = ObservationEncoder(observations, self._mask_size(first_mask()), streams, capacity, normalize)
        self.steps, self.features, self.streams = 0, self.encoder.width, streams
        self.rewards, self.reward_scale = RewardRange(), RewardScale(adaptive=normalize_rewards)
        self._decode, self._rng = action_decoder(self.actions), np.random.default_rng(seed)
        self._store: Store | None = None  # the one that was last checked
        self._gamma = 1.0  # that store's
        self._playing: dict[int, Playing] = {}  # by stream; one between episodes has none

    def _mask_size(self, mask: Any) -> int:
        """The number of actions if the mask fits them, and otherwise 0."""
        with suppress(ValueError):  # `_allowed` warns of what only has a mask's name
            return 0 if mask is None else len(allowed_by(self.actions, mask))
        return 0

    def _connect(self, store: Store) -> None:
        if store.ring.features != self.features or len(store.ring.windows) < self.streams:
            raise SettingError(
                f"The store doesn't fit this collector. It needs {self.features} features and streams={self.streams}."
            )
        self.encoder.keep_frames_of(store.ring)
        self._store, self._gamma = store, store.ring.gamma

    def _begin_episode(self, stream: int, seed: int, time_step: TimeStep) -> None:
        observation, mask, lives = time_step
        self.encoder.write(stream, observation, self._allowed(mask, ended=False))
        self._playing[stream] = Playing(seed, _as_lives(lives) if self._life_loss_ends else None)

    def _read(self, stream: int, outcome: Outcome) -> tuple[Vector, float]:
        """Make the next observation the current one, or fail and change nothing. Returns the earlier and the reward."""
        (observation, mask, _), given, terminated, truncated = outcome
        start = self.encoder.rows[stream].copy()
        try:
            reward = as_reward(given)
            legal = None if mask is None else self._allowed(mask, ended=terminated or truncated)
            self.encoder.write(stream, observation, legal)
        except Exception:
            self.encoder.current[stream] = start
            raise
        return start, reward

    def _record(
        self, store: Store, stream: int, start: Vector, action: int, reward: float, outcome: Outcome, explored: bool
    ) -> Episode | None:
        """Add the step that was just read to `store`. Returns its episode if that ends here."""
        (_, _, lives), _, terminated, truncated = outcome
        episode, end = self._playing[stream], self.encoder.rows[stream]
        episode.actions.append(action)
        episode.total_reward += reward

        if self._reward_clip is not None:
            reward = min(max(reward, -self._reward_clip), self._reward_clip)
        final = terminated or (self._life_loss_ends and _lose_life(episode, lives))
        episode.discounted_sum = reward + self._gamma * episode.discounted_sum
        self.rewards.see(reward, final, len(episode.actions), episode.discounted_sum)
        cut = self._cut_traces and explored
        store.add(start, action, self.reward_scale.stored(reward), end, final, truncated, stream=stream, cut=cut)
        if not (terminated or truncated):
            return None
        if not final and self._gamma < 1:  # the values go on beyond a time limit, as if such episodes repeated
            self.rewards.see_sum(episode.discounted_sum / (1 - self._gamma ** len(episode.actions)))
        del self._playing[stream]
        return Episode(self.steps, episode.total_reward, len(episode.actions))

    def _allowed(self, mask: Any, *, ended: bool) -> NDArray[np.bool_] | None:
        """A flag for each action, or None if all are legal."""
        if mask is None:
            return None
        if not self.encoder.mask_size:
            message = "The environment gave no action mask that fits its actions at its reset, so training has none."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return None
        legal = allowed_by(self.actions, mask)
        if legal.any():
            return legal
        if not ended:
            raise ValueError("The action mask allows no action, though the episode goes on. End it, or allow one.")
        return None

    def _state_with(self, own: Mapping[str, Any]) -> dict[str, Any]:
        shared = {
            "steps": self.steps,
            "rng": self._rng.bit_generator.state,
            "rewards": self.rewards.state_dict(),
            "reward_scale": self.reward_scale.state_dict(),
        }
        return {"collector": shared | dict(own), "rows": self.encoder.state_dict()}

    def _load_shared_state(self, state: Mapping[str, Any], store: Store) -> None:
        self._connect(store)
        self.encoder.load_state_dict(state["rows"])
        own = state["collector"]
        self.steps, self._rng.bit_generator.state = int(own["steps"]), own["rng"]
        self.rewards.load_state_dict(own["rewards"])
        self.reward_scale.load_state_dict(own["reward_scale"])
        self._playing = {}


def _lose_life(episode: Playing, lives: Any) -> bool:
    """Record the lives left, and say whether they are fewer than before."""
    before, episode.lives = episode.lives, _as_lives(lives)
    return before is not None and episode.lives is not None and episode.lives < before


def _as_lives(lives: Any) -> int | None:
    try:
        return None if lives is None else int(lives)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f'life_loss_ends needs a whole number as info["lives"], not {lives!r:.100}.') from None
