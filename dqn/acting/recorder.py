"""Turning what an environment answers into stored transitions, whoever steps that environment."""

import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.acting import episode_statistics
from dqn.acting.rewards import RewardRange
from dqn.acting.step_buffer import StepBuffer
from dqn.errors import SettingError, check_count, check_number
from dqn.jit import specialize
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.n_step import STEP, Steps, Streams
from dqn.replay.reward_scale import RewardScale
from dqn.replay.store import Store
from dqn.settings import MOST_REPEATS
from dqn.spaces.actions import allowed_by
from dqn.spaces.factored import is_of_combinations
from dqn.spaces.observations import Description, number_flags

if TYPE_CHECKING:
    from dqn.networks.context import Context


class Episode(NamedTuple):
    """A finished training episode: the agent's step count at its end, its undiscounted return, and its steps."""

    step: int
    total_reward: float
    length: int


class Recorder:
    """What the sources of transitions share: a `Collector` steps environments, and a `ExternalLoop` is told of steps.

    Both put each answer in the inbox, and then record those of any number of streams at once.
    """

    def __init__(
        self,
        observations: Description,
        actions: Description,
        streams: int,
        first_mask: Callable[[], Any],
        *,
        seed: int | np.random.SeedSequence,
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
        self.actions = actions
        has_numbers = any(number_flags(observations))
        if normalize_observations and not has_numbers:
            raise SettingError(
                "normalize_observations scales numbers, and here are only images or categories. Turn it off."
            )
        normalize = has_numbers if normalize_observations is None else normalize_observations
        axes = len(actions["axes"]) if "factored" in actions else 0
        self.encoder = ObservationEncoder(
            observations, self._mask_size(first_mask()), streams, capacity, normalize, axes
        )
        self.context: Context | None = None  # for a network whose values depend on more than the observation
        self.steps, self.features, self.streams = 0, self.encoder.width, streams
        self.rewards, self.reward_scale = RewardRange(), RewardScale(adaptive=normalize_rewards)
        self._inbox = StepBuffer(self.encoder, self.actions, count_lives=life_loss_ends)
        self.rng = self._rng = np.random.default_rng(seed)
        self._store: Store | None = None  # the one that was last checked
        self._gamma = 1.0  # that store's
        self._episodes = np.zeros(streams, episode_statistics.IN_PROGRESS)
        self._playing: NDArray[np.bool_] = self._episodes["playing"]
        self._history = np.zeros((streams, 0, axes or 1), np.int32)  # the actions of each episode, if they are kept
        self._steps = Steps(self.encoder.previous, self.encoder.current, np.zeros(streams, STEP))
        self._tally = episode_statistics.EpisodeStatistics(
            self.encoder.rows,
            *(
                self._episodes,
                self._inbox.answers,
                self._steps.outcomes,
                np.zeros(streams, episode_statistics.FINISHED),
            ),
            *(self.rewards.extremes, self.reward_scale.seen, float(reward_clip or math.inf), bool(cut_traces)),
            self.encoder.entries_column if axes else -1,
        )
        numbers = np.zeros(0, np.int64)
        self._count = specialize(
            episode_statistics.count, self._tally, numbers, np.zeros((1, 1), np.int64), numbers, self._history, 0.0, 0
        )
        self._begin = specialize(episode_statistics.begin, self._tally, numbers)

    def _mask_size(self, mask: Any) -> int:
        """The number of actions if the mask fits them, and otherwise 0."""
        try:
            return 0 if mask is None else len(allowed_by(self.actions, mask))
        except ValueError as error:
            if "factored" in self.actions and is_of_combinations(self.actions, mask):
                raise SettingError(f"{error} A mask of combinations needs agent=dqn.") from error
            return 0  # the inbox warns of what only has a mask's name

    def _connect(self, store: Store) -> None:
        if store.ring.features != self.features or store.ring.streams < self.streams:
            raise SettingError(
                f"The store doesn't fit this collector. It needs {self.features} features and streams={self.streams}."
            )
        self.encoder.keep_frames_of(store.ring)
        self._store, self._gamma = store, store.ring.gamma

    def _begin_episodes(self, streams: Streams) -> None:
        """The inbox has their first time steps."""
        self.encoder.digest(streams)
        self._begin(self._tally, streams)
        if self.context:
            self.context.begin(streams)

    def _record(
        self, store: Store, streams: Streams, actions: NDArray[np.int64], explored: NDArray[np.int64]
    ) -> list[Episode]:
        """Add the steps of `streams` that are in the inbox to `store`. Returns the episodes that end with them.

        `actions` has a row for each stream, with one number unless actions are factored.
        """
        if self.encoder.has_frames_or_statistics:
            self.encoder.digest(streams)
        finished = self._count(self._tally, streams, actions, explored, self._history, self._gamma, self.steps)
        store.add_steps(self._steps, streams)
        if self.context:
            self.context.took(streams, actions)
        self.steps += len(streams)
        return list(map(Episode._make, self._tally.finished[:finished].tolist())) if finished else []

    def _state_with(self, own: Mapping[str, Any]) -> dict[str, Any]:
        shared: dict[str, Any] = {
            "steps": self.steps,
            "rng": self._rng.bit_generator.state,
            "rewards": self.rewards.state_dict(),
            "reward_scale": self.reward_scale.state_dict(),
        }
        if self.context:
            shared["context"] = deepcopy(self.context.state_dict())
        return {"collector": shared | dict(own), "rows": self.encoder.state_dict()}

    def _load_shared_state(self, state: Mapping[str, Any], store: Store) -> None:
        self._connect(store)
        self.encoder.load_state_dict(state["rows"])
        own = state["collector"]
        self.steps, self._rng.bit_generator.state = int(own["steps"]), own["rng"]
        self.rewards.load_state_dict(own["rewards"])
        self.reward_scale.load_state_dict(own["reward_scale"])
        for name, array in (self.context.state_dict() if self.context else {}).items():
            array[...] = own["context"][name]
        self._playing[:] = False
