"""A policy's raw observation as one flat vector of named features, with a category as one number."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.columns import UNSEEN, Columns
from dqn.spaces.images import Description
from dqn.spaces.leaves import numbered, part_name
from dqn.spaces.sets import part_of, table_of

Floats = NDArray[np.float64]


class Feature(NamedTuple):
    name: str
    values: range | None = None  # of a category
    labels: Sequence[Any] | None = None  # of its values from 0 on


class Part(NamedTuple):
    """An array in the observation. With a `form` it is a table of a set, and the rest describes one of its rows."""

    path: tuple[Any, ...]
    shape: tuple[int, ...]
    values: list[range | None]  # for each entry
    form: str | None = None
    within: tuple[Any, ...] = ()

    @classmethod
    def of(cls, leaf: Description, path: Sequence[Any]) -> Self:
        values: list[range | None] = [None] * math.prod(leaf.get("shape", ()))
        if "n" in leaf:
            pairs = zip(np.ravel(leaf["start"]).tolist(), np.ravel(leaf["n"]).tolist(), strict=True)
            values = [range(start, start + count) for start, count in pairs]
        shape = tuple(leaf["shape"] if "shape" in leaf else np.shape(leaf["n"]))
        return cls(tuple(path), shape, values, leaf.get("form"), tuple(leaf.get("within", ())))

    @property
    def name(self) -> str:
        name = "observation"
        for key in *self.path, *self.within:
            name = part_name(name, key)
        return name


@dataclass(frozen=True)
class Inputs:
    """The `parts` lie one after another. Each table of a set has room for so many `rows`.

    A policy from a log takes a row with its `columns`, and one for a finite model takes the names of its `states` too.
    """

    parts: list[Part]
    rows: int = 0
    columns: Columns | None = None
    states: Sequence[Any] | None = None

    @classmethod
    def of(cls, observations: Description) -> Self:
        own = observations.get("set")
        if own is None:
            return cls(list(_parts(observations, ())))
        parts = [Part.of(leaf, leaf["path"]) for leaf in (*own["context"], *own["columns"])]
        parts.sort(key=lambda part: [(isinstance(key, str), key) for key in (*part.path, *part.within)])
        return cls(parts, own["capacity"] + abs(own["extra"]))

    @classmethod
    def of_table(cls, columns: Columns) -> Self:
        values = [range(UNSEEN, len(labels)) if labels else None for labels in columns.categories]
        return cls([Part((), (len(values),), values)], columns=columns)

    @property
    def has_sequence(self) -> bool:
        return any(part.form in ("sequence", "stacked") for part in self.parts)

    @cached_property
    def places(self) -> list[NDArray[np.intp]]:
        """Where each part lies in the vector, by row and entry."""
        places, first = [], 0
        for part in self.parts:
            rows, width = self.rows if part.form else 1, len(part.values)
            own = first + np.arange(rows * width)
            places.append(own.reshape(width, rows).T if part.form == "transposed" else own.reshape(rows, width))
            first += own.size
        return places

    @cached_property
    def features(self) -> list[Feature]:
        if self.columns:
            return list(map(Feature, self.columns.names, self.parts[0].values, self.columns.categories))
        features = {}
        for part, places in zip(self.parts, self.places, strict=True):
            for row, name in zip(places.tolist(), numbered(part.name, len(places)), strict=True):
                for place, own, values in zip(row, numbered(name, len(row)), part.values, strict=True):
                    features[place] = Feature(own, values, self.states)
        return [features[place] for place in range(len(features))]

    def row_count(self, observation: Any) -> int:
        return next(
            (len(table_of(part._asdict() | {"type": "numbers"}, observation)) for part in self.parts if part.form), 0
        )

    def flat(self, observation: Any) -> Floats:
        """For an environment's observation. Rows that are lacking are 0, and those beyond the room are left out."""
        vector = np.zeros(sum(each.size for each in self.places))
        for part, places in zip(self.parts, self.places, strict=True):
            if part.form:
                table = table_of(part._asdict() | {"type": "numbers"}, observation)[: self.rows]
                vector[places[: len(table)]] = table.reshape(len(table), len(part.values))
            else:
                vector[places[0]] = np.ravel(part_of(observation, part.path))
        return vector

    def observation(self, vector: Floats, rows: int | None = None, like: Any = None) -> Any:
        """The inverse of `flat`, with so many `rows`. It takes its containers and types from the one it is `like`."""
        if self.states and not isinstance(self.states[int(vector[0])], int):
            return self.states[int(vector[0])]
        if self.columns:
            pairs = zip(vector.tolist(), self.columns.categories, strict=True)
            cells = [[*labels, "(another)"][int(value)] if labels else value for value, labels in pairs]
            return dict(zip(self.columns.names, cells, strict=True))
        for part, places in zip(self.parts, self.places, strict=True):
            kind = float if None in part.values else int
            table = vector[places[:rows] if part.form else places].astype(kind).reshape(-1, *part.shape)
            if part.form == "sequence":
                items = _found(like, part.path) or [None] * len(table)
                own = [_put(item, part.within, row) for item, row in zip(items, table, strict=True)]
                like = _put(like, part.path, tuple(own))
            else:
                whole = table.T if part.form == "transposed" else table if part.form else table[0]
                like = _put(like, (*part.path, *part.within), whole)
        return like


def _parts(description: Description, path: tuple[Any, ...]) -> Iterator[Part]:
    if description["type"] != "parts":
        yield Part.of(description, path)
        return
    for key, part in zip(description["keys"], description["parts"], strict=True):
        yield from _parts(part, (*path, key))


def _found(tree: Any, path: Sequence[Any]) -> Any:
    try:
        return part_of(tree, path)
    except ValueError:
        return None


def _put(tree: Any, path: Sequence[Any], value: Any) -> Any:
    """A copy with that value. Where there is no container yet, it is a dict."""
    if not path:
        if isinstance(tree, np.ndarray) and tree.size == np.size(value):
            return np.reshape(value, tree.shape).astype(tree.dtype)
        return value.item() if isinstance(value, np.generic) else value
    if tree is None or isinstance(tree, Mapping):
        return {**(tree or {}), path[0]: _put((tree or {}).get(path[0]), path[1:], value)}
    return tuple(_put(each, path[1:], value) if at == path[0] else each for at, each in enumerate(tree))
