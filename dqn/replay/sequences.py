"""Batches of sequences, each with the recurrent state that it began in (Kapturowski et al., 2019).

An episode is covered by overlapping windows of `length` steps. Before a window come `burn_in` steps that only refresh
the state, unless the episode starts there. A step that lies in c windows has the weight 1/c in each, so that every step
counts alike. A window starts at every stride, however near the episode's end: if c depended on what came later, values
would be biased.

A candidate is one step, drawn as for any batch, and then one of the windows that hold it. That finds a window in
proportion to the sum of its weights, so the batch is drawn from the candidates in inverse proportion to that sum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.jit import kernel, subroutine
from dqn.replay.batch import Batch, batch_of
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.n_step import TRANSITION, fold
from dqn.replay.tables import NONE
from dqn.settings import Settings
from dqn.spaces.observations import Vector

_CANDIDATES = 8  # for each sequence of a batch
# A step that is learned from. Its return goes from the time `start` of its `sequence` to the time `end`.
_PLACE = np.dtype([(name, np.int64) for name in ("slot", "sequence", "start", "end")] + [("weight", np.float32)])


class Unroll(NamedTuple):
    """What a recurrent network runs over. Time counts from the burn-in's start, and padding repeats an observation."""

    observations: Vector  # (times, sequences, features)
    last_actions: Vector  # (times, sequences, actions): a 1 for each entry of the action that led there
    states: Vector  # (sequences, size): the core's, before the burn-in, or without one after it
    has_burn_in: NDArray[np.bool_]
    burn_in: int
    places: NDArray  # of _PLACE, one for each row of the batch

    def rows_at(self, side: str) -> NDArray[np.int64]:
        """Where the "start" or the "end" of each place lies among the (times, sequences) after the burn-in."""
        return np.asarray((self.places[side] - self.burn_in) * len(self.states) + self.places["sequence"])


class _Windows(NamedTuple):
    burn_in: int
    length: int
    stride: int
    n_step: int


class Sequences:
    """Samples from a buffer of single steps, whose field "state" has the last action and then the core's state."""

    def __init__(self, buffer: ReplayBuffer, settings: Settings, actions: int, state_size: int) -> None:
        if buffer.store.n_step != 1:
            raise SettingError(
                "A network with memory folds n-step returns within its sequences. Give its buffer n_step=1."
            )
        self._buffer, self._actions, self._states = buffer, actions, buffer.store.field("state", state_size, np.float32)
        replay = settings.replay
        self._windows = _Windows(int(replay.burn_in), int(replay.length), int(replay.stride), int(settings.n_step))

    def sample(self, count: int, *, beta: float = 1.0) -> tuple[Batch, Unroll]:
        """`count` sequences, with a row of the batch for each step that is learned from."""
        buffer, store, burn_in = self._buffer, self._buffer.store, self._windows.burn_in
        anchors, weights = buffer.draw(count if buffer.settings.kind == "none" else _CANDIDATES * count, beta)
        draws = buffer.rng.random(len(anchors))
        odds = np.empty(len(anchors))
        _sum_odds(store.tables.steps, self._windows, anchors, draws, odds)
        chosen = odds.searchsorted((np.arange(count) + buffer.rng.random()) / count * odds[-1])
        slots, rows, places, transitions = self._lay_out(anchors[chosen], draws[chosen])
        scale, times = np.float32(odds[-1] / len(odds) * len(places) / count), places["end"].max() + 1
        weights = weights[chosen][places["sequence"]] * places["weight"] * scale  # whose mean is about 1
        batch = batch_of(store, transitions, weights, places["slot"].copy())

        has_burn_in, states = slots[0] != NONE, self._states[rows[0]]
        last_actions = np.zeros((times, count, self._actions), np.float32)
        _mark_actions(store.tables.steps, store.fields.get("entries"), slots, states, burn_in, last_actions)
        observations = store.tables.observations.take(rows[:times], axis=0)
        return batch, Unroll(observations, last_actions, states[:, self._actions :], has_burn_in, burn_in, places)

    def _lay_out(self, anchors: NDArray[np.int64], draws: NDArray[np.float64]) -> tuple[NDArray, ...]:
        buffer, windows = self._buffer, self._windows
        slots, rows = np.empty((2, windows.burn_in + windows.length + 1, len(anchors)), np.int64)
        places, transitions = (np.empty(len(anchors) * windows.length, kind) for kind in (_PLACE, TRANSITION))
        stored = buffer.store.tables.steps, buffer.transitions().outcomes, buffer.store.reward_scale.unit
        size = _lay_out(*stored, windows, anchors, draws, slots, rows, places, transitions)
        return slots, rows, places[:size], transitions[:size]


