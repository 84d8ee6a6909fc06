"""Two forms in which a mask gives the legal values of each of an action's entries, other than one flag for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.spaces.images import Description


def is_binary(actions: Description, shape: tuple[int, ...]) -> bool:
    """Gymnasium's mask of a MultiBinary action has 0 where the entry must be 0, 1 where it must be 1, and else 2."""
    is_multi_binary = actions.get("dtype") == "int8" and all(axis == [0, 1] for axis in actions["axes"])
    return is_multi_binary and list(shape) == actions["shape"]


def own_places(actions: Description, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
    """For a mask with a row for each entry, padded to the longest, which of its places are not padding."""
    sizes = np.array([len(axis) for axis in actions.get("axes", ())])
    is_padded = len(set(sizes)) > 1 and shape == (len(sizes), sizes.max())
    return np.arange(shape[1]) < sizes[:, None] if is_padded else None


def is_also_a_grid(actions: Description, shape: tuple[int, ...]) -> bool:
    """Whether it has an axis for each entry, and so a flag for each combination."""
    return "factored" not in actions and list(shape) == list(map(len, actions["axes"]))


def as_flags(actions: Description, mask: Any) -> Any:
    """A mask of one of those forms as a tuple of each entry's flags, and any other as it is."""
    given = _as_array(mask)
    if is_binary(actions, given.shape):
        return tuple(np.stack([given.ravel() != 1, given.ravel() != 0], axis=1))
    is_own = own_places(actions, given.shape)
    if is_own is None or is_also_a_grid(actions, given.shape):
        return mask
    return tuple(row[own] for row, own in zip(given, is_own, strict=True))


def refuse_two_readings(actions: Description, first_mask: Any) -> None:
    """A grid is read as a grid. An environment's first mask shows if it may be meant as padded rows instead."""
    given = _as_array(first_mask)
    is_own = own_places(actions, given.shape)
    if is_own is not None and is_also_a_grid(actions, given.shape) and not given[~is_own].any():
        raise SettingError(
            f"An action mask of the shape {given.shape} has two readings: a padded row for each entry of the action, or"
            " a flag for each combination of the two. For the first, give a tuple of each entry's flags, with no"
            " padding. For the second, give the mask flat."
        )


def _as_array(mask: Any) -> NDArray[np.float64]:
    """Empty for one that is ragged, or is no numbers."""
    try:
        return np.asarray(mask, float)
    except (TypeError, ValueError):
        return np.zeros(0)
