"""Features φ(s), for many states at once."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np

from tabular.arrays.sequences import as_items
from tabular.arrays.tables import Floats
from tabular.continuous.user_functions import Function, find_function, stored_function, stored_name
from tabular.errors import ModelError, number_between, one_of, whole_number

MAX_FEATURES = 10_000
MAX_DEGREE = 100
_KINDS = ("polynomial", "radial")

Centres = int | Sequence[int]


class Features:
    """A feature map. `kind` is "polynomial", "radial", or a function from rows of states to rows of features.

    The polynomials are all those up to `degree`, in the Legendre basis, which keeps least squares well conditioned. The
    radial basis functions are normalized Gaussians on a lattice with `centres` points on each axis, and are `width`
    lattice spacings wide.
    """

    def __init__(
        self, kind: Any, low: Floats, high: Floats, degree: int = 2, centres: Centres = 10, width: float = 0.6
    ) -> None:
        self._low = np.asarray(low, float)
        self._high = np.asarray(high, float)
        axes = len(low)
        self._degree = whole_number("degree", degree, 0, MAX_DEGREE)
        self._width = number_between("width", width, 0.05, 100)
        listed: list[Any] = list(as_items(centres)) if np.ndim(centres) else [centres] * axes
        if len(listed) != axes:
            raise ModelError(f"centres must be one number, or a list of {axes}, not {centres!r}.")
        self._centres = [whole_number("centres", each, 1) for each in listed]
        own = not isinstance(kind, str) or ":" in kind
        self._own: Function | None = find_function("features", kind) if own else None
        self.kind = "own" if own else one_of("features", kind, (*_KINDS, "module:function"))
        if self.kind == "polynomial":
            _require_few("degree", math.comb(axes + self._degree, axes))
            products = combinations_with_replacement(range(axes + 1), self._degree)  # the last one stands for 1
            self._powers = np.array([[each.count(axis) for axis in range(axes)] for each in products])
        elif self.kind == "radial":
            _require_few("centres", math.prod(self._centres))

    def __call__(self, states: Floats) -> Floats:
        if self._own:
            return _checked(self._own(states.copy()), len(states))
        unit = (states - self._low) / (self._high - self._low)
        result = np.ones((len(states), 1))
        if self.kind == "polynomial":
            terms = np.polynomial.legendre.legvander(2 * unit - 1, self._degree)
            for axis, powers in enumerate(self._powers.T):
                result = result * terms[:, axis, powers]
            return result
        for place, count in zip(unit.T, self._centres, strict=True):
            exponent = ((place[:, None] * (count - 1) - np.arange(count)) / self._width) ** 2 / 2
            bumps = np.exp(np.maximum(exponent.min(axis=1, keepdims=True) - exponent, -40))  # no denormals
            bumps /= bumps.sum(axis=1, keepdims=True)
            result = (result[:, :, None] * bumps[:, None, :]).reshape(len(states), -1)
        return result

    def stored(self) -> dict[str, Any]:
        kind = {"function": stored_name(self._own)} if self._own else {"kind": self.kind}
        settings = {"degree": self._degree, "centres": self._centres, "width": self._width}
        return kind | {"settings": {"low": self._low.tolist(), "high": self._high.tolist(), **settings}}

    @classmethod
    def restored(cls, stored: Mapping[str, Any], own: Function | None, trust: bool) -> Self:
        if "kind" in stored:
            return cls(one_of("features", stored["kind"], _KINDS), **stored["settings"])
        return cls(own or stored_function("features", stored["function"], trust), **stored["settings"])


def _require_few(key: str, count: int) -> None:
    if count > MAX_FEATURES:
        raise ModelError(f"{key} gives {count:,} features, and there may be {MAX_FEATURES:,}. Lower it.")


def _checked(given: Any, states: int) -> Floats:
    features = np.asarray(given, float)
    if features.ndim != 2 or len(features) != states or not 1 <= features.shape[1] <= MAX_FEATURES:
        raise ModelError(
            f"features must take states, one a row, and give a row of up to {MAX_FEATURES:,} numbers for each. For"
            f" {states:,} states it gave the shape {features.shape}."
        )
    if not np.isfinite(features).all():
        raise ModelError("features gave a number that is NaN or infinite.")
    return features
