"""Filling a store from a log: all that an offline agent learns from, or the demonstrations of an online one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.acting.recorder import Recorder
from dqn.acting.rewards import ENDED, LENGTHS, SUMS, WENT_ON, widen
from dqn.errors import SettingError
from dqn.jit import kernel
from dqn.logs.dataset import Dataset
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.n_step import STEP, Steps
from dqn.replay.reward_scale import in_stored_unit
from dqn.replay.store import Store

_CELLS_AT_ONCE = 2**21


class LogSource(Recorder):
    """Stands where an online agent has its collector. Its `steps` count updates."""

    def __init__(self, dataset: Dataset, **settings: Any) -> None:
        self.dataset, self._fingerprint = dataset, dataset.fingerprint()
        super().__init__(dataset.observations, dataset.actions, 1, lambda: dataset.masks, **settings)

    def _mask_size(self, mask: Any) -> int:
        return 0 if mask is None else int(self.actions["n"])

    def state_dict(self) -> dict[str, Any]:
        return self._state_with({"log": self._fingerprint})

    def load_state_dict(self, state: Mapping[str, Any], store: Store) -> None:
        if state["collector"]["log"] != self._fingerprint:
            raise SettingError("This state was learned from another log, or the log has changed since.")
        self._load_shared_state(state, store)


def fill(store: ReplayBuffer, recorder: Recorder, dataset: Dataset, cuts: Any, reward_clip: float | None) -> None:
    """Add the log as if `recorder` had seen it happen. An n-step return ends before each row where `cuts` is true."""
    encoder, normalizer = recorder.encoder, recorder.encoder.normalizer
    if (dataset.observations, dataset.actions) != (encoder.observations, recorder.actions):
        raise SettingError("The log is of other observations or actions than the environment's.")
    if normalizer:
        normalizer.origin[:], normalizer.has_origin = dataset.origin, True
    rewards = dataset.reward.clip(-(reward_clip or math.inf), reward_clip or math.inf)
    _count(
        rewards,
        dataset.terminated,
        dataset.goes_on,
        store.ring.gamma,
        recorder.rewards.extremes,
        recorder.reward_scale.seen,
    )
    cuts, size = np.broadcast_to(cuts, len(dataset)), max(_CELLS_AT_ONCE // encoder.width, 1)
    for first in range(0, len(dataset), size):
        rows = slice(first, first + size)
        outcomes = np.zeros(len(rewards[rows]), STEP)
        outcomes["action"], outcomes["reward"], outcomes["cut"] = dataset.action[rows], rewards[rows], cuts[rows]
        outcomes["terminated"], outcomes["truncated"] = dataset.terminated[rows], ~dataset.goes_on[rows]
        start, end = stored = np.ones((2, len(outcomes), encoder.width), np.float32)
        for side, vectors in enumerate(stored):
            origin = normalizer.origin if normalizer else 0.0
            vectors[:, : encoder.features] = dataset.vectors(rows, following=bool(side), origin=origin)
            if encoder.mask_size and dataset.masks is not None:
                encoder.masks(vectors)[...] = dataset.masks[rows, side]
        if normalizer:
            normalizer.see(start, np.arange(len(start), dtype=np.int64))
        store.add_sequence(Steps(start, end, outcomes))


@kernel
def _count(
    rewards: NDArray[np.float64],
    terminated: NDArray[np.bool_],
    goes_on: NDArray[np.bool_],
    gamma: float,
    extremes: NDArray[np.float64],
    seen: NDArray,
) -> None:
    """Count the rewards in a `RewardRange` and a `RewardScale`, and put them in the stored unit."""
    discounted_sum = length = 0.0
    for row, reward in enumerate(rewards):
        discounted_sum, length = reward + gamma * discounted_sum, length + 1
        widen(extremes, ENDED if terminated[row] else WENT_ON, reward)
        widen(extremes, SUMS, discounted_sum)
        widen(extremes, LENGTHS, length)
        rewards[row] = in_stored_unit(seen[0], reward)
        if not goes_on[row]:
            if not terminated[row] and gamma < 1:
                widen(extremes, SUMS, discounted_sum / (1 - gamma**length))
            discounted_sum = length = 0.0
