"""Filling the store from a log: all that an offline agent learns from, or the demonstrations of an online one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dqn.acting.recorder import Episode, Recorder
from dqn.errors import SettingError
from dqn.logs.dataset import Dataset
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.tables import empty_steps
from dqn.settings import Settings

_CELLS_AT_ONCE = 2**21


class LogSource(Recorder):
    """Stands where an online agent has its collector. Its `steps` count updates."""

    def __init__(self, dataset: Dataset, **settings: Any) -> None:
        self.dataset, self._fingerprint = dataset, dataset.fingerprint()
        super().__init__(dataset.observations, dataset.actions, 1, lambda: dataset.masks, **settings)

    def _mask_size(self, mask: Any) -> int:
        return 0 if mask is None else int(self.actions["n"])

    def collect(self, buffer: ReplayBuffer, steps: int, **_: Any) -> list[Episode]:
        """The store has the whole log already."""
        self.steps += steps
        return []

    def salvage(self) -> None:
        """There is no environment that could have failed."""

    def state_dict(self) -> dict[str, Any]:
        return self._state_with({"log": self._fingerprint})

    def load_state_dict(self, state: Mapping[str, Any], buffer: ReplayBuffer) -> None:
        if not self.dataset.has_fingerprint(state["collector"]["log"]):
            raise SettingError("This state was learned from another log, or the log has changed since.")
        self._load_shared_state(state, buffer)


def fill(buffer: ReplayBuffer, recorder: Recorder, log: Dataset, settings: Settings) -> None:
    """Add the log as if `recorder` had seen it happen.

    A return ends before an action that its mask denies, and with `cut_traces` before any, since it may be random.
    """
    encoder, normalizer, clip = recorder.encoder, recorder.encoder.normalizer, settings.reward_clip or math.inf
    if (log.observations, log.actions) != (encoder.observations, recorder.actions):
        raise SettingError("The log is of other observations or actions than the environment's.")
    if normalizer:
        normalizer.set_origin(log.origin)
        if log.columns:
            columns = zip(log.columns.names, log.columns.categories, strict=True)
            normalizer.outliers.names = [name for name, labels in columns if not labels]
    buffer.saves_steps, size = not settings.offline, max(_CELLS_AT_ONCE // encoder.width, 1)
    for first in range(0, len(log), size):
        rows = slice(first, first + size)
        each = np.arange(len(log.action[rows]), dtype=np.int64)
        start, end = stored = np.ones((2, len(each), encoder.width), np.float32)
        for side, vectors in enumerate(stored):
            origin = normalizer.origin if normalizer else 0.0
            vectors[:, : encoder.features] = log.vectors(rows, following=bool(side), origin=origin)
            if encoder.mask_size and log.masks is not None:
                encoder.masks(vectors)[...] = log.masks[rows, side]
        if normalizer:
            if not first:
                normalizer.outliers.survey(start[:, normalizer.numbers])
            normalizer.see(start, np.zeros((0, 0)), each, first + 1, "the log's step")
        steps = empty_steps(start, end, 0)
        outcomes, denied = steps.outcomes, log.masks is not None and ~log.masks[rows][each, 0, log.action[rows]]
        outcomes["action"], outcomes["reward"] = log.action[rows], log.reward[rows].clip(-clip, clip)
        outcomes["discount"] = np.where(log.terminated[rows], 0, buffer.store.gamma)
        outcomes["ends"], outcomes["cut"] = log.terminated[rows] | ~log.goes_on[rows], settings.cut_traces | denied
        buffer.store.add(steps, each)
