"""A policy's actions as entries, each of which takes one value of its axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.action_names import action_names, entry_names
from dqn.spaces.actions import action_decoder, nearest_number
from dqn.spaces.columns import label_key
from dqn.spaces.factored import bounds_of
from dqn.spaces.images import Description


@dataclass(frozen=True)
class Actions:
    """`described` is as `dqn` has it. With `labels`, a policy gives those. `shown` are other names, for people.

    A choice is a list of places among the policy's values: one, or for factored actions one for each entry.
    """

    described: Description
    labels: Sequence[Any] | None = None
    shown: Sequence[Any] | None = None

    @classmethod
    def labelled(cls, labels: Sequence[Any]) -> Self:
        return cls({"n": len(labels), "start": 0}, labels)

    @property
    def count(self) -> int:
        return int(self.described["n"])

    @property
    def is_factored(self) -> bool:
        return "factored" in self.described

    @property
    def sizes(self) -> list[int]:
        return [len(axis) for axis in self.described["axes"]] if "axes" in self.described else [self.count]

    @property
    def bounds(self) -> list[int]:
        """Of the stretches of the values in each of which one is chosen."""
        return bounds_of(self.described).tolist() if self.is_factored else [0, self.count]

    @property
    def combinations(self) -> int:
        return math.prod(self.sizes)

    @cached_property
    def names(self) -> list[str]:
        return list(map(str, self.shown or self.labels or action_names(self.described)))

    @property
    def entry_names(self) -> list[str]:
        return entry_names(self.described)

    @property
    def axes(self) -> list[Sequence[Any]]:
        """The values of each entry, as people know them."""
        if "axes" in self.described:
            return list(self.described["axes"])
        return [self.labels or self.shown or range(self.described["start"], self.described["start"] + self.count)]

    def entries(self, choices: NDArray[np.integer]) -> Any:
        """From a row for each choice, to a row for each entry with its positions on its axis."""
        return (choices - self.bounds[:-1]).T if self.is_factored else np.unravel_index(choices[:, 0], self.sizes)

    @cached_property
    def _by_label(self) -> dict[str, int]:
        return {label_key(label): at for at, label in enumerate(self.labels or ())}

    @cached_property
    def _decode(self) -> Any:
        return action_decoder(self.described)

    def choice(self, action: Any) -> list[int]:
        """The nearest to an action in the environment's own form."""
        place: Any = self._by_label[label_key(action)] if self.labels else nearest_number(self.described, action)
        return place if self.is_factored else [place]

    def action(self, choice: Sequence[int]) -> Any:
        if not self.labels:
            return self._decode(list(choice) if self.is_factored else int(choice[0]))
        label = self.labels[choice[0]]
        return np.array(label) if isinstance(label, list) else label

    @property
    def form(self) -> Any:
        """None for a whole number, an array's shape and type, or the forms of the parts under "tuple" or "dict"."""
        return _form(self.described)


def _form(described: Description) -> Any:
    if "parts" not in described:
        return (tuple(described["shape"]), described["dtype"]) if "axes" in described else None
    forms, keys = list(map(_form, described["parts"])), described["keys"]
    return {"tuple": forms} if keys is None else {"dict": list(zip(keys, forms, strict=True))}
