"""Keeping a bad reading, or a sentinel such as −9999, out of the mean and variance that scale a feature.

A value is far if it lies more than 8 times the range of the feature's other values beyond that range. It is left out
of the statistics, and reaches the network clipped. That loses nothing if it is always the same value, or if it comes
in under 1% of the steps, since it would then be over 10 standard deviations out anyway. Far values that are more common
and that vary do count: that is how a feature behaves that is truly large at times, or that grows.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.jit import subroutine

SURVEYED = 100  # the first observations, which are judged together since any of them may be the bad one
_FAR, _ALIKE = 8.0, 10.0  # in ranges, and as a ratio of two distances from the range
_RECENT, _COMMON, _VARIED = 2_000.0, 20.0, 5.0  # observations, and how many of them must be far, and be changes
# The rows of `Outliers.record`. The range so far. Then for each side its latest far value, the time of that, and how
# many recent ones there were and how many differed from the one before. Last, the place of one that is to be reported.
LOW, HIGH, _LATEST, _TIME, _COUNT, _CHANGES, _UNREPORTED = 0, 1, 2, 4, 6, 8, 10
_NONE, _REPORTED = -1.0, -2.0


class Outliers:
    """`names` are those of the features that are numbers. Until `survey`, the range is endless and nothing is far."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.record = list(names), np.zeros((_UNREPORTED + 1, len(names)))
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
    """From the narrowest run of values that has 80% of the rows, outwards for as long as the next value is not far."""
    distinct, counts = np.unique(values.astype(float), return_counts=True)
    firsts, below = np.arange(len(distinct)), np.cumsum(counts)
    least = min(max(len(distinct) // 2, 2), 5, len(distinct))  # distinct values, since a range needs some
    lasts = np.maximum(below.searchsorted(below - counts + 0.8 * len(values)), firsts + least - 1)
    low = int(np.argmin(np.append(distinct, np.inf)[np.minimum(lasts, len(distinct))] - distinct))
    high = int(lasts[low])
    while True:
        reach = _FAR * (distinct[high] - distinct[low])
        wider = distinct.searchsorted(distinct[low] - reach), distinct.searchsorted(distinct[high] + reach, "right") - 1
        if wider == (low, high):
            return distinct[low], distinct[high]
        low, high = map(int, wider)


@subroutine
def has_unreported(record: NDArray[np.float64]) -> bool:
    found = False
    for place in record[_UNREPORTED]:
        found |= place >= 0
    return found


@subroutine
def is_usual(record: NDArray[np.float64], feature: int, value: float, time: float, place: int) -> bool:
    """Whether a value beyond the range so far counts in the statistics. This keeps `Outliers.record` up to date."""
    low, high = record[LOW, feature], record[HIGH, feature]
    side, distance = int(value > high), max(value - high, low - value)
    if low < high and distance > _FAR * (high - low):
        latest, fading = record[_LATEST + side, feature], np.exp(min(record[_TIME + side, feature] - time, 0) / _RECENT)
        count = record[_COUNT + side, feature] = fading * record[_COUNT + side, feature] + 1
        changes = record[_CHANGES + side, feature] = fading * record[_CHANGES + side, feature] + (value != latest)
        record[_LATEST + side, feature], record[_TIME + side, feature] = value, time
        is_alike = distance < _ALIKE * max(latest - high, low - latest)  # so that a bad reading can't slip in with them
        if not (count >= _COMMON and changes >= _VARIED and is_alike):
            if record[_UNREPORTED, feature] == _NONE:
                record[_UNREPORTED, feature] = place
            return False
        record[_COUNT + side, feature] = record[_CHANGES + side, feature] = 0
    record[side, feature] = value
    return True
