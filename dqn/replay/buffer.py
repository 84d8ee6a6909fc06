"""The replay buffer: the store, with the sampler that draws weighted batches of n-step transitions from it."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.errors import NonFiniteError, SettingError, check_count, check_number
from dqn.jit import specialize
from dqn.memory import aligned_zeros, require_memory
from dqn.replay import sampler
from dqn.replay.batch import Batch, batch_of
from dqn.replay.migration import BUFFER_FORMAT, upgraded_buffer
from dqn.replay.n_step import TRANSITION, Transitions, fold_all
from dqn.replay.own_sampler import OwnSampler
from dqn.replay.store import Store
from dqn.replay.tables import NONE, drop_waiting, empty_steps
from dqn.settings.groups import MOST_N_STEP, Replay


class ReplayBuffer:
    """Holds the last `replay.capacity` transitions of flat observations with `features` numbers each.

    Steps of several environments may be added in any interleaving, each under its own `stream`. Only the members that
    are documented here are public: the others serve `Collector` and `Updater`.
    """

    _spare_rows = 0  # of the store's observations, for a sampler that makes its own

    value_offset = 0.0  # what the values that are learned from it lack, in the environment's units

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
        self.settings = replay = replay or Replay()
        replay.check("replay")
        check_count("features", features)
        check_count("streams", streams)
        check_count("n_step", n_step, most=MOST_N_STEP)
        check_number("gamma", gamma, most=1)
        size = Store.bytes_for(features, replay.capacity + streams * n_step) + replay.capacity * TRANSITION.itemsize
        require_memory(
            size + sampler.sampler_bytes(replay),
            what=f"A replay buffer of {replay.capacity:,} transitions with {features:,} features",
            fix="Lower replay.capacity.",
        )
        capacity = int(replay.capacity)
        sizes = {"streams": int(streams), "n_step": int(n_step), "spare_rows": self._spare_rows}
        self.store = Store(int(features), capacity, gamma=float(gamma), **sizes)
        self.sampler, self.rng = sampler.empty_sampler(replay), np.random.default_rng(seed)
        self.own = None if replay.sampler is None else OwnSampler(replay)
        self.wants_priorities = self.own.wants_priorities if self.own else replay.prioritized
        self.saves_steps = True  # not those of a log, which a resumed run reads again
        self._transitions = Transitions(self.store.tables.observations, aligned_zeros(capacity, dtype=TRANSITION))
        self._folded = 0  # the transitions of the steps with lower numbers are up to date
        fixed = self.store.tables.steps, self.store.n_step, self.store.tables.seen, self._transitions.outcomes
        self._fold = partial(specialize(fold_all, *fixed, 0, 0), *fixed)
        start, end = np.zeros((2, 1, features), np.float32)
        self._given, self._first = empty_steps(start, end, 0), np.zeros(1, np.int64)  # for `add`

    def __len__(self) -> int:
        return len(self.store)

    @property
    def unused(self) -> int:
        """With the kind `none`, the number of transitions that wait to be sampled."""
        return min(self.store.added - self.sampler.seen.item(), self.store.capacity)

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
        store, given = self.store, self._given
        if not start.shape == end.shape == (store.features,):
            raise ValueError(
                f"Observations must have the shape {(store.features,)}, not {start.shape} and {end.shape}."
            )
        given.start[0], given.end[0], discount = start, end, 0.0 if terminated else store.gamma
        given.outcomes[0] = action, reward, discount, range(store.streams)[stream], 0, terminated or truncated, cut
        store.add(given, self._first)

    def drop_unfinished(self, *, stream: int = 0) -> None:
        """Forget the steps that still wait for rewards. Call it when an episode is abandoned before its end."""
        store = self.store
        oldest = drop_waiting(store.tables, range(store.streams)[stream])
        if oldest != NONE:  # its return is shorter now
            self.refold(store.added - 1 - (store.added - 1 - oldest) % store.capacity)

    def sample(self, batch_size: int, *, beta: float = 1.0) -> Batch:
        """A batch with importance weights for the exponent `beta`. They are all 1 where replay is not prioritized."""
        slots, weights = self.draw(batch_size, beta)
        return batch_of(self.store, self.transitions().outcomes.take(slots), weights, slots)

    def update_priorities(self, slots: ArrayLike, errors: ArrayLike) -> None:
        """Set the priorities of a batch's slots from its unweighted TD errors. On any fault, nothing changes."""
        where, values = np.ascontiguousarray(slots, np.int64), np.ascontiguousarray(errors, np.float32)
        if where.ndim != 1 or where.shape != values.shape:
            raise ValueError(f"Give one TD error a slot, not the shapes {values.shape} and {where.shape}.")
        verdict = self._take_errors(self.sampler, self.store.added, where, values)
        if verdict == sampler.BAD_ERROR:
            raise NonFiniteError("A TD error is NaN or infinite, so it can't be a priority.")
        if verdict == sampler.BAD_SLOT:
            raise IndexError(f"Slots must be from 0 to {len(self) - 1}.")
        if self.own:
            self.own.update(self.store.added, where, values)

    def priorities(self) -> NDArray[np.float64]:
        """The priority of each stored transition, by slot. Empty where replay is not prioritized."""
        sampler.admit(self.sampler, self.store.added)
        return self.sampler.priorities[: len(self)].copy()

    def state_dict(self) -> dict[str, Any]:
        """The whole state, as plain values and arrays. The arrays are views of the buffer, not copies."""
        own = {"format": BUFFER_FORMAT, "layout": self._layout(), "priorities": self.priorities()}
        own |= {"seen": self.sampler.seen.item(), "rng": self.rng.bit_generator.state}
        own |= {"sampler": self.own.plugin.state.packed()} if self.own else {}
        return own | self.store.state_dict(with_steps=self.saves_steps)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of a buffer of the same kind and sizes."""
        state = upgraded_buffer(state, self._layout(), self.store, self.settings)
        if state["layout"] != self._layout():
            raise SettingError(f"This state is of a buffer with {state['layout']}, not {self._layout()}.")
        self.store.load_state_dict(state)
        self.sampler, self.rng.bit_generator.state = sampler.empty_sampler(self.settings), state["rng"]
        self.sampler.seen[0] = state["seen"]
        if self.own:
            self.own.plugin.state.restore(state["sampler"])
        if self.settings.prioritized:
            sampler.restore(self.sampler, np.array(state["priorities"], np.float64).reshape(len(self)))
        self.refold()

    def transitions(self) -> Transitions:
        # The n-step transition of each slot.
        self._fold(self._folded, self.store.added)
        self._folded = self.store.added
        return self._transitions

    def refold(self, first: int = 0) -> None:
        # The transitions of the steps from that number on are out of date.
        self._folded = min(self._folded, first)

    def passes(self, batch_size: int, updates: int) -> Iterable[int]:
        # The number of batches in each pass of a burst. There is one, of `updates` or else of all that wait.
        batches = self.unused // batch_size if self.settings.kind == "none" else updates
        return [batches] if batches and self.store.added else []

    def draw(self, size: int, beta: float) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        # Slots, and their importance weights.
        needed, stored = (size, self.unused) if self.settings.kind == "none" else (1, len(self))
        if size < 1 or stored < needed:
            raise ValueError(f"Can't sample a batch of {size} from {stored} transitions.")
        if self.own:
            return self.own.draw(self.store.added, size, self.rng)
        slots, weights = np.empty(size, np.int64), np.empty(size, np.float32)
        self._draw(self.sampler, self.store.added, self.rng.random(size), beta, slots, weights)
        return slots, weights

    def burst_arguments(self, batches: int, size: int) -> tuple[Transitions, sampler.Sampler, int, NDArray[np.float64]]:
        # What a kernel needs to draw the batches that as many calls of `sample` would.
        draws = np.empty((batches, 2 * size)) if self.own else self.rng.random((batches, size))
        if self.own:
            for row in draws:
                row[:size], row[size:] = self.own.draw(self.store.added, size, self.rng)
        return self.transitions(), self.sampler, self.store.added, draws

    @cached_property
    def _draw(self) -> Callable[..., None]:  # compiled on first use, since the fused engine never needs it
        results = np.empty(0, np.int64), np.empty(0, np.float32)
        return specialize(sampler.draw_batch, self.sampler, 0, np.empty(0), 0.0, *results)

    @cached_property
    def _take_errors(self) -> Callable[..., int]:
        return specialize(sampler.take_errors, self.sampler, 0, np.empty(0, np.int64), np.empty(0, np.float32))

    def _layout(self) -> dict[str, Any]:
        sizes = {name: getattr(self.store, name) for name in ("capacity", "features", "n_step", "streams")}
        return {"kind": self.settings.kind} | sizes
