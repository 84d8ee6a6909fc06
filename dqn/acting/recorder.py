"""Turning an environment's results into stored steps, whoever steps that environment."""

import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.acting.episode_statistics import FINISHED, IN_PROGRESS, EpisodeStatistics, begin, count
from dqn.acting.intrinsic_reward import IntrinsicReward
from dqn.acting.step_buffer import StepBuffer
from dqn.declaration import check_settings
from dqn.errors import TERMINATES, SettingError, check_count
from dqn.jit import specialize
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.migration import take_over_rewards, without_entries
from dqn.replay.tables import Streams, empty_steps
from dqn.settings import Settings
from dqn.spaces.actions import allowed_by
from dqn.spaces.factored import is_of_combinations
from dqn.spaces.mask_forms import refuse_two_readings
from dqn.spaces.observations import Description, number_flags
from dqn.spaces.sets import SetReader

if TYPE_CHECKING:
    from dqn.networks.context import Context


class Episode(NamedTuple):
    """A finished training episode: the agent's step count at its end, its undiscounted return, and its steps."""

    step: int
    total_reward: float
    length: int


class Recorder:
    """What the sources of steps share: a `Collector` steps environments, and an `ExternalLoop` is told of steps.

    Both put each result in the step buffer, and then record those of any number of streams at once.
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
        **acting: Any,
    ) -> None:
        """`acting` are fields of `Settings`."""
        check_count("capacity", capacity)
        self._settings = settings = Settings(**acting)
        check_settings(settings)
        self.actions = actions
        has_numbers = any(number_flags(observations))
        if settings.normalize_observations and not has_numbers:
            raise SettingError(
                "normalize_observations scales numbers, and here are only images or categories. Turn it off."
            )
        normalize = has_numbers if settings.normalize_observations is None else settings.normalize_observations
        mask_size = self._mask_size(first_mask())
        self.has_seen_a_mask = mask_size > 0
        if "set" in observations and observations["set"]["chosen"] and SetReader(observations).varies:
            mask_size = actions["n"]  # a row that isn't there can't be chosen
        self.encoder = ObservationEncoder(observations, mask_size, streams, capacity, normalize)
        self.context: Context | None = None  # for a network whose values depend on more than the observation
        self.may_terminate, self.is_self_play = True, False
        self.intrinsic_reward: IntrinsicReward | None = None
        self._fields: dict[str, NDArray] = {}  # what else the store keeps with each step
        self.steps, self.features, self.streams = 0, self.encoder.width, streams
        self._results = StepBuffer(self.encoder, self.actions, count_lives=settings.life_loss_ends)
        self.rng = np.random.default_rng(seed)
        self._buffer: ReplayBuffer | None = None  # the one that was last connected
        self._episodes = np.zeros(streams, IN_PROGRESS)
        self._playing: NDArray[np.bool_] = self._episodes["playing"]
        self._is_factored = "factored" in actions
        self._sizes = list(map(len, actions["axes"])) if self._is_factored else actions["n"]  # for `Exploration`
        entries = np.size(self._sizes)
        self._history = np.zeros((streams, 0, entries), np.int32)  # the actions of each episode, if they are kept
        self._steps = empty_steps(self.encoder.previous, self.encoder.current, np.arange(streams))
        arrays = self._episodes, self._results.results, self._steps.outcomes, np.zeros(streams, FINISHED)
        learned = float(settings.reward_clip or math.inf), settings.cut_traces, settings.time_limit_ends
        self._statistics = EpisodeStatistics(self.encoder.rows, *arrays, *learned)
        numbers = np.zeros(0, np.int64)
        steps = numbers, np.zeros((1, 1), np.int64), numbers, self._history
        self._count = specialize(count, self._statistics, *steps, 0.0, 0)
        self._begin = specialize(begin, self._statistics, numbers)

    def _mask_size(self, mask: Any) -> int:
        """The number of actions if the mask fits them, and otherwise 0."""
        refuse_two_readings(self.actions, mask)
        try:
            return 0 if mask is None else len(allowed_by(self.actions, mask))
        except ValueError as error:
            if "factored" in self.actions and is_of_combinations(self.actions, mask):
                raise SettingError(f"{error} A mask of combinations needs agent=dqn.") from error
            return 0  # the step buffer warns of what only has a mask's name

    def connect(self, buffer: ReplayBuffer) -> None:
        # Tell a store what the steps of this source mean.
        if buffer.store.features != self.features or buffer.store.streams < self.streams:
            raise SettingError(
                f"The store has {buffer.store.features} features, but the collector gives {self.features}. It needs"
                f" {self.features} features and streams={self.streams}."
            )
        buffer.store.describe(self.encoder, self.actions, normalize_rewards=bool(self._settings.normalize_rewards))
        buffer.store.rewards.is_two_sided, self._buffer = self.is_self_play, buffer

    def _begin_episodes(self, streams: Streams) -> None:
        """The step buffer has their first time steps."""
        self.encoder.digest(streams, self.steps)
        self._begin(self._statistics, streams)
        if self.context:
            self.context.begin(streams)

    def _record(
        self, buffer: ReplayBuffer, streams: Streams, actions: NDArray[np.int64], explored: NDArray[np.int64]
    ) -> list[Episode]:
        """Add the steps of `streams` that are in the step buffer to the store. Returns the episodes that end with them.

        `actions` has a row for each stream, with one number unless actions are factored.
        """
        if self.encoder.has_frames_or_statistics:
            self.encoder.digest(streams, self.steps + 1)
        finished = self._count(
            self._statistics, streams, actions, explored, self._history, buffer.store.gamma, self.steps
        )
        if self.intrinsic_reward:
            self.intrinsic_reward.add_to(self._steps, streams, actions)
        fields = self.context.fields | self._fields if self.context else self._fields
        buffer.store.add(self._steps, streams, {"entries": actions} | fields if self._is_factored else fields)
        if self.context:
            self.context.took(streams, actions)
        self.steps += len(streams)
        if finished and not self.may_terminate and self._results.results["terminated"][streams].any():
            raise SettingError(TERMINATES)
        return list(map(Episode._make, self._statistics.finished[:finished].tolist())) if finished else []

    def _state_with(self, own: Mapping[str, Any]) -> dict[str, Any]:
        shared = {"steps": self.steps, "rng": self.rng.bit_generator.state, "has_seen_a_mask": self.has_seen_a_mask}
        if self.context:
            shared["context"] = deepcopy(self.context.state_dict())
        return {"collector": shared | dict(own), "rows": self.encoder.state_dict()}

    def _load_shared_state(self, state: Mapping[str, Any], buffer: ReplayBuffer) -> None:
        self.connect(buffer)
        own, rows = state["collector"], state["rows"]
        if "reward_scale" in own:  # it is from before the store held raw steps
            rows = {**rows, "current": without_entries(rows["current"], buffer.store)[0]}
            take_over_rewards(buffer.store, own, has_stored_unit=buffer.saves_steps)
            buffer.refold()
        self.encoder.load_state_dict(rows)
        self.steps, self.rng.bit_generator.state = int(own["steps"]), own["rng"]
        self.has_seen_a_mask = own.get("has_seen_a_mask", self.has_seen_a_mask)
        for name, array in (self.context.state_dict() if self.context else {}).items():
            array[...] = own["context"][name]
        self._playing[:] = False
