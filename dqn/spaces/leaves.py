"""An observation as the columns of a table: one for each number and each category, in the order of its encoding."""

import math
from typing import Any, NamedTuple

import numpy as np

from dqn.errors import SettingError
from dqn.spaces.images import Description


class Leaf(NamedTuple):
    name: str
    labels: list[Any] | None  # of a category


def leaves_of(description: Description, name: str = "observation") -> list[Leaf]:
    """A dict's entries go by their keys. A vector's are numbered: observation_0, observation_1 and so on."""
    kind = description["type"]
    if kind == "image":
        raise SettingError("The observations are images, and a log holds only numbers and categories.")
    if kind == "parts":
        names = [part_name(name, key) for key in description["keys"]]
        return [leaf for part, own in zip(description["parts"], names, strict=True) for leaf in leaves_of(part, own)]
    if kind == "numbers":
        labels: list[Any] = [None] * math.prod(description["shape"])
    else:
        ranges = zip(np.ravel(description["start"]), np.ravel(description["n"]), strict=True)
        labels = [list(range(start, start + size)) for start, size in ranges]
    return list(map(Leaf, numbered(name, len(labels)), labels))


def number_names(description: Description, name: str = "observation") -> list[str]:
    """The names of the leaves that are numbers. The observation may have images too."""
    if description["type"] == "parts":
        parts = zip(description["parts"], description["keys"], strict=True)
        return [each for part, key in parts for each in number_names(part, part_name(name, key))]
    return numbered(name, math.prod(description["shape"])) if description["type"] == "numbers" else []


def part_name(whole: str, key: Any) -> str:
    return key if whole == "observation" and isinstance(key, str) else f"{whole}_{key}"


def numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{place}" for place in range(count)]


def entries_of(value: Any, description: Description) -> list[Any]:
    """An observation's value for each of its leaves."""
    if description["type"] != "parts":
        return list(np.ravel(value).tolist())
    parts = zip(description["keys"], description["parts"], strict=True)
    return [entry for key, part in parts for entry in entries_of(value[key], part)]
