"""Standardizing a set by column, so that a row is scaled alike wherever it stands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel, specialize
from dqn.spaces.normalizer import SHIFT, Normalizer
from dqn.spaces.observations import Description, Vector
from dqn.spaces.sets import layout_of, row_with_context


def normalizer_for(observations: Description) -> Normalizer:
    return SetNormalizer(observations) if "set" in observations else Normalizer(observations)


class SetNormalizer(Normalizer):
    """The statistics are those of `shared`, which sees each step's context with one of its rows, in turn."""

    def __init__(self, observations: Description) -> None:
        super().__init__(observations)
        layout, self.shared = layout_of(observations), Normalizer(row_with_context(observations))
        assert layout is not None
        self.outliers, self._context, width = self.shared.outliers, layout.context, len(self.shared.origin)
        self._source = layout.sources
        self._stored, self._exact = np.zeros((0, width), np.float32), np.zeros((0, width))
        arrays = self.affine, self.moments, np.zeros(0, np.int64), self._stored, self._exact
        self._sample = specialize(_sample, *arrays, 0, 0, 0)

    def set_origin(self, vector: NDArray[np.float64]) -> None:
        rows = vector[self._context :].reshape(-1, len(self.shared.origin) - self._context)
        self.shared.set_origin(np.r_[vector[: self._context], rows[rows[:, -1].argmax()]])
        self._spread()

    def see(
        self, stored: Vector, exact: NDArray[np.float64], rows: NDArray[np.int64], first_step: int, unit: str = "step"
    ) -> int:
        if len(self._stored) != len(stored):
            self._stored, self._exact = (np.zeros((len(stored), len(self.shared.origin)), each) for each in "fd")
        mean = self.shared.affine[SHIFT]  # at which an empty set counts
        self._stored[:], self._exact[:] = mean, mean + self.shared.origin
        self._sample(stored, exact, rows, self._stored, self._exact, self._context, len(self.origin), first_step)
        counted = self.shared.see(self._stored, self._exact, rows, first_step, unit)
        self.shared.affine.take(self._source, axis=1, out=self.affine)
        return counted

    def survey(self) -> NDArray[np.float64]:
        shift = self.shared.survey()
        self._spread()
        return shift[self._source]

    def state_dict(self) -> dict[str, Any]:
        return self.shared.state_dict()

    def load_state_dict(self, state: Mapping[str, Any], *, keep_origin: bool = False) -> None:
        self.shared.load_state_dict(state, keep_origin=keep_origin)
        self._spread()

    def _spread(self) -> None:
        self.origin[:], self.has_origin = self.shared.origin[self._source], self.shared.has_origin
        self.affine[:] = self.shared.affine[:, self._source]


@kernel
def _sample(
    stored: Vector,
    exact: NDArray[np.float64],
    streams: NDArray[np.int64],
    own_stored: Vector,
    own_exact: NDArray[np.float64],
    context: int,
    features: int,
    first_step: int,
) -> None:
    """Copy each stream's context, and a present row that a hash of the step picks."""
    width = own_stored.shape[1] - context
    for place, stream in enumerate(streams):
        present = 0
        for flag in range(context + width - 1, features, width):
            present += stored[stream, flag] != 0
        wanted = int(present * ((first_step + place) * 0.6180339887498949 % 1))
        for feature in range(context):
            own_stored[stream, feature], own_exact[stream, feature] = stored[stream, feature], exact[stream, feature]
        for start in range(context, features, width):
            if stored[stream, start + width - 1] != 0:
                for column in range(width if wanted == 0 else 0):
                    own_stored[stream, context + column] = stored[stream, start + column]
                    own_exact[stream, context + column] = exact[stream, start + column]
                wanted -= 1
