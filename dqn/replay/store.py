"""The store: each raw step once, in the environment's own units. It is all that an actor and a learner exchange."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dqn.errors import SettingError
from dqn.jit import specialize
from dqn.memory import require_memory
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.rewards import RewardRange, RewardScale
from dqn.replay.tables import FREE, STEP, USED, Steps, Tables, add_steps, copy_field, empty_arrays, empty_steps
from dqn.spaces.images import Description

MOST_STEPS = 10**9  # so that slots and rows fit 32 bits
ADVICE, NO_ADVICE = "advice", 0  # the field of a guide's action: for each entry, its place among the outputs plus 1


class Store:
    """Holds the last `capacity` steps whose `n_step` rewards are known, and those that still wait for theirs.

    Attributes:
        added: The number of steps that were ever complete. The step of number k has the slot k % capacity.
        gain: Under the average criterion, the estimate of the reward a step, in the unit of folded returns.
        fields: What else was noted of each step, by name. A step's entry is at the row of its observation.
        encoder: How observations are stored, once a source has said so with `describe`.
        actions: The actions of that source.
    """

    def __init__(
        self, features: int, capacity: int, *, streams: int, n_step: int, gamma: float, spare_rows: int = 0
    ) -> None:
        if capacity + streams * n_step > MOST_STEPS:
            raise SettingError(f"A replay buffer holds at most {MOST_STEPS:,} steps. Lower replay.capacity.")
        self.features, self.capacity, self.streams, self.n_step, self.gamma = features, capacity, streams, n_step, gamma
        self.rewards, self.reward_scale = RewardRange(), RewardScale()
        steps, observations, free, rows, episodes = empty_arrays(features, capacity, streams, n_step, spare_rows)
        statistics = self.rewards.extremes, self.reward_scale.seen
        self.tables = Tables(steps, observations, free, rows, episodes, *statistics, capacity, n_step, gamma)
        self.added, self.gain = 0, np.zeros(1, np.float32)
        self.fields: dict[str, NDArray] = {}
        self.encoder: ObservationEncoder | None = None
        self.actions: Description = {}
        example = empty_steps(observations[:1], observations[:1], 0)
        self._add = specialize(add_steps, self.tables, 0, example, np.zeros(0, np.int64))

    @staticmethod
    def bytes_for(features: int, steps: int) -> int:
        """The most that it takes, which is where each episode has one step."""
        return steps * (STEP.itemsize + 2 * 4 * features)

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def describe(self, encoder: ObservationEncoder, actions: Description, *, normalize_rewards: bool) -> None:
        """For a source: say what its steps mean, which is how a learner knows."""
        self.encoder, self.actions = encoder, actions
        encoder.keep_frames_of(self.observations_in_use)
        if "factored" in actions:
            self.field("entries", len(actions["axes"]), np.int32)
        if normalize_rewards:
            self.reward_scale.switch_on()

    def field(self, name: str, width: int, dtype: DTypeLike) -> NDArray:
        """The field of that name. A new one has zeros for the steps so far."""
        if name not in self.fields:
            size = self.capacity * width * np.dtype(dtype).itemsize
            require_memory(size, what=f"The {name} of {self.capacity:,} stored steps", fix="Lower replay.capacity.")
            self.fields[name] = np.zeros((len(self.tables.observations), width), dtype)
        return self.fields[name]

    def add(self, steps: Steps, which: NDArray[np.int64], fields: Mapping[str, NDArray] | None = None) -> None:
        """Copy in those rows of `steps` and of `fields`, in turn. They must have been checked."""
        self.added = self._add(self.tables, self.added, steps, which)
        if fields:
            for name, values in fields.items():
                copy_field(self.field(name, values.shape[1], values.dtype), values, steps.outcomes, which)

    def observations_in_use(self) -> NDArray[np.float32]:
        """Every observation that may still be sampled, and a few that are free again."""
        return self.tables.observations[: self.tables.rows[USED]]

    def state_dict(self, *, with_steps: bool = True) -> dict[str, Any]:
        state = {"added": self.added, "rewards": self.rewards.state_dict(), "scale": self.reward_scale.state_dict()}
        return state | {"arrays": self._arrays() if with_steps else {}}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """A state without steps leaves those that are here."""
        self.added, arrays = int(state["added"]), state["arrays"]
        self.rewards.load_state_dict(state["rewards"])
        self.reward_scale.load_state_dict(state["scale"])
        if not arrays:
            return
        self.tables.rows[:] = len(arrays["observations"]), len(arrays["free"])
        self.tables.steps["is_held"][len(self) :] = False
        for name, array in arrays.items():
            if name.startswith("field."):
                self.field(name.removeprefix("field."), array.shape[1], array.dtype)
        for name, array in self._arrays().items():
            array[...] = arrays.get(name, 0) if name.startswith("field.") else arrays[name]

    def _arrays(self) -> dict[str, NDArray]:
        tables, used = self.tables, self.tables.rows[USED]
        arrays = {"observations": tables.observations[:used], "free": tables.free[: tables.rows[FREE]]}
        held, waiting = tables.steps[: len(self)], tables.steps[self.capacity :]
        records = {"step": held, "waiting": waiting, "stream": tables.streams}
        for kind, table in records.items():
            arrays |= {f"{kind}.{name}": table[name] for name in table.dtype.names or ()}
        return arrays | {f"field.{name}": values[:used] for name, values in self.fields.items()}