@subroutine
def _walk(steps: NDArray, slot: int, most: int, forward: bool) -> tuple[int, int]:
    """Go up to `most` steps along the episode. Returns the slot that is reached, and how far away it is."""
    for distance in range(most):
        neighbour = steps[slot].follower if forward else steps[slot].previous
        if neighbour == NONE:
            return slot, distance
        slot = neighbour
    return slot, most


@subroutine
def _covering(windows: _Windows, position: int) -> tuple[int, int]:
    """The first window that holds a position, and the number of them."""
    first = -(-max(position + 1 - windows.length, 0) // windows.stride)
    return first, position // windows.stride - first + 1


@subroutine
def _window(steps: NDArray, windows: _Windows, anchor: int, draw: float) -> tuple[int, int]:
    """The first slot and the number of steps of the window that `draw` picks among those that hold the anchor."""
    position = steps[anchor].position
    window, choices = _covering(windows, position)
    start = (window + int(draw * choices)) * windows.stride
    head = _walk(steps, anchor, position - start, False)[0]  # it is later if the window's start was overwritten
    later = _walk(steps, anchor, start + windows.length - 1 - position, True)[1]
    return head, position - steps[head].position + 1 + later


@kernel
def _sum_odds(
    steps: NDArray, windows: _Windows, anchors: NDArray[np.int64], draws: NDArray[np.float64], odds: NDArray[np.float64]
) -> None:
    """The running sum over the candidates of 1 / the sum of a window's weights."""
    total = 0.0
    for candidate, anchor in enumerate(anchors):
        head, length = _window(steps, windows, anchor, draws[candidate])
        weight = 0.0
        for position in range(steps[head].position, steps[head].position + length):
            weight += np.float64(np.float32(1 / _covering(windows, position)[1]))
        total += 1 / weight
        odds[candidate] = total


@kernel
def _mark_actions(
    steps: NDArray,
    entries: NDArray[np.int32] | None,
    slots: NDArray[np.int64],
    states: Vector,
    burn_in: int,
    marks: Vector,
) -> None:
    """Fill `marks`, which has zeros, as `Unroll.last_actions`. Those of a sequence's start are in its stored state."""
    for sequence in range(len(states)):
        for action in range(marks.shape[2]):
            marks[burn_in if slots[0, sequence] == NONE else 0, sequence, action] = states[sequence, action]
        for time in range(len(marks) - 1):
            if slots[time, sequence] != NONE:
                step, marked = steps[slots[time, sequence]], marks[time + 1, sequence]
                if entries is not None:
                    for action in entries[step.observation]:
                        marked[action] = 1
                elif 0 <= step.action < len(marked):  # the loss refuses any other
                    marked[step.action] = 1


@kernel
def _lay_out(
    steps: NDArray,
    single: NDArray,
    unit: float,
    windows: _Windows,
    anchors: NDArray[np.int64],
    draws: NDArray[np.float64],
    slots: NDArray[np.int64],
    rows: NDArray[np.int64],
    places: NDArray,
    transitions: NDArray,
) -> int:
    """Fill the last four, where `slots` and `rows` are by time and sequence. Returns the number of places.

    `single` has the one-step transition of each slot, whose reward may be a λ-return.
    """
    size, burn_in = 0, windows.burn_in
    for sequence, anchor in enumerate(anchors):
        head, length = _window(steps, windows, anchor, draws[sequence])
        last_time = burn_in + length
        slot, before = _walk(steps, head, burn_in, False)
        slot, first_time = (slot, 0) if before == burn_in else (head, burn_in)

        row = steps[slot].observation
        for time in range(len(slots)):
            slots[time, sequence], rows[time, sequence] = NONE, row
            if first_time <= time < last_time:
                step = steps[slot]
                slots[time, sequence], rows[time, sequence], row = slot, step.observation, step.next_observation
                if time >= burn_in:
                    place, transitions[size], count = places[size], single[slot], 1
                    if windows.n_step > 1:
                        count = fold(steps, slot, min(windows.n_step, last_time - time), unit, transitions[size])
                    place.slot, place.sequence, place.start, place.end = slot, sequence, time, time + count
                    place.weight = 1 / _covering(windows, step.position)[1]
                    size += 1
                slot = step.follower
    return size
