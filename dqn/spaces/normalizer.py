"""Scaling observations by their running mean and standard deviation."""

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel
from dqn.spaces.observations import Description, Vector, number_flags

CLIP = np.float32(10)  # standard deviations
_LEAST_VARIANCE = 1e-8
_COUNT, _MEAN, _SQUARES = range(3)


class Normalizer:
    """x̂ = clip((x − shift) · scale). Only numbers are scaled: one-hot categories stay as they are."""

    def __init__(self, observations: Description) -> None:
        self._numbers = np.flatnonzero(number_flags(observations))
        self.moments = np.zeros((3, len(self._numbers)))
        self.affine = np.zeros((2, len(number_flags(observations))), np.float32)  # the shifts and the scales
        self.affine[1] = 1

    def see(self, vector: Vector) -> None:
        _welford(self.moments, self._numbers, vector, self.affine)

    def load(self, moments: NDArray[np.float64]) -> None:
        self.moments[...] = np.reshape(moments, self.moments.shape)
        _refresh(self.moments, self._numbers, self.affine)

    def __call__(self, vectors: Vector) -> Vector:
        scaled: Vector = (vectors - self.affine[0]) * self.affine[1]
        return np.minimum(np.maximum(scaled, -CLIP, out=scaled), CLIP, out=scaled)


@kernel
def _refresh(moments: NDArray[np.float64], numbers: NDArray[np.intp], affine: Vector) -> None:
    for i, feature in enumerate(numbers):
        count = moments[_COUNT, i]
        affine[0, feature] = moments[_MEAN, i]
        affine[1, feature] = 1 / np.sqrt(moments[_SQUARES, i] / count + _LEAST_VARIANCE) if count > 1 else 1.0


@kernel
def _welford(moments: NDArray[np.float64], numbers: NDArray[np.intp], vector: Vector, affine: Vector) -> None:
    for i, feature in enumerate(numbers):
        moments[_COUNT, i] += 1
        delta = vector[feature] - moments[_MEAN, i]
        moments[_MEAN, i] += delta / moments[_COUNT, i]
        moments[_SQUARES, i] += delta * (vector[feature] - moments[_MEAN, i])
    _refresh(moments, numbers, affine)
