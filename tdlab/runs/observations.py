"""The few real observations that a run keeps, on which its exports are checked."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from tdlab.runs.folder import OBSERVATIONS, replacing
from tdlab.runs.state_file import DamagedError, read_state, write_state

OBSERVATIONS_FORMAT = 1
MOST_KEPT, _MOST_NUMBERS = 64, 100_000


class Sample:
    """Evenly spaced ones of all that it sees."""

    def __init__(self) -> None:
        self.kept, self._seen, self._stride = list[Any](), 0, 1

    def see(self, observation: Any) -> None:
        self._seen += 1
        if self._seen % self._stride == 0:
            with suppress(Exception):  # one that can't be copied can't be stored either
                self.kept.append(deepcopy(observation))
            if len(self.kept) == MOST_KEPT:
                self.kept, self._stride = self.kept[1::2], 2 * self._stride


def keep_observations(run: Path, observations: Sequence[Any]) -> None:
    """Of large ones it keeps fewer, and of those that are no numbers none."""
    with suppress(TypeError, ValueError), replacing(run / OBSERVATIONS) as draft:
        stride = max(-(-_size(observations) // _MOST_NUMBERS), 1)
        write_state(draft, {"format": OBSERVATIONS_FORMAT, "observations": list(observations[::stride])})


def kept_observations(run: Path) -> list[Any]:
    """There are none for a run that didn't finish, or is of an earlier release."""
    if (run / OBSERVATIONS).is_file():
        with suppress(DamagedError, OSError, LookupError, TypeError):
            stored = read_state(run / OBSERVATIONS)
            if stored["format"] == OBSERVATIONS_FORMAT:
                return list(stored["observations"][:MOST_KEPT])
        warnings.warn(f"{run / OBSERVATIONS} can't be read, so only random observations are tried.", stacklevel=1)
    return []


def _size(tree: Any) -> int:
    if isinstance(tree, Mapping | tuple | list):
        return sum(map(_size, tree.values() if isinstance(tree, Mapping) else tree))
    return int(np.size(tree))
