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
from dqn.spaces.factored import allowed_values, bounds_of, entries_decoder, flat_entries, places_of
from dqn.spaces.images import Description
from dqn.spaces.mask_forms import as_flags

MASK = "action_mask"
PLAYER = "tdlab.player"  # the key in `info` of who moves next in a game, 0 or 1. Rewards are then those of player 0
GUIDE = "tdlab.guide"  # the key in `info` of the action that a guide would take, as `nearest_number` gives it
MOST_COMBINATIONS = 100_000
_FACTORED_POINTS, _MANY_COMBINATIONS = 5, 500

Grid = int | Sequence[int | Sequence[float]] | None


def describe_actions(space: spaces.Space, grid: Grid = None, *, factored: bool = False) -> Description:
    """`grid` is the number of points on each axis of a Box, its bounds included. Discrete is never `factored`.

    In a list with an entry for each axis, one may be the points themselves. Only those apply to whole numbers too.
    """
    grid = _FACTORED_POINTS if grid is None and factored else grid
    if isinstance(space, spaces.Discrete):
        return {"n": int(space.n), "start": int(space.start)}
    if isinstance(space, spaces.Tuple | spaces.Dict) and len(space):
        return _describe_parts(space, grid, factored)
    if isinstance(space, spaces.MultiDiscrete):
        low, high = space.start.ravel(), (space.start + space.nvec - 1).ravel()
    elif isinstance(space, spaces.MultiBinary):
        low, high = np.zeros(math.prod(space.shape)), np.ones(math.prod(space.shape))
    elif isinstance(space, spaces.Box) and space.is_bounded():
        low, high = space.low.ravel(), space.high.ravel()
    else:
        raise SettingError(
            f"The action space {space} is not supported. Wrap the environment so that it takes Discrete, MultiDiscrete,"
            " MultiBinary or bounded Box actions, or a Tuple or Dict of those."
        )
    bounds, dtype = list(zip(low.tolist(), high.tolist(), strict=True)), np.dtype(space.dtype)
    is_divided = dtype.kind == "f" or (isinstance(grid, Sequence) and any(map(_is_list, grid)))
    points: list[Any] = _points(space, grid, len(bounds)) if is_divided else [int(b - a) + 1 for a, b in bounds]
    count = _count(space, [len(each) if _is_list(each) else each for each in points], factored)
    axes = [_axis(each, *ends, dtype) for ends, each in zip(bounds, points, strict=True)]
    return count | {"axes": axes, "shape": [int(size) for size in space.shape], "dtype": dtype.name}


def _is_list(points: Any) -> bool:
    return isinstance(points, Sequence | np.ndarray) and not isinstance(points, str)


def _axis(points: Any, low: float, high: float, dtype: np.dtype) -> list[Any]:
    if not _is_list(points):
        return list(np.linspace(low, high, points).astype(dtype).tolist())
    with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        given = np.array(points, float)
        typed = given.astype(dtype)
        is_whole_if_needed = dtype.kind == "f" or (typed == given).all()
        rises = given.ndim == 1 and len(given) and (typed[1:] > typed[:-1]).all()
        if rises and is_whole_if_needed and low <= typed[0] and typed[-1] <= high:
            return list(typed.tolist())
    kind = "numbers" if dtype.kind == "f" else "whole numbers"
    raise SettingError(
        f"The points in action_grid must be rising {kind} from {low:g} to {high:g}, not {points!r:.200}."
    )


def _count(space: spaces.Space, sizes: Sequence[int], factored: bool) -> Description:
    """The network's outputs: one for each combination, or if `factored` for each value of each axis."""
    n = sum(sizes) if factored else math.prod(sizes)
    if n <= MOST_COMBINATIONS:
        return {"n": n, "factored": True} if factored else {"n": n}
    fix = "lower action_grid" if _continuous_axes(space) else "offer fewer through an ActionWrapper"
    if sum(sizes) <= MOST_COMBINATIONS:
        fix = f"use agent=decqn (factored=True), which chooses each entry by itself, or {fix}"
    what = "values on all its axes" if factored else "actions"
    raise SettingError(
        f"The action space {space!s:.300} gives more than {MOST_COMBINATIONS:,} {what}. To go on, {fix}."
    )


