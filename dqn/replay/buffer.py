"""The replay buffer: steps go in, weighted batches of n-step transitions come out."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.errors import NonFiniteError, SettingError, check_count, check_number
from dqn.jit import specialize
from dqn.memory import require_memory
from dqn.replay import sampler
from dqn.replay.batch import BAD_ERROR, BAD_SLOT, Batch, empty_batch, fill, take_errors
from dqn.replay.n_step import empty_window, push
from dqn.replay.storage import Storage, empty_storage, storage_bytes
from dqn.settings import MOST_N_STEP, Replay


class ReplayBuffer:
    """Holds the last `replay.capacity` transitions of flat observations with `features` numbers each.

    Steps of several environments may be added in any interleaving, each under its own `stream`.
    """

    def __init__(
        self,
        features: int,
        replay: Replay | None = None,
        *,
        gamma: float = 0.99,
        n_step: int = 1,
        streams: int = 1,
        seed: int | np.random.SeedSequence = 0,
    ) -> None:
        self._settings = replay = replay or Replay()
        replay.check("replay")
        check_count("features", features)
        check_count("streams", streams)
        check_count("n_step", n_step, most=MOST_N_STEP)
        check_number("gamma", gamma, most=1)
        require_memory(
            storage_bytes(replay.capacity + streams * n_step, features) + sampler.sampler_bytes(replay),
            what=f"A replay buffer of {replay.capacity:,} transitions with {features:,} features",
            fix="Lower replay.capacity.",
        )
        self._shape = (features,)
        self._storage = empty_storage(replay.capacity, features)
        self._sampler = sampler.empty_sampler(replay)
        self._windows = [empty_window(n_step, features, float(gamma)) for _ in range(streams)]
        self._rng = np.random.default_rng(seed)
        self._added = 0
        vector = np.zeros(features, np.float32)
        self._push = specialize(push, self._windows[0], self._storage, 0, vector, 0, 0.0, vector, False, False)

    def __len__(self) -> int:
        return min(self._added, self._sampler.capacity)

    @property
    def unused(self) -> int:
        """With the kind `none`, the transitions that wait to be handed out."""
        return min(self._added - int(self._sampler.progress["seen"][0]), len(self))

    def add(
        self,
        observation: ArrayLike,
        action: int,
        reward: float,
        next_observation: ArrayLike,
        terminated: bool,
        truncated: bool,
        *,
        stream: int = 0,
    ) -> None:
        """Copy in one step. At an episode's end, `next_observation` is its true last one, not the next reset's."""
        start = np.ascontiguousarray(observation, np.float32)
        end = np.ascontiguousarray(next_observation, np.float32)
        if start.shape != self._shape or end.shape != self._shape:
            raise ValueError(f"Observations must have the shape {self._shape}, not {start.shape} and {end.shape}.")
        window, storage = self._windows[stream], self._storage
        self._added = self._push(window, storage, self._added, start, action, reward, end, terminated, truncated)

    def drop_unfinished(self, *, stream: int = 0) -> None:
        """Forget the steps that still wait for rewards. Call it when an episode is abandoned before its end."""
        self._windows[stream].length[0] = 0

    def sample(self, batch_size: int, *, beta: float = 1.0) -> Batch:
        """A batch with importance weights for the exponent `beta`. They are all 1 where replay is not prioritized."""
        needed, stored = (batch_size, self.unused) if self._settings.kind == "none" else (1, len(self))
        if batch_size < 1 or stored < needed:
            raise ValueError(f"Can't sample a batch of {batch_size} from {stored} transitions.")
        batch = empty_batch(batch_size, *self._shape)
        self._fill(self._storage, self._sampler, self._added, self._rng.random(batch_size), beta, batch)
        return batch

    def update_priorities(self, slots: ArrayLike, errors: ArrayLike) -> None:
        """Set the priorities of a batch's slots from its unweighted TD errors. On any fault, nothing changes."""
        where, values = np.ascontiguousarray(slots, np.int64), np.ascontiguousarray(errors, np.float32)
        if where.ndim != 1 or where.shape != values.shape:
            raise ValueError(f"Give one TD error a slot, not the shapes {values.shape} and {where.shape}.")
        verdict = self._take_errors(self._sampler, self._added, where, values)
        if verdict == BAD_ERROR:
            raise NonFiniteError("A TD error is NaN or infinite, so it can't be a priority.")
        if verdict == BAD_SLOT:
            raise IndexError(f"Slots must be from 0 to {len(self) - 1}.")

    def priorities(self) -> NDArray[np.float64]:
        """The priority of each stored transition, by slot. Empty where replay is not prioritized."""
        sampler.admit(self._sampler, self._added)
        return self._sampler.priorities[: len(self)].copy()

    def state_dict(self) -> dict[str, Any]:
        """Plain values and arrays. The arrays are views of the buffer, not copies."""
        sampler.admit(self._sampler, self._added)
        seen, top_priority = self._sampler.progress[0].item()
        return {
            "layout": self._layout(),
            "added": self._added,
            "seen": seen,
            "top_priority": top_priority,
            "rng": self._rng.bit_generator.state,
            "priorities": self._sampler.priorities[: len(self)],
            "arrays": self._arrays(len(self)),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        if state["layout"] != self._layout():
            raise SettingError(f"This state is of a buffer with {state['layout']}, not {self._layout()}.")
        self._added = int(state["added"])
        for name, array in self._arrays(len(self)).items():
            array[...] = state["arrays"][name]
        self._rng.bit_generator.state = state["rng"]
        self._sampler = sampler.empty_sampler(self._settings)
        self._sampler.progress[0] = state["seen"], state["top_priority"]
        if self._settings.prioritized:
            sampler.restore(self._sampler, np.array(state["priorities"], np.float64).reshape(len(self)))

    def _burst_arguments(self, batches: int, size: int) -> tuple[Storage, sampler.Sampler, int, NDArray[np.float64]]:
        """For the fused engine: what a kernel needs to draw the batches that as many calls of `sample` would."""
        return self._storage, self._sampler, self._added, self._rng.random((batches, size))

    def _rows(self) -> list[NDArray[np.float32]]:
        """Every observation that may still be handed out."""
        return [self._storage.observations[: len(self)], *(window.observations for window in self._windows)]

    def _reshuffle(self) -> None:
        """For a full buffer of the kind `none`: hand out every transition again, in a new order."""
        order = self._rng.permutation(len(self))
        for array in self._storage:
            array[...] = array[order]
        self._sampler.progress["seen"] = self._added - len(self)

    @cached_property
    def _fill(self) -> Callable[..., None]:  # compiled on first use, since the fused engine has none for it
        return specialize(fill, self._storage, self._sampler, 0, np.empty(0), 0.0, empty_batch(1, 1))

    @cached_property
    def _take_errors(self) -> Callable[..., int]:
        return specialize(take_errors, self._sampler, 0, np.empty(0, np.int64), np.empty(0, np.float32))

    def _layout(self) -> dict[str, Any]:
        return {
            "kind": self._settings.kind,
            "capacity": self._sampler.capacity,
            "features": self._shape[0],
            "n_step": len(self._windows[0].outcomes),
            "streams": len(self._windows),
        }

    def _arrays(self, size: int) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {"observations": self._storage.observations[:size]}
        for field in ("action", "reward", "discount"):
            arrays[field] = self._storage.outcomes[field][:size]
            arrays |= {f"window{i}.{field}": window.outcomes[field] for i, window in enumerate(self._windows)}
        for i, window in enumerate(self._windows):
            arrays |= {f"window{i}.observations": window.observations, f"window{i}.length": window.length}
        return arrays
