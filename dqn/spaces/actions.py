"""Actions as the numbers 0 to n − 1, and which of them a mask allows.

Where an action has several entries, every combination of them is one action, and the last entry changes fastest.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dqn.errors import SettingError, check_count
from dqn.spaces.images import Description

MASK = "action_mask"
MOST_COMBINATIONS = 100_000

Grid = int | Sequence[int] | None


def describe_actions(space: spaces.Space, grid: Grid = None) -> Description:
    """`grid` is the number of points on each axis of a Box, its bounds included."""
    if isinstance(space, spaces.Discrete):
        return {"n": int(space.n), "start": int(space.start)}
    if isinstance(space, spaces.MultiDiscrete):
        low, high = space.start.ravel(), (space.start + space.nvec - 1).ravel()
    elif isinstance(space, spaces.MultiBinary):
        low, high = np.zeros(math.prod(space.shape)), np.ones(math.prod(space.shape))
    elif isinstance(space, spaces.Box) and space.is_bounded():
        low, high = space.low.ravel(), space.high.ravel()
    else:
        raise SettingError(
            f"The action space {space} is not supported. Wrap the environment so that it takes Discrete, MultiDiscrete,"
            " MultiBinary or bounded Box actions."
        )
    bounds, dtype = list(zip(low.tolist(), high.tolist(), strict=True)), np.dtype(space.dtype)
    sizes = _points(space, grid, len(bounds)) if dtype.kind == "f" else [int(b - a) + 1 for a, b in bounds]
    n = math.prod(sizes)
    if n > MOST_COMBINATIONS:
        fix = "Lower action_grid" if dtype.kind == "f" else "Offer fewer through an ActionWrapper"
        raise SettingError(f"The action space {space} gives more than {MOST_COMBINATIONS:,} actions. {fix}.")
    axes = [np.linspace(*ends, size).astype(dtype).tolist() for ends, size in zip(bounds, sizes, strict=True)]
    return {"n": n, "axes": axes, "shape": [int(size) for size in space.shape], "dtype": dtype.name}


def _points(space: spaces.Space, grid: Grid, axes: int) -> list[int]:
    if grid is None:
        raise SettingError(f"The action space {space} is continuous. Say how many points an axis gets: action_grid=5.")
    sizes = list(grid) if isinstance(grid, Sequence | np.ndarray) else [grid] * axes
    if len(sizes) != axes:
        raise SettingError(f"action_grid must be a number, or a list of {axes} with one for each axis, not {grid!r}.")
    for size in sizes:
        check_count("action_grid", size, least=2)
    return sizes


def action_table(actions: Description) -> NDArray:
    """Every action of the environment's own space, one a row."""
    if "axes" not in actions:
        return np.arange(actions["n"]) + int(actions["start"])
    if not math.prod(map(len, actions["axes"])) == actions["n"] <= MOST_COMBINATIONS:
        raise ValueError("its actions don't add up")
    table, repeats = np.empty((actions["n"], len(actions["axes"])), actions["dtype"]), actions["n"]
    for column, axis in enumerate(actions["axes"]):
        repeats //= len(axis)
        table[:, column] = np.resize(np.repeat(axis, repeats), len(table))
    return table.reshape(len(table), *actions["shape"])


def action_decoder(actions: Description) -> Callable[[int], Any]:
    """From an action's number to what the environment takes."""
    if "axes" not in actions:
        return int(actions["start"]).__add__
    table = action_table(actions)
    return lambda index: np.array(table[index])


def mask_method(env: Any) -> Callable[[], Any] | None:
    """`action_masks()`, under any wrappers. One that needs arguments is something else."""
    try:
        method = env.get_wrapper_attr("action_masks")
    except AttributeError:
        method = getattr(env, "action_masks", None)
    if not callable(method):
        return None
    try:
        with suppress(ValueError):  # a compiled function may not tell
            inspect.signature(method).bind()
    except TypeError:
        return None
    return cast(Callable[[], Any], method)


def find_mask(observation: Any, info: Mapping[str, Any], method: Callable[[], Any] | None = None) -> Any:
    """The first there is of `info["action_mask"]`, `observation["action_mask"]` and `method()`, or None."""
    mask = info.get(MASK)
    if mask is not None:
        return mask
    if isinstance(observation, dict) and MASK in observation:
        return observation[MASK]
    return method and method()


def allowed_by(actions: Description, mask: Any) -> NDArray[np.bool_]:
    """A flag for each action. If an action has several entries, `mask` may have a flag for each value of each."""
    sizes = [len(axis) for axis in actions.get("axes", ())]
    try:
        by_axis = isinstance(mask, tuple | list) and [np.size(part) for part in mask] == sizes
        flags: NDArray[np.bool_] = np.asarray(np.concatenate(mask) if by_axis else mask, float).ravel() != 0
    except (TypeError, ValueError):
        flags = np.zeros(0, bool)
    if sizes and len(flags) == sum(sizes):  # where sum and product are equal, this is what other libraries mean
        return reduce(np.logical_and.outer, np.split(flags, np.cumsum(sizes[:-1], dtype=int))).ravel()
    if len(flags) != actions["n"]:
        other = f" (or {sum(sizes)}, by axis)" if len(sizes) > 1 else ""
        raise ValueError(f"The action mask must have {actions['n']} entries{other}, not {mask!r:.200}.")
    return flags
