"""The numbers that an environment reports in `info` at the end of an episode."""

from collections.abc import Mapping
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from dqn.spaces.actions import PLAYER

MOST_KEYS = 100  # of one dict
_DEEPEST = 3
_LARGEST: Any = 1e38  # TensorBoard stores float32


def numbers_in(info: Any, depth: int = 1) -> dict[str, float]:
    """Its finite numbers and flags. Those of a nested dict are named as `outer/inner`."""
    found: dict[str, float] = {}
    for key, given in islice(info.items(), MOST_KEYS) if isinstance(info, Mapping) else ():
        if key == PLAYER:
            continue
        value = given.item() if isinstance(given, np.ndarray | np.generic) and given.size == 1 else given
        if isinstance(value, Real) and -_LARGEST < value < _LARGEST:
            found[str(key)] = float(value)
        elif depth < _DEEPEST:
            found |= {f"{key}/{inner}": number for inner, number in numbers_in(value, depth + 1).items()}
    return found
