"""Numbering only the observations that occur. Of all the boards that a game's space holds, few ever do."""

import math
from collections.abc import Sequence
from copy import copy
from functools import reduce
from operator import getitem
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from tabular.errors import ModelError, SpaceError
from tabular.masks import MASK
from tabular.spaces import MAX_STATES, Axis, GridLike, Spaces, parts_of

UNSEEN = 0  # the state of every observation that was never admitted


class SeenSpaces(Spaces):
    """The states are the observations that `admit` was given, from 1 on."""

    _dtype: np.dtype
    _states: dict[bytes, int]

    @classmethod
    def of(cls, env: Any, grid: GridLike = None, *, cells: bool = True) -> Self:
        """Describe anything that has the two spaces. The grid gives only the actions."""
        parts = dict(parts_of(env.observation_space))
        for part in parts.values():
            if not isinstance(part, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box):
                raise SpaceError(f"The observation space {part} is not supported. Use Discrete or arrays of numbers.")
        shapes = [list(map(int, part.shape)) for part in parts.values()]
        axes = [Axis(0, 1, 1, True)] * sum(map(math.prod, shapes))
        made = cls(list(parts), axes, *cls.actions_of(env, grid), (MASK,) in parts, shapes)
        return made.take_rows(np.zeros((0, len(axes)), np.result_type(*(part.dtype for part in parts.values()))))

    def take_rows(self, rows: NDArray[Any]) -> Self:
        """Make these the states, each with one number for each axis."""
        if rows.ndim != 2 or rows.shape[1] != len(self.axes):
            raise ModelError("The table's observations are of another space.")
        self._dtype, self._states = rows.dtype, {row.tobytes(): state for state, row in enumerate(rows, 1)}
        self.n_states = len(self._states) + 1
        return self

    def frozen(self) -> Self:
        other = copy(self)
        other._states = dict(self._states)
        return other

    @property
    def rows(self) -> NDArray[Any]:
        """The numbers of each state but the first."""
        return np.frombuffer(b"".join(self._states), self._dtype).reshape(-1, len(self.axes))

    def _key(self, observation: Any) -> bytes:
        try:
            numbers = np.concatenate([reduce(getitem, path, observation) for path in self._paths], axis=None)
            typed = numbers if numbers.dtype == self._dtype else self._typed(numbers)
        except (LookupError, TypeError, ValueError):
            typed = np.zeros(0)
        if len(typed) != len(self.axes) or (typed.dtype.kind == "f" and not np.isfinite(typed).all()):
            raise ModelError(f"The observation {observation!r} is not finite, or is not of its space.")
        return (typed + 0 if typed.dtype.kind == "f" else typed).tobytes()  # −0.0 + 0 is 0.0

    def _typed(self, numbers: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(invalid="ignore"):
            typed = numbers.astype(self._dtype)
        if self._dtype.kind != "f" and (typed != numbers).any():
            raise ValueError("They are not whole numbers in its range.")
        return typed

    def state(self, observation: Any) -> int:
        return self._states.get(self._key(observation), UNSEEN)

    def admit(self, observation: Any) -> int:
        state = self._states.setdefault(self._key(observation), self.n_states)
        if state == self.n_states:
            self.n_states += 1
            if self.n_states > MAX_STATES:
                raise SpaceError(f"The game has over {MAX_STATES:,} positions, which is too many for a table.")
        return state

    def cells(self, observations: NDArray[np.float64]) -> NDArray[np.int64]:
        typed = (observations + 0).astype(self._dtype)
        is_exact = (typed == observations).all(axis=1) | (self._dtype.kind == "f")
        return np.where(
            is_exact, np.array([self._states.get(row.tobytes(), UNSEEN) for row in typed], np.int64), UNSEEN
        )

    @property
    def state_names(self) -> Sequence[Any]:
        """The name of each state: the observation's numbers."""
        return _Names(self)


class _Names(Sequence[Any]):
    """They are worked out when the first is asked for."""

    def __init__(self, seen: SeenSpaces) -> None:
        self._seen, self._rows = seen, np.zeros((0, 0))

    def __len__(self) -> int:
        return self._seen.n_states

    def __getitem__(self, index: Any) -> Any:
        state = range(len(self))[index]
        if isinstance(state, range):
            return [self[each] for each in state]
        if len(self._rows) < state:
            self._rows = self._seen.rows
        return tuple(self._rows[state - 1].tolist()) if state else "unseen"
