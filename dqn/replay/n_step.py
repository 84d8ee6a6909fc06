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


class Window(NamedTuple):
    observations: NDArray[np.float32]  # (n, features); step t is in row t % n
    outcomes: NDArray  # (n,) of OUTCOME
    length: NDArray[np.int64]  # (1,): the steps since the episode's start or the last cut
    gamma: float


def empty_window(n_step: int, features: int, gamma: float) -> Window:
    return Window(np.zeros((n_step, features), np.float32), np.zeros(n_step, OUTCOME), np.zeros(1, np.int64), gamma)


@subroutine
def _store(window: Window, step: int, end: NDArray[np.float32], storage: Storage, added: int) -> None:
    row, slot = step % len(window.outcomes), added % len(storage.outcomes)
    storage.outcomes[slot] = window.outcomes[row]
    for feature in range(len(end)):
        storage.observations[slot, 0, feature] = window.observations[row, feature]
        storage.observations[slot, 1, feature] = end[feature]


@kernel
def push(
    window: Window,
    storage: Storage,
    added: int,
    observation: NDArray[np.float32],
    action: int,
    reward: float,
    next_observation: NDArray[np.float32],
    terminated: bool,
    truncated: bool,
    cut: bool,
) -> int:
    """Take in one step and store the transitions that it completes. Returns the new count of transitions added."""
    n, now = len(window.outcomes), window.length[0]
    if cut:
        for step in range(max(0, now - n + 1), now):
            _store(window, step, observation, storage, added)
            added += 1
        now = 0
    for feature in range(len(observation)):
        window.observations[now % n, feature] = observation[feature]
    newest = window.outcomes[now % n]
    newest.action, newest.reward, newest.discount = action, 0.0, 1.0

    ended = terminated or truncated
    for step in range(max(0, now - n + 1), now + 1):
        waiting = window.outcomes[step % n]
        waiting.reward += waiting.discount * reward
        waiting.discount *= 0.0 if terminated else window.gamma  # a time limit still bootstraps
        if ended or step == now - n + 1:
            _store(window, step, next_observation, storage, added)
            added += 1
    window.length[0] = 0 if ended else now + 1
    return added
