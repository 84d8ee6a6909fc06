"""Numbering an environment's observations and actions, with a grid over those that are continuous."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import getitem
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from tabular.arrays.names import Names
from tabular.arrays.sequences import as_items
from tabular.errors import ModelError, SpaceError, number_between, one_of, whole_number
from tabular.masks import MASK

MAX_STATES = 20_000_000
MAX_ACTIONS = 100_000
MAX_NESTING = 32
_MAX_AXES = 64
_UNBOUNDED = 1e30  # some environments write float32's largest number for infinity

Path = tuple[Any, ...]  # the keys that lead to a part of a Tuple or Dict


@dataclass(frozen=True)
class Discretization:
    """A grid over Box spaces. Each field is one number for all axes, or a list with one number for each axis.

    Each axis of the observation is divided into `bins` cells from `low` to `high`, and values outside that range fall
    in the outermost cells. A bound of None stands for the space's own. Each axis of the action has `actions` evenly
    spaced points, of which the first and last are its bounds.
    """

    bins: int | Sequence[int] | None = None
    low: float | Sequence[float | None] | None = None
    high: float | Sequence[float | None] | None = None
    actions: int | Sequence[int] | None = None


GridLike = Discretization | Mapping[str, Any] | None


class Axis(NamedTuple):
    low: float
    high: float
    size: int
    continuous: bool

    def cell(self, value: float) -> int:
        if self.continuous and math.isfinite(value):
            return min(max(int((value - self.low) * self.size / (self.high - self.low)), 0), self.size - 1)
        if not (self.low <= value <= self.high and value == int(value)):
            raise ValueError(value)
        return int(value - self.low)

    def centre(self, cell: int) -> float:
        if not self.continuous:
            return int(self.low) + cell
        return _tidy(self.low + (cell + 0.5) * (self.high - self.low) / self.size, self.high - self.low)

    def point(self, cell: int) -> float:
        """Return the value at a point of an action's axis."""
        if not self.continuous:
            return int(self.low) + cell
        between_bounds = self.low + cell * (self.high - self.low) / (self.size - 1)
        return min(max(_tidy(between_bounds, self.high - self.low), self.low), self.high)


def _tidy(value: float, span: float) -> float:
    return round(value, 9 - math.floor(math.log10(span))) + 0.0


