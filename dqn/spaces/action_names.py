"""The parts of an action that has several, and a name for each of a network's outputs."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.images import Description
from dqn.spaces.leaves import numbered


def action_parts(actions: Description, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Description]]:
    """Each that is no Tuple or Dict, with the keys that lead to it."""
    if "parts" not in actions:
        yield path, actions
        return
    for key, part in zip(actions["keys"] or range(len(actions["parts"])), actions["parts"], strict=True):
        yield from action_parts(part, (*path, key))


def entry_names(actions: Description) -> list[str]:
    names = []
    for path, part in action_parts(actions):
        prefix = path if path and isinstance(path[0], str) else ("action", *path)
        names += numbered("_".join(map(str, prefix)), len(part.get("axes", [None])))
    return names


def action_names(actions: Description) -> list[str]:
    """Of each action or, if they are factored, of each value of each entry."""
    if "axes" not in actions:
        return [str(actions["start"] + number) for number in range(actions["n"])]
    entries = zip(entry_names(actions), actions["axes"], strict=True)
    axes = [[f"{name}={value:.7g}" for value in axis] for name, axis in entries]
    return [each for axis in axes for each in axis] if "factored" in actions else list(map(", ".join, product(*axes)))


def with_no_action(actions: NDArray) -> NDArray:
    """With one more at the end, which is none of them: NaN, no text, −1 or lower, or the highest unsigned number."""
    kind = actions.dtype.kind
    none: Any = {"f": np.nan, "O": "", "b": False}.get(kind)
    if kind in "iu":
        none = (
            np.iinfo(actions.dtype).max
            if kind == "u"
            else max(min(int(actions.min()), 0) - 1, np.iinfo(actions.dtype).min)
        )
    return np.concatenate([actions, np.full((1, *actions.shape[1:]), none, actions.dtype)])