def _describe_parts(space: spaces.Tuple | spaces.Dict, grid: Grid, factored: bool) -> Description:
    """The axes are those of all the parts in turn. A list as `grid` has a number for each continuous one."""
    keys = list(space.keys()) if isinstance(space, spaces.Dict) else None
    if not all(isinstance(key, str | int) for key in keys or ()):
        raise SettingError(f"The keys of the action space {space} must be strings or whole numbers.")
    continuous = _continuous_axes(space)
    points, parts = _points(space, grid, continuous) if continuous else [], []
    for part in _subspaces(space):
        count = _continuous_axes(part)
        parts.append(describe_actions(part, points[:count], factored=factored))
        points = points[count:]
    total = _count(space, [part["n"] for part in parts], factored)
    axes = [axis for part in parts for axis in part.get("axes") or [action_table(part).tolist()]]
    return total | {"axes": axes, "keys": keys, "parts": parts}


def _subspaces(space: spaces.Tuple | spaces.Dict) -> list[spaces.Space]:
    return list(space.values() if isinstance(space, spaces.Dict) else space)


def _continuous_axes(space: spaces.Space) -> int:
    if isinstance(space, spaces.Tuple | spaces.Dict):
        return sum(map(_continuous_axes, _subspaces(space)))
    return math.prod(space.shape) if isinstance(space, spaces.Box) and np.dtype(space.dtype).kind == "f" else 0


def _points(space: spaces.Space, grid: Grid, axes: int) -> list[Any]:
    if grid is None:
        many = " With this many axes, use agent=decqn (factored=True)." if 3**axes > _MANY_COMBINATIONS else ""
        raise SettingError(
            f"The action space {space} is continuous. Say how many points an axis gets: action_grid=5.{many}"
        )
    sizes = list(grid) if isinstance(grid, Sequence | np.ndarray) else [grid] * axes
    if len(sizes) != axes:
        raise SettingError(f"action_grid must be a number, or a list of {axes} with one for each axis, not {grid!r}.")
    for size in sizes:
        if not _is_list(size):
            check_count("action_grid", size, least=2)
    return sizes


def is_listed(actions: Description) -> bool:
    """Whether `action_table` has them."""
    return "parts" not in actions and "factored" not in actions


def action_table(actions: Description) -> NDArray:
    """Every action of the environment's own space, one a row."""
    if "factored" in actions:
        raise SettingError("its actions are chosen entry by entry, and are never listed.")
    if "parts" in actions:
        raise SettingError("its actions are a Tuple or a Dict, which no single array holds.")
    if "axes" not in actions:
        return np.arange(actions["n"]) + int(actions["start"])
    if not math.prod(map(len, actions["axes"])) == actions["n"] <= MOST_COMBINATIONS:
        raise ValueError("its actions don't add up")
    table, repeats = np.empty((actions["n"], len(actions["axes"])), actions["dtype"]), actions["n"]
    for column, axis in enumerate(actions["axes"]):
        repeats //= len(axis)
        table[:, column] = np.resize(np.repeat(axis, repeats), len(table))
    return table.reshape(len(table), *actions["shape"])


def action_decoder(actions: Description) -> Callable[[Any], Any]:
    """From an action's number, or the positions of a factored one's entries, to what the environment takes."""
    if "factored" in actions:
        return entries_decoder(actions)
    if "axes" not in actions:
        return int(actions["start"]).__add__
    if "parts" in actions:
        return _parts_decoder(actions)
    table = action_table(actions)
    return lambda index: np.array(table[index])