class Spaces:
    """Maps observations and actions to consecutive integers, in row-major order of their axes."""

    def __init__(
        self,
        paths: list[Path],
        axes: list[Axis],
        action_axes: list[Axis],
        action_form: Any,
        masked: bool = False,
        shapes: list[list[int]] | None = None,
    ) -> None:
        self._shapes = shapes  # of the observation's parts; a stored policy may lack them
        self.masked = masked  # whether an observation holds an action mask
        self._paths, self.axes, self._action_axes = paths, axes, action_axes
        self._action_form = action_form  # see `_form`
        self.n_states, self.n_actions = (math.prod(axis.size for axis in each) for each in (axes, action_axes))

    @classmethod
    def of(cls, env: Any, grid: GridLike = None, *, cells: bool = True) -> Self:
        """Describe anything that has the two spaces. Without `cells`, the grid gives only bounds and actions."""
        if hasattr(env, "num_envs") or not hasattr(env, "observation_space"):
            raise ModelError(f"env must be one Gymnasium environment, from gymnasium.make, not {env!r}.")
        grid = _as_discretization(grid)
        parts = dict(parts_of(env.observation_space))
        masked = (MASK,) in parts
        try:
            axes = _observation_axes(parts, grid, cells)
        except ModelError:
            if not masked:
                raise
            del parts[MASK,]  # it helps to tell states apart, but only if the table has room for it
            axes = _observation_axes(parts, grid, cells)
        shapes = [list(map(int, part.shape)) for part in parts.values()]
        return cls(list(parts), axes, *cls.actions_of(env, grid), masked, shapes)

    @staticmethod
    def actions_of(env: Any, grid: GridLike) -> tuple[list[Axis], Any]:
        """Return the axes of its action, and that one's form."""
        space = env.action_space
        axes = [axis for _, part in parts_of(space) for axis in _axes("action", part)]
        if any(max(-axis.low, axis.high) > _UNBOUNDED for axis in axes):
            raise SpaceError(f"The action space {space} is unbounded. Wrap the environment to bound it.")
        axes = _divided(axes, "actions", _as_discretization(grid).actions, least=2)
        _require_few(axes, "actions", MAX_ACTIONS)
        return axes, _form(space)

    def numbers(self, observation: Any) -> list[float]:
        """Flatten an observation to one number for each axis."""
        found: list[float] = []
        for path in self._paths:
            part = observation
            for key in path:
                part = part[key]
            found += [part] if isinstance(part, int) else np.ravel(part).tolist()
        return found

    def has_its_shape(self, observation: Any) -> bool:
        """Return whether this is nested and shaped like one observation."""
        try:
            if self._shapes is None:
                return len(self.numbers(observation)) == len(self.axes)
            return [list(np.shape(reduce(getitem, path, observation))) for path in self._paths] == self._shapes
        except (LookupError, TypeError, ValueError):
            return False

    def state(self, observation: Any) -> int:
        state = 0
        try:
            for axis, value in zip(self.axes, self.numbers(observation), strict=True):
                state = state * axis.size + axis.cell(value)
        except (LookupError, TypeError, ValueError, OverflowError):
            raise ModelError(f"The observation {observation!r} is not finite, or is not of its space.") from None
        return state

    def admit(self, observation: Any) -> int:
        """Return the state of an observation that a learner is to act on."""
        return self.state(observation)

    def frozen(self) -> Self:
        """Return spaces that no later `admit` changes."""
        return self

    def cells(self, observations: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return the state of each row of observations."""
        sizes = np.array([axis.size for axis in self.axes])
        cells = np.clip((observations - self.low) * sizes / self.spans, 0, sizes - 1).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(cells.T), tuple(sizes)))

    def action(self, index: int) -> Any:
        """Return the action with this index, as an element of the environment's action space."""
        if self._action_form is None:
            return int(self._action_axes[0].low) + index
        if isinstance(self._action_form, dict):
            return _assembled(self._action_form, iter(np.ravel(self.action_names[index]).tolist()))
        return self.action_array[index].copy()

    def flat_mask(self, mask: Any) -> Any:
        """Expand a mask that has a flag for each value of each axis, as MultiDiscrete's do, to one for each action."""
        sizes = [axis.size for axis in self._action_axes]
        if isinstance(mask, tuple | list) and [np.size(part) for part in mask] == sizes:
            mask = np.concatenate([np.ravel(part) for part in mask])
        # Where the sum and the product of the sizes are equal, other libraries mean the sum.
        if len(sizes) > 1 and np.shape(mask) == (sum(sizes),):
            return reduce(np.logical_and.outer, np.split(np.asarray(mask), np.cumsum(sizes[:-1]))).ravel()
        return mask

    @cached_property
    def action_array(self) -> NDArray[Any]:
        """All actions, one in each row."""
        if isinstance(self._action_form, dict):
            raise SpaceError("A simulator can't take Tuple or Dict actions. Wrap the environment to flatten them.")
        shape, dtype = self._action_form or ((), "int64")
        return np.array(self.action_names, dtype).reshape(-1, *shape)

    @cached_property
    def low(self) -> NDArray[np.float64]:
        return np.array([axis.low for axis in self.axes], float)

    @cached_property
    def high(self) -> NDArray[np.float64]:
        return np.array([axis.high for axis in self.axes], float)

    @cached_property
    def spans(self) -> NDArray[np.float64]:
        """The length that each axis's cells cover. A whole number's cell reaches to the next."""
        return np.array([axis.high - axis.low if axis.continuous else axis.size for axis in self.axes], float)

    @cached_property
    def state_names(self) -> Names:
        """The name of each state: the observation's numbers, or those of its cell's centre."""
        return _names(self.axes, Axis.centre)

    @cached_property
    def action_names(self) -> Names:
        return _names(self._action_axes, Axis.point)

    def to_json(self) -> dict[str, Any]:
        return {
            "paths": self._paths,
            "axes": self.axes,
            "actions": self._action_axes,
            "form": self._action_form,
            "shapes": self._shapes,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        axes, action_axes = ([Axis(*axis) for axis in stored[key]] for key in ("axes", "actions"))
        _require_few(action_axes, "actions", MAX_ACTIONS)
        paths = [tuple(path) for path in stored["paths"]]
        return cls(paths, axes, action_axes, stored["form"], shapes=stored.get("shapes"))


class _Points(Sequence[Any]):
    """The points of a grid, as a sequence that computes them on demand."""

    def __init__(self, ticks: list[list[float]]) -> None:
        self._ticks = ticks
        self._length = math.prod(map(len, ticks))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        rest = range(self._length)[index]
        point = []
        if isinstance(rest, range):
            return [self[each] for each in rest]
        for ticks in reversed(self._ticks):
            rest, cell = divmod(rest, len(ticks))
            point.append(ticks[cell])
        return tuple(reversed(point)) if len(point) > 1 else point[0]


def _names(axes: list[Axis], place: Any) -> Names:
    if len(axes) == 1 and not axes[0].continuous:
        return range(int(axes[0].low), int(axes[0].high) + 1)
    return _Points([[place(axis, cell) for cell in range(axis.size)] for axis in axes])


def _observation_axes(parts: Mapping[Path, Any], grid: Discretization, cells: bool) -> list[Axis]:
    axes = _with_bounds([axis for part in parts.values() for axis in _axes("observation", part)], grid)
    if cells:
        axes = _divided(axes, "bins", grid.bins, least=1)
        _require_few(axes, "cells" if any(axis.continuous for axis in axes) else "observations", MAX_STATES)
    return axes


def _form(space: Any) -> Any:
    """Describe an action for JSON: None for an integer, an array's shape and dtype, or a dict for one of parts."""
    if isinstance(space, spaces.Tuple):
        return {"tuple": [_form(part) for part in space]}
    if isinstance(space, spaces.Dict):
        return {"dict": [(key, _form(part)) for key, part in space.items()]}
    return None if isinstance(space, spaces.Discrete) else (space.shape, space.dtype.name)


def _assembled(form: Any, numbers: Iterator[float]) -> Any:
    """Build an action of this form from the next numbers."""
    if form is None:
        return int(next(numbers))
    if not isinstance(form, dict):
        shape, dtype = form
        return np.array([next(numbers) for _ in range(math.prod(shape))], dtype).reshape(shape)
    if "tuple" in form:
        return tuple(_assembled(part, numbers) for part in form["tuple"])
    return {key: _assembled(part, numbers) for key, part in form["dict"]}


def _as_discretization(grid: GridLike) -> Discretization:
    if isinstance(grid, Discretization):
        return grid
    if not isinstance(grid, Mapping | None):
        raise ModelError(f"grid must be a Discretization, or a dict such as {{'bins': 20}}, not {grid!r}.")
    keys = Discretization.__annotations__
    return Discretization(**{one_of("a key of grid", key, keys): value for key, value in (grid or {}).items()})


def parts_of(space: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    if len(path) > MAX_NESTING:
        raise SpaceError(f"A space nests more than {MAX_NESTING} deep. Flatten it with a wrapper.")
    if isinstance(space, spaces.Tuple | spaces.Dict):
        for key, part in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            yield from parts_of(part, (*path, key))
    else:
        yield path, space


def _axes(what: str, space: Any) -> list[Axis]:
    """List the axes of a space. A continuous axis has one cell until it is divided."""
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box):
        raise SpaceError(f"The {what} space {space} is not supported. Use Discrete, MultiDiscrete, MultiBinary or Box.")
    count = math.prod(space.shape or ())
    if count > _MAX_AXES:
        raise SpaceError(
            f"An {what} has the shape {space.shape}: {count:,} numbers, as of an image, are too many to go through all"
            " their combinations. Wrap the environment so that it gives a few informative features."
        )
    bounds: Any
    if isinstance(space, spaces.Box):
        bounds = space.low, space.high
    elif isinstance(space, spaces.MultiBinary):
        bounds = [0] * count, [1] * count
    else:
        bounds = space.start, space.start + (space.n if isinstance(space, spaces.Discrete) else space.nvec) - 1
    pairs = zip(*(np.ravel(each).tolist() for each in bounds), strict=True)
    if np.issubdtype(space.dtype, np.floating):
        return [Axis(low, high, 1, True) for low, high in pairs]
    return [Axis(int(low), int(high), int(high) - int(low) + 1, False) for low, high in pairs]


def _by_axis(name: str, given: Any, axes: list[Axis]) -> dict[int, Any]:
    continuous = [number for number, axis in enumerate(axes) if axis.continuous]
    listed = list(as_items(given)) if isinstance(given, list | tuple) or np.ndim(given) else [given] * len(continuous)
    if continuous and len(listed) != len(continuous):
        raise ModelError(f"grid.{name} must be one number, or a list of {len(continuous)}, not {given!r}.")
    return dict(zip(continuous, listed, strict=False))


def _with_bounds(axes: list[Axis], grid: Discretization) -> list[Axis]:
    lows = _by_axis("low", grid.low, axes)
    highs = _by_axis("high", grid.high, axes)
    bounded = list(axes)
    for number in lows:
        low, high = (
            own if given is None else number_between(f"grid.{name}", given, -_UNBOUNDED, _UNBOUNDED)
            for name, own, given in (
                ("low", axes[number].low, lows[number]),
                ("high", axes[number].high, highs[number]),
            )
        )
        if max(-low, high) > _UNBOUNDED:
            raise ModelError(
                f"Number {number} of the observation, counted from 0, is unbounded. Give grid.low and grid.high, each"
                f" a list of {len(lows)} with the range that matters."
            )
        if not low < high:
            raise ModelError(f"grid.low must be below grid.high, but axis {number} goes from {low:g} to {high:g}.")
        bounded[number] = Axis(low, high, 1, True)
    return bounded


def _divided(axes: list[Axis], name: str, counts: Any, *, least: int) -> list[Axis]:
    sizes = _by_axis(name, counts, axes)
    if sizes and counts is None:
        what, unit = ("observations", "cells") if name == "bins" else ("actions", "points")
        raise SpaceError(f"The {what} are continuous, so they need a grid. Give grid.{name}, the {unit} on each axis.")
    if any(axes[number].low == axes[number].high for number in sizes):
        raise SpaceError("An axis of the action space has no width. Wrap the environment to leave it out.")
    return [
        axis._replace(size=whole_number(f"grid.{name}", sizes[number], least)) if number in sizes else axis
        for number, axis in enumerate(axes)
    ]


def _require_few(axes: list[Axis], what: str, most: int) -> None:
    count = math.prod(axis.size for axis in axes)
    if count > most:
        words = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
        key = {"cells": "grid.bins", "actions": "grid.actions"}.get(what)
        fix = (
            f"Lower {key}." if key and any(axis.continuous for axis in axes) else "Wrap the environment to have fewer."
        )
        raise SpaceError(f"There would be {words} {what}, and a table may have {most:,}. {fix}")
