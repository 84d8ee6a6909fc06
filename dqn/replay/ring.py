"""The memory behind a store, in the form in which kernels read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.replay.n_step import Windows
from dqn.replay.sampler import Sampler, admit, empty_sampler, restore
from dqn.replay.storage import Storage
from dqn.settings import Replay


@dataclass(slots=True)
class Ring:
    """The stored transitions, the n-step windows that feed them, and the sampler that draws from them."""

    storage: Storage
    windows: Windows
    sampler: Sampler
    rng: np.random.Generator
    added: int = 0  # transitions, including those that were overwritten since

    def __len__(self) -> int:
        return min(self.added, self.sampler.capacity)

    @property
    def features(self) -> int:
        return int(self.storage.observations.shape[2])

    @property
    def streams(self) -> int:
        return len(self.windows.lengths)

    @property
    def gamma(self) -> float:
        return self.windows.gamma

    @property
    def prioritized(self) -> bool:
        return len(self.sampler.priorities) > 0

    def burst_arguments(self, batches: int, size: int) -> tuple[Storage, Sampler, int, NDArray[np.float64]]:
        """What a kernel needs to draw the batches that as many calls of `ReplayBuffer.sample` would."""
        return self.storage, self.sampler, self.added, self.rng.random((batches, size))

    def observations_at(self, slots: NDArray[np.int64]) -> NDArray[np.float32]:
        """Where these transitions start and end, of shape (slots, 2, features)."""
        return self.storage.observations[slots]

    def observations(self) -> list[NDArray[np.float32]]:
        """Every observation that may still be sampled."""
        return [self.storage.observations[: len(self)], self.windows.observations]

    def sampling_state(self) -> dict[str, Any]:
        """All of a store's state but its arrays."""
        admit(self.sampler, self.added)
        seen, top_priority = self.sampler.progress[0].item()
        own = {"added": self.added, "seen": seen, "top_priority": top_priority, "rng": self.rng.bit_generator.state}
        return own | {"priorities": self.sampler.priorities[: len(self)]}

    def load_sampling_state(self, state: Mapping[str, Any], replay: Replay) -> None:
        self.added, self.rng.bit_generator.state = int(state["added"]), state["rng"]
        self.sampler = empty_sampler(replay)
        self.sampler.progress[0] = state["seen"], state["top_priority"]
        if replay.prioritized:
            restore(self.sampler, np.array(state["priorities"], np.float64).reshape(len(self)))

    def reshuffle(self) -> None:
        """For a full ring that is read in order: hand out every transition again, in a new order."""
        order = self.rng.permutation(len(self))
        for array in self.storage:
            array[...] = array.take(order, axis=0)
        self.sampler.progress["seen"] = self.added - len(self)
