"""Standardizing observations by their running mean and standard deviation, whatever their units."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel, specialize, subroutine
from dqn.spaces.leaves import number_names
from dqn.spaces.observations import Description, Vector, codes_in, encode, number_flags
from dqn.spaces.outliers import HIGH, LOW, SURVEYED, Outliers, has_unreported, is_usual
from dqn.spaces.scaling import CLIP, LARGEST_SCALE

SHIFT, SCALE, LIMIT = range(3)  # the rows of `Normalizer.affine`
_COUNT, _MEAN, _SQUARES = range(3)  # the rows of `Normalizer.moments`


class Counting(NamedTuple):
    """A normalizer as a kernel takes it."""

    moments: NDArray[np.float64]
    outliers: NDArray[np.float64]
    first: NDArray[np.float64]
    noted: NDArray[np.int64]
    numbers: NDArray[np.intp]
    sources: NDArray[np.intp]
    affine: Vector
    least_variance: float


class Normalizer:
    """x̂ = clip((x − origin − shift) · scale). Only numbers are scaled: one-hot categories stay as they are.

    The origin is the first observation. It is subtracted in float64, before an observation is stored as float32, so
    that a small signal on a large offset survives. The moments are those of what is stored, but for `outliers`. A
    number that has never changed gets the scale 0.
    """

    def __init__(self, observations: Description) -> None:
        self._observations, is_number = observations, number_flags(observations)
        self.numbers = np.flatnonzero(is_number)
        self._sources = self.numbers.copy()  # the feature whose values each number's statistics are of
        self.origin = np.zeros(len(is_number))
        self.moments = np.zeros((3, len(self.numbers)))
        self.affine = np.empty((3, len(is_number)), np.float32)
        self.affine[SHIFT], self.affine[SCALE], self.affine[LIMIT] = 0, 1, CLIP
        self.affine[LIMIT, [entry for entry, _ in codes_in(observations)]] = np.inf
        self._least_variance = 0.0
        self.has_origin = False
        batch = self.affine
        self.outliers = Outliers(number_names(observations))
        fixed = self.counting()[:-1]
        self._see = partial(specialize(_welford, *fixed, batch, self.moments, np.zeros(0, np.int64), 0, 0.0), *fixed)
        self._standardize = specialize(standardize, batch, self.affine, batch)

    def counting(self) -> Counting:
        outliers = self.outliers.record, self.outliers.first, self.outliers.noted
        return Counting(self.moments, *outliers, self.numbers, self._sources, self.affine, self._least_variance)

    def scale_alike(self, features: slice, models: slice) -> None:
        """Before the first observation: these features get the origin and the statistics of those others."""
        places = np.arange(len(self.origin))
        places[features] = places[models]
        self._sources[:] = places[self.numbers]

    def set_origin(self, vector: NDArray[np.float64]) -> None:
        self.origin[self.numbers], self.has_origin = vector[self._sources], True

    def from_origin(self, observation: Any) -> Vector:
        """The observation's vector as it is stored."""
        vector: Vector = (encode(self._observations, observation, np.float64) - self.origin).astype(np.float32)
        return vector

    def see(
        self, stored: Vector, exact: NDArray[np.float64], rows: NDArray[np.int64], first_step: int, unit: str = "step"
    ) -> int:
        """Count those rows of a matrix of stored vectors in the moments. They come from consecutive steps.

        The first observations are also noted from `exact`, which has them as they came. When there are enough, this
        stops, and `survey` must follow. It returns how many rows it has counted.
        """
        counted = self._see(stored, exact, rows, first_step, self._least_variance)
        if counted < 0:
            self.report_outliers(stored, rows, first_step, unit)
        return abs(counted)

    def report_outliers(self, stored: Vector, rows: NDArray[np.int64], first_step: int, unit: str = "step") -> None:
        """Warn of each feature's first outlier, if it is among the rows that were just counted."""
        for number, place in self.outliers.unreported():
            origin = self.origin[self.numbers[number]]
            value = stored[rows[place], self._sources[number]] + origin
            self.outliers.report(number, value, f"{unit} {first_step + place:,}", origin)

    def survey(self) -> NDArray[np.float64]:
        """Take the outliers among the first observations out of the moments, and out of the origin.

        Returns what must be added to the vectors that are stored.
        """
        outliers, numbers, noted = self.outliers, self.numbers, self.outliers.first
        before, is_kept = self.origin.copy(), outliers.survey(noted[:, 1:])
        for number in np.flatnonzero(~is_kept.all(axis=0)).tolist():
            kept, (step, *stray) = noted[is_kept[:, number], 1 + number], noted[is_kept[:, number].argmin()]
            outliers.report(number, stray[number], f"step {step:,.0f}", 0.0)
            self.origin[numbers[number]] = kept[0]
            self.moments[:, number] = len(kept), (kept - kept[0]).mean(), len(kept) * (kept - kept[0]).var()
        outliers.record[[LOW, HIGH]] = (outliers.record[[LOW, HIGH]] - self.origin[numbers]).astype(np.float32)
        _refresh(self.moments, numbers, self._least_variance, self.affine)
        return before - self.origin

    def __call__(self, stored: Vector) -> Vector:
        """Standardize a batch of stored vectors."""
        stored = np.ascontiguousarray(stored, np.float32)
        standardized = np.empty_like(stored)
        self._standardize(stored, self.affine, standardized)
        return standardized

    def switch_off(self) -> None:
        """Make `affine`, which a kernel may hold, the identity."""
        self.origin[:], self.affine[SHIFT], self.affine[SCALE], self.affine[LIMIT] = 0, 0, 1, np.inf

    def state_dict(self) -> dict[str, Any]:
        """Plain values that JSON can hold."""
        origin = self.origin[self.numbers].tolist() if self.has_origin else None
        return {"moments": self.moments.tolist(), "origin": origin, "least_variance": self._least_variance}

    def load_state_dict(self, state: Mapping[str, Any], *, keep_origin: bool = False) -> None:
        """With `keep_origin`, the vectors that are stored already stay valid, and the means move to match."""
        origin = np.zeros(len(self.numbers)) if state["origin"] is None else np.array(state["origin"], float)
        self.moments[...] = np.reshape(state["moments"], self.moments.shape)
        if keep_origin and self.has_origin:
            self.moments[_MEAN] += origin - self.origin[self.numbers]
        else:
            self.origin[self.numbers], self.has_origin = origin, state["origin"] is not None
        self._least_variance = float(state["least_variance"])
        _refresh(self.moments, self.numbers, self._least_variance, self.affine)
        count, mean, squares = self.moments
        if count.min(initial=SURVEYED) >= SURVEYED:  # the state has no range, so what isn't clipped stands in for it
            reach = CLIP * np.sqrt(squares / count)
            self.outliers.set_ranges([mean - reach, mean + reach])


