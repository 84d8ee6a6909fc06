"""Keeping a bad reading, or a sentinel such as −9999, out of the mean and variance that scale a feature.

A value is far if it lies more than 8 times the range of the feature's other values beyond that range. It is left out
of the statistics, and reaches the network clipped. Far values count once they have come often, with sizes that are
alike but not the same, since that is how a feature behaves that is truly large at times, or that grows.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.jit import subroutine

SURVEYED = 100  # the first observations, which are judged together since any of them may be the bad one
_FAR, _ALIKE, _OFTEN, _MOST_STRAYS = 8.0, 10.0, 5, 6
# The rows of `Outliers.record`. The range so far, then for each side its latest far value and how many in a row were
# alike, and then the place in its batch of a value that was left out and is still to be reported.
LOW, HIGH, _LATEST, _STREAK, _UNREPORTED = 0, 1, 2, 4, 6
_NONE, _REPORTED = -1.0, -2.0


class Outliers:
    """`names` are those of the features that are numbers. Until `survey`, the range is endless and nothing is far."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.record = list(names), np.zeros((7, len(names)))
        self.record[LOW], self.record[HIGH], self.record[_UNREPORTED] = -np.inf, np.inf, _NONE
        self.first = np.zeros((SURVEYED, 1 + len(names)))  # a step, and its numbers as the environment gave them
        self.noted = np.zeros(1, np.int64)  # how many of those rows are filled
        self.is_surveyed = False

    def survey(self, values: NDArray) -> NDArray[np.bool_]:
        """Set each feature's range from rows of values, and return which of those lie within it."""
        self.set_ranges(np.transpose([_usual_range(column) for column in values.T]))
        return np.asarray((values >= self.record[LOW]) & (values <= self.record[HIGH]))

    def set_ranges(self, ranges: ArrayLike) -> None:
        """The lowest usual value of each feature, and then the highest."""
        self.record[[LOW, HIGH]], self.noted[0], self.is_surveyed = ranges, SURVEYED, True

    def unreported(self) -> list[tuple[int, int]]:
        """The features of which a first value was just left out, each with its place in the batch."""
        places = self.record[_UNREPORTED]
        return [(feature, int(places[feature])) for feature in np.flatnonzero(places >= 0).tolist()]

    def report(self, feature: int, value: float, where: str, origin: float) -> None:
        self.record[_UNREPORTED, feature] = _REPORTED
        low, high = self.record[[LOW, HIGH], feature] + origin
        warnings.warn(
            f"The feature {self.names[feature]} is {value:.6g} at {where}, far from its other values, which lie from"
            f" {low:.3g} to {high:.3g}. Such outliers are clipped, and are left out of the feature's scale unless they"
            " prove to be usual. If this is a bad reading or stands for a missing value, fix it at its source.",
            RuntimeWarning,
            stacklevel=1,
        )

    def state_dict(self) -> dict[str, Any]:
        return {"record": self.record.copy(), "first": self.first[: self.noted[0]].copy()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.record[...], self.noted[0] = state["record"], len(state["first"])
        self.first[: self.noted[0]], self.is_surveyed = state["first"], len(state["first"]) == SURVEYED


def _usual_range(values: NDArray) -> tuple[float, float]:
    """From the narrowest run of most of the distinct values, outwards for as long as the next one is not far."""
    distinct = np.unique(values).astype(float)
    span = max(1, len(distinct) * 3 // 4 - 1, len(distinct) - 1 - _MOST_STRAYS) if len(distinct) > 1 else 0
    low = int(np.argmin(distinct[span:] - distinct[: len(distinct) - span]))
    high = low + span
    while True:
        reach = _FAR * (distinct[high] - distinct[low])
        wider = distinct.searchsorted(distinct[low] - reach), distinct.searchsorted(distinct[high] + reach, "right") - 1
        if wider == (low, high):
            return distinct[low], distinct[high]
        low, high = map(int, wider)


@subroutine
def is_usual(record: NDArray[np.float64], feature: int, value: float, place: int) -> bool:
    """Whether a value beyond the range so far counts in the statistics. This keeps `Outliers.record` up to date."""
    low, high = record[LOW, feature], record[HIGH, feature]
    side, distance = int(value > high), max(value - high, low - value)
    if low < high and distance > _FAR * (high - low):
        latest, record[_LATEST + side, feature] = record[_LATEST + side, feature], value
        before = max(latest - high, low - latest)
        is_alike = before / _ALIKE < distance < before * _ALIKE
        record[_STREAK + side, feature] = record[_STREAK + side, feature] + (value != latest) if is_alike else 0
        if record[_STREAK + side, feature] < _OFTEN:
            if record[_UNREPORTED, feature] == _NONE:
                record[_UNREPORTED, feature] = place
            return False
    record[side, feature], record[_STREAK + side, feature] = value, 0
    return True
