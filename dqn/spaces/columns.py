"""The names and labels of a table, for a policy that takes the table's rows and gives its actions."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.images import Description

UNSEEN = -1  # the position of a category that the log never had
FLAGS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Columns:
    """`categories` has the labels of each feature, or None for a number. `actions` has the label of each action.

    A category is one-hot, unless it is among the `embedded`. The last features may have `defaults`, for a row that
    lacks them.
    """

    names: list[str]
    categories: list[list[Any] | None]
    actions: list[Any]
    embedded: list[str] = field(default_factory=list)
    defaults: dict[str, float] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        """Without what is empty, so that an earlier format can hold it."""
        return {key: value for key, value in asdict(self).items() if value}

    @cached_property
    def observations(self) -> Description:
        """One vector if all the features are numbers, and otherwise a part for each."""
        if not any(self.categories):
            return {"type": "numbers", "shape": [len(self.names)]}
        parts: list[Description] = []
        for name, labels in zip(self.names, self.categories, strict=True):
            part = {"type": "category", "n": len(labels), "start": 0} if labels else {"type": "numbers", "shape": []}
            parts.append(part | {"embedded": True} if name in self.embedded else part)
        return {"type": "parts", "keys": list(self.names), "parts": parts}

    @cached_property
    def _widths(self) -> list[int]:
        pairs = zip(self.names, self.categories, strict=True)
        return [len(labels) if labels and name not in self.embedded else 1 for name, labels in pairs]

    def vectors(self, table: NDArray[np.float64]) -> NDArray[np.float64]:
        """From numbers and positions, a column for each feature, to the encoded observations."""
        if not any(self.categories):
            return table
        vectors, first = np.zeros((len(table), sum(self._widths))), 0
        for name, labels, width, values in zip(self.names, self.categories, self._widths, table.T, strict=True):
            if labels and name not in self.embedded:
                vectors[:, first : first + width] = values[:, None] == np.arange(width)
            else:
                vectors[:, first] = values - UNSEEN if labels else values
            first += width
        return vectors

    def action(self, index: int) -> Any:
        label = self.actions[index]
        return np.array(label) if isinstance(label, list) else label


def label_key(label: Any) -> str:
    """It is the same for 3, 3.0 and "3", and for True and "true", which are one label in different kinds of file."""
    if isinstance(label, list | tuple | np.ndarray):
        return ",".join(map(label_key, label))
    if isinstance(label, Real) and not isinstance(label, bool):
        return str(int(label)) if float(label).is_integer() else f"{float(label):.7g}"  # type: ignore[call-overload]
    text = str(label).strip()
    return text.lower() if text.lower() in FLAGS else text
