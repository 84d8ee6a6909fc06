"""What every estimator is given, and what it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from dqn.logs.dataset import Dataset, Flags
from tdlab.trees.inputs import Values

Floats = NDArray[np.floating]
Indices = NDArray[np.integer]

RARE = 0.04  # of the probability that a uniformly random policy gives an action
_MOST_MASKS = 50  # that count as features


@dataclass(frozen=True)
class Problem:
    """`starts` has the rows whose observations begin episodes. Its other columns play no part.

    A unit is a group of rows that is independent of the others: a subject, an episode or a stretch of rows.
    """

    log: Dataset
    starts: Dataset
    gamma: float
    units: Indices  # of each row
    start_units: Indices
    reward_range: float  # in the whole log, of which these rows may be a part

    @cached_property
    def discount(self) -> Floats:
        """A truncated episode bootstraps."""
        return np.where(self.log.terminated, 0.0, self.gamma)

    @cached_property
    def unit_count(self) -> int:
        return int(max(self.units.max(), self.start_units.max())) + 1

    @cached_property
    def points(self) -> list[Values]:
        """The states of the rows, then their next states, then the start states."""
        parts = state_of(self.log), state_of(self.log, following=True), state_of(self.starts)
        return [
            own[0]._replace(values=np.concatenate([each.values for each in own])) for own in zip(*parts, strict=True)
        ]

    @cached_property
    def returns(self) -> Floats:
        """The discounted rewards from each row on, for as long as the log goes on."""
        return sums_ahead(self.log.reward, self.gamma * self.log.goes_on)

    def arrivals(self, visits: Floats) -> Floats:
        """From how often a policy comes to each row, to how often it does to each next state and each start."""
        return np.append(visits * self.discount, np.full(len(self.starts), 1 / len(self.starts)))

    def by_unit(self, of_rows: Floats, of_starts: Floats | None = None) -> Floats:
        sums = np.bincount(self.units, of_rows, self.unit_count)
        return np.asarray(
            sums if of_starts is None else sums + np.bincount(self.start_units, of_starts, self.unit_count)
        )


class Fitted(NamedTuple):
    """The fitted value of a policy at each row, at each row's next observation, and at each start."""

    here: Floats
    following: Floats
    starts: Floats


class Value(NamedTuple):
    """An estimate. To first order, its error is the sum of `influence`, which has an independent term for each unit."""

    estimate: float
    influence: Floats
    unseen_variance: float = 0.0  # of outcomes that are too rare for the rows to show
    bias: float = 0.0  # the allowance for the model's own error
    rare_share: float = 0.0  # of the policy's decisions, those with an action that the log avoids there
    guessed_share: float = 0.0  # and those in a state whose rows never have its action
    effective_sample_size: float = np.inf  # in transitions
    method: str = ""
    fitted: Fitted | None = None
    leaves_the_log: bool = False  # for states unlike any that it has

    def __sub__(self, other: "Value") -> "Value":
        """On the same rows, so that what they have in common cancels."""
        if other is self:
            return Value(0.0, np.zeros_like(self.influence))
        sums = self.unseen_variance + other.unseen_variance, self.bias + other.bias
        return Value(self.estimate - other.estimate, self.influence - other.influence, *sums)

    @property
    def standard_error(self) -> float:
        units = len(self.influence)
        return float(np.sqrt(self.influence @ self.influence * units / max(units - 1, 1) + self.unseen_variance))


def features_of(log: Dataset, *, following: bool = False) -> list[Values]:
    """What a policy sees."""
    return [
        Values(each.next_values if following else each.values, each.origin, each.categories) for each in log.features
    ]


def state_of(log: Dataset, *, following: bool = False) -> list[Values]:
    """All that a value may depend on: also the masks, and the step if every episode ends at the same one."""
    columns = features_of(log, following=following)
    if log.step is not None and not (log.columns and log.columns.defaults):
        columns.append(Values(np.where(log.goes_on, np.roll(log.step, -1), log.step + 1) if following else log.step))
    if log.masks is not None:
        columns += [Values(flags) for flags in log.masks[:, int(following), :_MOST_MASKS].T.astype(np.float32)]
    return columns


def distinct_states(columns: list[Values], most: float) -> Indices | None:
    """A number for each row's state, or None if there are more than `most`."""
    states = np.zeros(len(columns[0].values), np.intp)
    for column in columns:
        distinct, positions = np.unique(column.values, return_inverse=True)
        if len(distinct) <= most:
            distinct, states = np.unique(states * len(distinct) + positions, return_inverse=True)
        if len(distinct) > most:
            return None
    return states


def sums_ahead(values: Floats, links: Floats, *, backwards: bool = False) -> Floats:
    """yᵢ = valuesᵢ + linksᵢ yᵢ₊₁. With `backwards`, it is the transpose of that map."""
    band = np.ones((2, len(values)), order="F")
    band[0, 1:] = -links[:-1]
    return np.asarray(lapack.dtbtrs(band, values, trans="T" if backwards else "N", diag="U")[0])


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def steps_in_episodes(log: Dataset) -> tuple[Indices, Indices, Any]:
    """The rows that follow from an episode's start without a break, with the step and the episode of each."""
    begins: Flags = np.append(True, ~log.goes_on[:-1]) | log.first
    chain, first_rows = np.cumsum(begins) - 1, np.flatnonzero(begins)
    rows = np.flatnonzero(log.first[first_rows][chain])
    return rows, rows - first_rows[chain[rows]], np.cumsum(log.first[rows]) - 1