@kernel
def _refresh(moments: NDArray[np.float64], numbers: NDArray[np.intp], least_variance: float, affine: Vector) -> None:
    for i, feature in enumerate(numbers):
        count = moments[_COUNT, i]
        affine[SHIFT, feature] = moments[_MEAN, i]
        if count > 1:
            variance = moments[_SQUARES, i] / count + least_variance
            affine[SCALE, feature] = min(1 / np.sqrt(variance), LARGEST_SCALE) if variance > 0 else 0.0
        else:
            affine[SCALE, feature] = 1.0


@kernel
def _welford(
    moments: NDArray[np.float64],
    outliers: NDArray[np.float64],
    first: NDArray[np.float64],
    noted: NDArray[np.int64],
    numbers: NDArray[np.intp],
    sources: NDArray[np.intp],
    affine: Vector,
    vectors: Vector,
    exact: NDArray[np.float64],
    rows: NDArray[np.int64],
    first_step: int,
    least_variance: float,
) -> int:
    """Returns the number of rows that it has counted, as a negative one if a value was left out."""
    left_out, count = False, len(rows)
    if noted[0] < SURVEYED:
        count = min(count, SURVEYED - noted[0])
        for place in range(count):
            first[noted[0], 0] = first_step + place
            for i, feature in enumerate(sources):
                first[noted[0], 1 + i] = exact[rows[place], feature]
            noted[0] += 1
    for place, row in enumerate(rows[:count]):
        for i, feature in enumerate(sources):
            value = np.float64(vectors[row, feature])
            if outliers[LOW, i] <= value <= outliers[HIGH, i] or is_usual(
                outliers, i, value, moments[_COUNT, i], place
            ):
                moments[_COUNT, i] += 1
                deviation = value - moments[_MEAN, i]
                moments[_MEAN, i] += deviation / moments[_COUNT, i]
                moments[_SQUARES, i] += deviation * (value - moments[_MEAN, i])
            else:
                left_out = True
    _refresh(moments, numbers, least_variance, affine)
    return -count if left_out else count


@subroutine
def count_rows(counting: Counting, stored: Vector, rows: NDArray[np.int64], first_step: int) -> bool:
    """`Normalizer.see` for a kernel, after the survey. Returns whether `report_outliers` must follow."""
    unread = counting.first  # only the survey needs the exact values
    counted = _welford(*counting[:7], stored, unread, rows, first_step, counting.least_variance)
    return counted < 0 and has_unreported(counting.outliers)


@kernel
def standardize(vectors: Vector, affine: Vector, out: Vector) -> None:
    for i in range(len(vectors)):
        for feature in range(affine.shape[1]):
            value = (vectors[i, feature] - affine[SHIFT, feature]) * affine[SCALE, feature]
            out[i, feature] = min(max(value, -affine[LIMIT, feature]), affine[LIMIT, feature])
