"""A normalizer's statistics once they no longer change, as a policy applies them. Nothing here is compiled."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.observations import Description, Vector, codes_in, encode, number_flags
from dqn.spaces.sets import layout_of, row_with_context

CLIP, _FEW = 10.0, 24  # standard deviations, and features
_COARSEST_STEP = 0.01  # standard deviations
LARGEST_SCALE = float(np.finfo(np.float32).max)


class Scaling:
    """x̂ = clip((x − origin − shift) · scale, ± limit), from the `state` of a `Normalizer`.

    A set's statistics are those of `shared`, which is for the context and one row.
    """

    def __init__(self, observations: Description, state: Mapping[str, Any]) -> None:
        self.state, self._observations, layout = dict(state), observations, layout_of(observations)
        is_short = observations["type"] == "numbers" and math.prod(observations["shape"]) <= _FEW
        self._short = (math.prod(observations["shape"]),) if is_short and len(observations["shape"]) == 1 else None
        is_number = np.array(number_flags(observations), bool)
        self._has_numbers = bool(is_number.any())
        if layout:
            self.shared = own = Scaling(row_with_context(observations), state)
            self._set(*(each[layout.sources] for each in (own.origin, own.shift, own.scale, own.limit)))
            return
        count, mean, squares = np.reshape(np.asarray(state["moments"], float), (3, is_number.sum()))
        origin, shift, scale, limit = np.repeat([[0], [0], [1], [CLIP]], len(is_number), axis=1)
        variance = squares / np.maximum(count, 1) + float(state["least_variance"])
        inverse = np.minimum(1 / np.sqrt(np.where(variance > 0, variance, np.inf)), LARGEST_SCALE)
        origin[is_number], shift[is_number] = state["origin"] or 0, mean
        scale[is_number] = np.where(count > 1, inverse, 1)
        limit[[entry for entry, _ in codes_in(observations)]] = np.inf
        self._set(origin, shift, scale, limit)

    def _set(self, origin: NDArray[np.float64], *affine: NDArray) -> None:
        self.origin, (self.shift, self.scale, self.limit) = origin, np.array(affine, np.float32)
        self.mean, self._wide = origin + self.shift, tuple(np.array([self.scale, -self.limit, self.limit], float))
        self._pairs = list(zip(self.mean[:_FEW].tolist(), self.scale[:_FEW].tolist(), strict=True))

    def __call__(self, vectors: NDArray) -> Vector:
        """From the encoded observations, or one of them. It works in float64, so that no outlier overflows."""
        scale, low, high = self._wide
        return np.minimum(np.maximum((vectors - self.mean) * scale, low), high).astype(np.float32)  # type: ignore[no-any-return]

    def of(self, observation: Any) -> Vector:
        """From an observation as the environment gives it. On a few numbers, Python is faster than NumPy."""
        if type(observation) is np.ndarray and observation.shape == self._short and observation.dtype.kind in "fiu":
            scaled = [(x - mean) * scale for x, (mean, scale) in zip(observation.tolist(), self._pairs)]  # noqa: B905
            if math.hypot(*scaled) <= CLIP:
                return np.array(scaled, np.float32)
        vector = encode(self._observations, observation, np.float64)
        return self(vector) if self._has_numbers else vector.astype(np.float32)

    def warn_of_lost_digits(self, export: str) -> None:
        """The policy itself takes float64, and so sees a small signal on a large offset."""
        steps = np.spacing(np.abs(self.mean).astype(np.float32)) * self.scale.astype(float)
        if steps.max(initial=0) > _COARSEST_STEP:
            worst = int(steps.argmax())
            warnings.warn(
                f"{export} takes float32, which is too coarse for a number that varies by {1 / self.scale[worst]:.2g}"
                f" around {self.mean[worst]:.6g}, so it may take other actions than the policy. Subtract that offset"
                " from the number and train again, or use the policy in Python.",
                RuntimeWarning,
                stacklevel=4,
            )


def state_from_moments(moments: Any) -> dict[str, Any] | None:
    """The state of a normalizer from formats 1 and 2, which had no origin and added 1e-8 to each variance."""
    if moments is None:
        return None
    rows = np.asarray(moments, float).reshape(3, -1)
    return {"moments": rows.tolist(), "origin": [0.0] * rows.shape[1], "least_variance": 1e-8}