def _parts_decoder(actions: Description) -> Callable[[int], Any]:
    keys, sizes = actions["keys"], [part["n"] for part in actions["parts"]]
    if not math.prod(sizes) == actions["n"] <= MOST_COMBINATIONS or (keys is not None and len(keys) != len(sizes)):
        raise ValueError("its actions don't add up")
    decoders = [action_decoder(part) for part in actions["parts"]]
    strides = [math.prod(sizes[place + 1 :]) for place in range(len(sizes))]

    def decode(index: int) -> Any:
        parts = [each(index // stride % size) for each, stride, size in zip(decoders, strides, sizes, strict=True)]
        return tuple(parts) if keys is None else dict(zip(keys, parts, strict=True))

    return decode


def action_number(actions: Description, action: Any, *, likely: tuple[Any, Any]) -> Any:
    """The number of an action in the environment's own form. `likely` is a number with its action, to try first."""
    if _same_action(action, likely[1]):
        return likely[0]
    if "factored" in actions:
        return places_of(actions, action)
    decode = action_decoder(actions)
    for number in range(actions["n"]):
        if _same_action(action, decode(number)):
            return number
    raise ValueError(f"The action {action!r:.200} is none of the agent's {actions['n']:,}, such as {likely[1]!r:.200}.")


def nearest_number(actions: Description, action: Any) -> Any:
    """The number of the action that is nearest to one of the environment's own space, or a factored one's places."""
    if "axes" not in actions:
        return int(action) - int(actions["start"])
    entries = zip(flat_entries(actions, action), actions["axes"], strict=True)
    nearest = [_nearest_place(axis, float(entry)) for entry, axis in entries]
    if "factored" in actions:
        return (bounds_of(actions)[:-1] + nearest).tolist()
    number = 0
    for place, axis in zip(nearest, actions["axes"], strict=True):
        number = number * len(axis) + place
    return number


def _nearest_place(axis: list[float], entry: float) -> int:
    """A guide asks at every step, and on a short axis NumPy is slower."""
    distances = [abs(point - entry) for point in axis]
    return distances.index(min(distances))


def _same_action(given: Any, known: Any) -> bool:
    if type(given) is int and type(known) is int:
        return given == known
    try:
        if isinstance(known, dict | tuple):
            keys = known if isinstance(known, dict) else range(len(known))
            return len(given) == len(known) and all(_same_action(given[key], known[key]) for key in keys)
        numbers = np.asarray(given, float).ravel()
        return numbers.size == np.size(known) and np.allclose(numbers, np.ravel(known), rtol=1e-6, atol=0)
    except (TypeError, ValueError, LookupError):
        return False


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


def is_game(env: Any) -> bool:
    """Whether an environment, or the first of a list, says in its metadata that the agent moves for both players."""
    first = env[0] if isinstance(env, list | tuple) and env else env
    return bool((getattr(first, "metadata", None) or {}).get("self_play"))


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
    if "factored" in actions:
        return allowed_values(actions, mask)
    if type(mask) is np.ndarray and mask.shape == (actions["n"],) and mask.dtype.kind in "bi" and "axes" not in actions:
        return mask.astype(bool)
    mask = as_flags(actions, mask) if "axes" in actions else mask
    sizes = [len(axis) for axis in actions.get("axes", ())]
    try:
        if "parts" in actions and _is_by_part(actions, mask):
            masks = mask if actions["keys"] is None else [mask[key] for key in actions["keys"]]
            return reduce(np.logical_and.outer, map(_allowed_in_part, actions["parts"], masks)).ravel()
        by_axis = isinstance(mask, tuple | list) and [np.size(part) for part in mask] == sizes
        flags: NDArray[np.bool_] = np.asarray(np.concatenate(mask) if by_axis else mask, float).ravel() != 0
    except (TypeError, ValueError, LookupError):
        flags = np.zeros(0, bool)
    if sizes and len(flags) == sum(sizes):  # where sum and product are equal, this is what other libraries mean
        return reduce(np.logical_and.outer, np.split(flags, np.cumsum(sizes[:-1], dtype=int))).ravel()
    if len(flags) != actions["n"]:
        other = f" (or {sum(sizes)}, by axis)" if len(sizes) > 1 else ""
        raise ValueError(f"The action mask must have {actions['n']} entries{other}, not {mask!r:.200}.")
    return flags


def one_among(actions: Description, legal: NDArray[np.intp], position: Callable[[int], Any]) -> Any:
    """For the decoder, one of the `legal` numbers, or one for each factored axis. `position` is told among how many."""
    if "factored" not in actions:
        return int(legal[position(len(legal))])
    return [each[position(len(each))] for each in np.split(legal, np.searchsorted(legal, bounds_of(actions)[1:-1]))]


def _is_by_part(actions: Description, mask: Any) -> bool:
    """Whether the mask has the form of the action itself, as Gymnasium's `sample` takes it."""
    if actions["keys"] is not None:
        return isinstance(mask, Mapping)
    return isinstance(mask, tuple | list) and len(mask) == len(actions["parts"]) and not all(map(np.isscalar, mask))


def _allowed_in_part(part: Description, mask: Any) -> NDArray[np.bool_]:
    return np.ones(part["n"], bool) if mask is None else allowed_by(part, mask)
