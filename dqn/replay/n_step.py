"""n-step returns, folded as the steps arrive.

A window holds the last steps of one episode, each with the rewards seen since. A step leaves for the storage when it
has seen n rewards or the episode ends, so no stored transition spans two episodes or depends on its neighbours.
It also leaves at a cut, which comes before an exploratory action (Watkins, 1989).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel, subroutine
from dqn.replay.storage import OUTCOME, Storage

# A step as a store takes it. With `cut`, the returns of the earlier steps end before it.
STEP = np.dtype(
    [("action", np.int64), ("reward", np.float64), ("terminated", bool), ("truncated", bool), ("cut", bool)], align=True
)
Streams = NDArray[np.int64]
"""The numbers of some streams, in rising order."""


class Steps(NamedTuple):
    """The latest step of each stream."""

    start: NDArray[np.float32]  # (streams, features)
    end: NDArray[np.float32]
    outcomes: NDArray  # (streams,) of STEP


class Windows(NamedTuple):
    observations: NDArray[np.float32]  # (streams, n, features); step t is in row t % n
    outcomes: NDArray  # (streams, n) of OUTCOME
    lengths: NDArray[np.int64]  # the steps since each episode's start or its last cut
    gamma: float


def empty_windows(streams: int, n_step: int, features: int, gamma: float) -> Windows:
    observations = np.zeros((streams, n_step, features), np.float32)
    return Windows(observations, np.zeros((streams, n_step), OUTCOME), np.zeros(streams, np.int64), gamma)


@subroutine
def _store(windows: Windows, stream: int, step: int, end: NDArray[np.float32], storage: Storage, added: int) -> None:
    row, slot = step % windows.outcomes.shape[1], added % len(storage.outcomes)
    storage.outcomes[slot] = windows.outcomes[stream, row]
    for feature in range(len(end)):
        storage.observations[slot, 0, feature] = windows.observations[stream, row, feature]
        storage.observations[slot, 1, feature] = end[feature]


@subroutine
def _push_step(windows: Windows, stream: int, steps: Steps, at: int, storage: Storage, added: int) -> int:
    """Take in the row `at` of `steps`, and store the transitions that it completes. Returns the new `added`."""
    n = windows.outcomes.shape[1]
    start, end, given, now = steps.start[at], steps.end[at], steps.outcomes[at], windows.lengths[stream]
    if given.cut:
        for step in range(max(0, now - n + 1), now):
            _store(windows, stream, step, start, storage, added)
            added += 1
        now = 0
    row = now % n
    for feature in range(len(start)):
        windows.observations[stream, row, feature] = start[feature]
    newest = windows.outcomes[stream, row]
    newest.action, newest.reward, newest.discount = given.action, 0.0, 1.0

    ended = given.terminated or given.truncated
    for step in range(max(0, now - n + 1), now + 1):
        waiting = windows.outcomes[stream, step % n]
        waiting.reward += waiting.discount * given.reward
        waiting.discount *= 0.0 if given.terminated else windows.gamma  # a time limit still bootstraps
        if ended or step == now - n + 1:
            _store(windows, stream, step, end, storage, added)
            added += 1
    windows.lengths[stream] = 0 if ended else now + 1
    return added


@kernel
def push(windows: Windows, storage: Storage, added: int, steps: Steps, streams: Streams) -> int:
    """Take in a step of each of `streams`."""
    for stream in streams:
        added = _push_step(windows, stream, steps, stream, storage, added)
    return added


@kernel
def push_sequence(windows: Windows, storage: Storage, added: int, steps: Steps) -> int:
    """Take in `steps` as consecutive ones of the first stream."""
    for at in range(len(steps.outcomes)):
        added = _push_step(windows, np.int64(0), steps, at, storage, added)  # type: ignore[arg-type]
    return added
