"""The replay buffer: steps go in, weighted batches of n-step transitions come out."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.errors import NonFiniteError, SettingError, check_count, check_number
from dqn.jit import specialize
from dqn.memory import require_memory
from dqn.replay import sampler
from dqn.replay.batch import BAD_ERROR, BAD_SLOT, Batch, empty_batch, fill, take_errors
from dqn.replay.n_step import STEP, Steps, Streams, empty_windows, push, push_sequence
from dqn.replay.ring import Ring
from dqn.replay.storage import empty_storage, storage_bytes
from dqn.settings import MOST_N_STEP, Replay
from dqn.spaces.observations import Vector


class ReplayBuffer:
    """Holds the last `replay.capacity` transitions of flat observations with `features` numbers each.

    Steps of several environments may be added in any interleaving, each under its own `stream`. The attribute
    `ring` is the raw memory that the engines read, and its layout is not part of the public interface.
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
        self._shape, self._saves_transitions = (features,), True
        self.ring = Ring(
            empty_storage(replay.capacity, features),
            empty_windows(streams, n_step, features, float(gamma)),
            sampler.empty_sampler(replay),
            np.random.default_rng(seed),
        )
        starts, ends = np.zeros((2, streams, features), np.float32)
        self._given = Steps(starts, ends, np.zeros(streams, STEP))  # to `add`
        self._streams = np.arange(streams, dtype=np.int64)[:, None]
        self._push = specialize(push, self.ring.windows, self.ring.storage, 0, self._given, self._streams[0])

    def __len__(self) -> int:
        return len(self.ring)

    @property
    def unused(self) -> int:
        """With the kind `none`, the number of transitions that wait to be sampled."""
        seen, _ = self.ring.sampler.progress.item(0)
        return min(self.ring.added - int(seen), self.ring.sampler.capacity)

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
        cut: bool = False,
    ) -> None:
        """Copy in one step. At an episode's end, `next_observation` is its true last one, not the next reset's.

        With `cut`, the n-step returns of the earlier steps end at `observation`. Pass it for an exploratory action.
        """
        start = np.ascontiguousarray(observation, np.float32)
        end = np.ascontiguousarray(next_observation, np.float32)
        if start.shape != self._shape or end.shape != self._shape:
            raise ValueError(f"Observations must have the shape {self._shape}, not {start.shape} and {end.shape}.")
        given = self._given
        given.start[stream], given.end[stream] = start, end
        given.outcomes[stream] = action, reward, terminated, truncated, cut
        self.add_steps(given, self._streams[stream])

    def add_steps(self, steps: Steps, streams: Streams) -> None:
        """For `Collector`: copy in a step of each of `streams`, from arrays that it has checked."""
        ring = self.ring
        ring.added = self._push(ring.windows, ring.storage, ring.added, steps, streams)

    def add_sequence(self, steps: Steps) -> None:
        """For a log: copy in consecutive steps of the first stream, from arrays that were checked."""
        self.ring.added = push_sequence(self.ring.windows, self.ring.storage, self.ring.added, steps)

    def leave_transitions_out_of_state(self) -> None:
        """For a log, which a resumed run reads again: the state has only the sampler's part."""
        self._saves_transitions = False

    def drop_unfinished(self, *, stream: int = 0) -> None:
        """Forget the steps that still wait for rewards. Call it when an episode is abandoned before its end."""
        self.ring.windows.lengths[stream] = 0

    def passes(self, batch_size: int, updates: int, best_values: Callable[[Vector], Vector]) -> Iterable[int]:
        """For `Updater`: a burst is one pass of `updates` batches or, with the kind `none`, of all that wait."""
        if self._settings.kind != "none":
            return [updates] if self.ring.added else []
        batches = self.unused // batch_size
        return [batches] if batches else []

    def sample(self, batch_size: int, *, beta: float = 1.0) -> Batch:
        """A batch with importance weights for the exponent `beta`. They are all 1 where replay is not prioritized."""
        needed, stored = (batch_size, self.unused) if self._settings.kind == "none" else (1, len(self))
        if batch_size < 1 or stored < needed:
            raise ValueError(f"Can't sample a batch of {batch_size} from {stored} transitions.")
        batch = empty_batch(batch_size, *self._shape)
        self._fill(self.ring.storage, self.ring.sampler, self.ring.added, self.ring.rng.random(batch_size), beta, batch)
        return batch

    def update_priorities(self, slots: ArrayLike, errors: ArrayLike) -> None:
        """Set the priorities of a batch's slots from its unweighted TD errors. On any fault, nothing changes."""
        where, values = np.ascontiguousarray(slots, np.int64), np.ascontiguousarray(errors, np.float32)
        if where.ndim != 1 or where.shape != values.shape:
            raise ValueError(f"Give one TD error a slot, not the shapes {values.shape} and {where.shape}.")
        verdict = self._take_errors(self.ring.sampler, self.ring.added, where, values)
        if verdict == BAD_ERROR:
            raise NonFiniteError("A TD error is NaN or infinite, so it can't be a priority.")
        if verdict == BAD_SLOT:
            raise IndexError(f"Slots must be from 0 to {len(self) - 1}.")

    def priorities(self) -> NDArray[np.float64]:
        """The priority of each stored transition, by slot. Empty where replay is not prioritized."""
        sampler.admit(self.ring.sampler, self.ring.added)
        return self.ring.sampler.priorities[: len(self)].copy()

    def state_dict(self) -> dict[str, Any]:
        """The whole state, as plain values and arrays. The arrays are views of the buffer, not copies."""
        return {"layout": self._layout(), **self.ring.sampling_state(), "arrays": self._arrays(len(self))}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of a buffer of the same kind and sizes."""
        if state["layout"] != self._layout():
            raise SettingError(f"This state is of a buffer with {state['layout']}, not {self._layout()}.")
        self.ring.load_sampling_state(state, self._settings)
        for name, array in self._arrays(len(self)).items():
            array[...] = state["arrays"][name]

    @cached_property
    def _fill(self) -> Callable[..., None]:  # compiled on first use, since the fused engine never needs it
        return specialize(fill, self.ring.storage, self.ring.sampler, 0, np.empty(0), 0.0, empty_batch(1, 1))

    @cached_property
    def _take_errors(self) -> Callable[..., int]:
        return specialize(take_errors, self.ring.sampler, 0, np.empty(0, np.int64), np.empty(0, np.float32))

    def _layout(self) -> dict[str, Any]:
        return {
            "kind": self._settings.kind,
            "capacity": self.ring.sampler.capacity,
            "features": self._shape[0],
            "n_step": self.ring.windows.outcomes.shape[1],
            "streams": self.ring.streams,
        }

    def _arrays(self, size: int) -> dict[str, NDArray]:
        if not self._saves_transitions:
            return {}
        arrays: dict[str, NDArray] = {"observations": self.ring.storage.observations[:size]}
        for field in ("action", "reward", "discount"):
            arrays[field] = self.ring.storage.outcomes[field][:size]
        windows = self.ring.windows
        by_stream = {field: windows.outcomes[field] for field in ("action", "reward", "discount")}
        by_stream |= {"observations": windows.observations, "length": windows.lengths[:, None]}
        return arrays | {f"window{i}.{name}": row for name, rows in by_stream.items() for i, row in enumerate(rows)}
