"""Replay of overlapping sequences, each with the recurrent state that it began in (Kapturowski et al., 2019).

A sequence has `burn_in` steps that only refresh the state, and then up to `length` steps that are learned from. It lies
within one episode. The first one of an episode needs no burn-in, since its state is exact.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.errors import NonFiniteError, SettingError
from dqn.jit import kernel, subroutine
from dqn.memory import require_memory
from dqn.replay import sampler
from dqn.replay.batch import ACCEPTED, take_errors
from dqn.replay.n_step import STEP, Steps, Streams, Windows
from dqn.replay.ring import Ring
from dqn.replay.sampler import Sampler, draw
from dqn.replay.storage import Storage
from dqn.settings import Replay
from dqn.spaces.observations import Vector

# A step with its n-step return, which ends at the position `end` of its sequence. Padding has the end 0.
SEQUENCE_STEP = np.dtype(
    [("action", np.int64), ("reward", np.float32), ("discount", np.float32), ("end", np.int64)], align=True
)
_SEQUENCES_A_STRIDE = 2  # short episodes fill their sequences only in part


class SequenceBatch(NamedTuple):
    """Positions count from the first step of the burn-in. There is one more observation than steps."""

    observation: Vector  # (batch, positions + 1, features)
    steps: NDArray  # (batch, positions) of SEQUENCE_STEP
    state: Vector  # before the burn-in, or without one before the first step that is learned from
    has_burn_in: NDArray[np.bool_]
    weight: NDArray[np.float32]  # (batch, positions)
    slot: NDArray[np.int64]


class _Layout(NamedTuple):
    burn_in: int
    length: int
    stride: int
    n_step: int
    recent_states: Vector  # (streams, positions + 1, state); step t is in row t % (positions + 1), as in the windows
    states: Vector  # (slots, state)
    has_burn_in: NDArray[np.bool_]


class SequenceBuffer:
    """`live_states` has each stream's recurrent state before the step that is added. Set it before the first."""

    live_states: Vector

    def __init__(
        self,
        features: int,
        state_size: int,
        replay: Replay,
        *,
        gamma: float,
        n_step: int,
        streams: int,
        seed: np.random.SeedSequence,
    ) -> None:
        self.burn_in, positions = replay.burn_in, replay.burn_in + replay.length
        stride = max(replay.length // 2, replay.burn_in, 1)
        slots = max(_SEQUENCES_A_STRIDE * replay.capacity // stride, 1)
        self._settings = replace(replay, capacity=slots)
        size = (slots + streams) * (positions + 1) * (4 * features + SEQUENCE_STEP.itemsize)
        require_memory(
            size + 4 * state_size * (slots + streams * (positions + 1)),
            what=f"A replay buffer of {slots:,} sequences with {features:,} features",
            fix="Lower replay.capacity.",
        )
        recent = np.zeros((streams, positions + 1, features), np.float32), np.zeros((streams, positions + 1), STEP)
        self.ring = Ring(
            Storage(
                np.zeros((slots, positions + 1, features), np.float32), np.zeros((slots, positions), SEQUENCE_STEP)
            ),
            Windows(*recent, np.zeros(streams, np.int64), float(gamma)),
            sampler.empty_sampler(self._settings),
            np.random.default_rng(seed),
        )
        states = np.zeros((streams, positions + 1, state_size), np.float32), np.zeros((slots, state_size), np.float32)
        self._layout = _Layout(replay.burn_in, replay.length, stride, n_step, *states, np.zeros(slots, bool))

    def add_steps(self, steps: Steps, streams: Streams) -> None:
        ring = self.ring
        ring.added = _push(ring.windows, ring.storage, self._layout, ring.added, steps, self.live_states, streams)

    def drop_unfinished(self, *, stream: int = 0) -> None:
        self.ring.windows.lengths[stream] = 0

    def passes(self, batch_size: int, updates: int, best_values: Callable[[Vector], Vector]) -> Iterable[int]:
        return [updates] if self.ring.added else []

    def sample(self, batch_size: int, *, beta: float = 1.0) -> SequenceBatch:
        ring, slots, weights = self.ring, np.empty(batch_size, np.int64), np.empty(batch_size, np.float32)
        _draw(ring.sampler, ring.added, ring.rng.random(batch_size), float(beta), slots, weights)
        (observations, steps), layout = ring.storage, self._layout
        weights = np.repeat(weights[:, None], steps.shape[1], axis=1)
        return SequenceBatch(
            observations[slots], steps[slots], layout.states[slots], layout.has_burn_in[slots], weights, slots
        )

    def update_priorities(self, slots: ArrayLike, errors: ArrayLike) -> None:
        given = np.ascontiguousarray(slots, np.int64), np.ascontiguousarray(errors, np.float32)
        if take_errors(self.ring.sampler, self.ring.added, *given) != ACCEPTED:
            raise NonFiniteError("A TD error is NaN or infinite, so it can't be a priority.")

    def state_dict(self) -> dict[str, Any]:
        return self.ring.sampling_state() | {"arrays": self._arrays()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.ring.load_sampling_state(state, self._settings)
        arrays = self._arrays()
        if {name: each.shape for name, each in arrays.items()} != {
            name: each.shape for name, each in state["arrays"].items()
        }:
            raise SettingError("This state is of a buffer with other sequences.")
        for name, array in arrays.items():
            array[...] = state["arrays"][name]

    def _arrays(self) -> dict[str, NDArray]:
        (observations, steps), windows, layout = self.ring.storage, self.ring.windows, self._layout
        stored: dict[str, NDArray] = {
            "observations": observations,
            "states": layout.states,
            "has_burn_in": layout.has_burn_in,
        }
        stored |= {name: steps[name] for name in SEQUENCE_STEP.names or ()}
        recent: dict[str, NDArray] = {
            "observations": windows.observations,
            "states": layout.recent_states,
            "lengths": windows.lengths,
        }
        recent |= {name: windows.outcomes[name] for name in STEP.names or ()}
        filled = {name: each[: len(self.ring)] for name, each in stored.items()}
        return filled | {f"recent.{name}": each for name, each in recent.items()}


@kernel
def _draw(
    chooser: Sampler, added: int, draws: NDArray[np.float64], beta: float, slots: NDArray[np.int64], weights: Vector
) -> None:
    draw(chooser, added, draws, beta, slots, weights)


@subroutine
def _copy(source: Vector, target: Vector) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@subroutine
def _store(windows: Windows, storage: Storage, layout: _Layout, slot: int, stream: int, first: int, last: int) -> None:
    """The sequence that learns from the episode's steps `first` to before `last`. Padding repeats an observation."""
    rows, origin = windows.outcomes.shape[1], first - layout.burn_in
    layout.has_burn_in[slot] = first > 0
    _copy(layout.recent_states[stream, max(origin, 0) % rows], layout.states[slot])
    for position in range(rows):
        _copy(
            windows.observations[stream, min(max(origin + position, 0), last) % rows],
            storage.observations[slot, position],
        )
    for position in range(rows - 1):
        step, stored = origin + position, storage.outcomes[slot, position]
        stored.action = windows.outcomes[stream, step % rows].action if 0 <= step < last else 0
        stored.reward, stored.discount, stored.end = 0.0, 1.0, 0
        for later in range(step, min(step + layout.n_step, last) if step >= first else step):
            given = windows.outcomes[stream, later % rows]
            if given.cut and later > step:
                break
            stored.reward += stored.discount * given.reward
            stored.discount *= 0.0 if given.terminated else windows.gamma
            stored.end = later + 1 - origin


@kernel
def _push(
    windows: Windows, storage: Storage, layout: _Layout, added: int, steps: Steps, states: Vector, streams: Streams
) -> int:
    """Take in a step of each of `streams`, and store a sequence when it is full or its episode ends."""
    rows = windows.outcomes.shape[1]
    for stream in streams:
        now, given = windows.lengths[stream], steps.outcomes[stream]
        _copy(steps.start[stream], windows.observations[stream, now % rows])
        _copy(steps.end[stream], windows.observations[stream, (now + 1) % rows])
        _copy(states[stream], layout.recent_states[stream, now % rows])
        windows.outcomes[stream, now % rows] = given
        beyond, ended = now + 1 - layout.length, given.terminated or given.truncated
        if ended or (beyond >= 0 and beyond % layout.stride == 0):
            first = (max(beyond, 0) + layout.stride - 1) // layout.stride * layout.stride
            _store(windows, storage, layout, added % len(storage.outcomes), stream, first, now + 1)
            added += 1
        windows.lengths[stream] = 0 if ended else now + 1
    return added
