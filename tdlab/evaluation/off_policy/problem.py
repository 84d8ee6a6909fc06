"""What every estimator is given: a log, and the actions that a policy would have taken in it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Problem:
    """`starts` has the rows whose observations begin episodes. Its other columns play no part."""

    log: Dataset
    starts: Dataset
    gamma: float
    units: Indices  # of each row: its episode or stretch, which the bootstrap draws as a whole
    choice: Indices  # the policy's action at each row
    next_choice: Indices  # and at each row's next observation
    start_choice: Indices

    @property
    def follows(self) -> NDArray[np.bool_]:
        """Whether the logged action is the policy's."""
        return np.asarray(self.log.action == self.choice)

    @property
    def discount(self) -> Floats:
        """A truncated episode bootstraps."""
        return np.where(self.log.terminated, 0.0, self.gamma)

    def for_the_logging_policy(self) -> Self:
        """With one action that stands for whatever was logged."""
        same, one = np.zeros(len(self.log), np.intp), {"n": 1, "start": 0}
        log = replace(self.log, actions=one, action=same, masks=None)
        return replace(self, log=log, choice=same, next_choice=same, start_choice=np.zeros(len(self.starts), np.intp))

    def resampled(self, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """How often a bootstrap sample has each unit, and each start."""
        sizes = int(self.units[-1]) + 1, len(self.starts)
        units, starts = (np.bincount(rng.integers(size, size=size), minlength=size) for size in sizes)
        return units, starts


class Values(NamedTuple):
    """The fitted value of the policy at each row, at each row's next observation, and at each start."""

    here: Floats
    following: Floats
    starts: Floats


class Support(NamedTuple):
    rare_share: float  # of the policy's decisions, those with an action that the log hardly has there
    effective_sample_size: float  # in transitions


def steps_in_episodes(log: Dataset) -> tuple[Indices, Indices, Any]:
    """The rows that follow from an episode's start without a break, with the step and the episode of each."""
    begins = np.append(True, ~log.goes_on[:-1]) | log.first
    chain, first_rows = np.cumsum(begins) - 1, np.flatnonzero(begins)
    rows = np.flatnonzero(log.first[first_rows][chain])
    return rows, rows - first_rows[chain[rows]], np.cumsum(log.first[rows]) - 1
