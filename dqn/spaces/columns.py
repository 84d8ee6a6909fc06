"""The names and labels of a table, for a policy that takes the table's rows and gives its actions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from dqn.errors import NonFiniteError
from dqn.spaces.images import Description

_FLAGS = {"true": 1.0, "false": 0.0}
_MOST_LISTED = 12


@dataclass(frozen=True)
class Columns:
    """`categories` has the labels of each feature, or None for a number. `actions` has the label of each action.

    A row is a mapping or a pandas Series that has these `names` among its keys, or else the values in their order.
    """

    names: list[str]
    categories: list[list[Any] | None]
    actions: list[Any]

    @cached_property
    def observations(self) -> Description:
        """One vector if all the features are numbers, and otherwise a part for each."""
        if not any(self.categories):
            return {"type": "numbers", "shape": [len(self.names)]}
        parts = [
            {"type": "category", "n": len(labels), "start": 0} if labels else {"type": "numbers", "shape": []}
            for labels in self.categories
        ]
        return {"type": "parts", "keys": list(self.names), "parts": parts}

    @cached_property
    def _positions(self) -> list[dict[str, int]]:
        return [{label_key(label): at for at, label in enumerate(labels or ())} for labels in self.categories]

    def observation_of(self, row: Any) -> Any:
        """The row in the form that `observations` describes."""
        values = [self._value(at, cell) for at, cell in enumerate(self._cells(row))]
        return dict(zip(self.names, values, strict=True)) if any(self.categories) else values

    def is_batch(self, given: Any) -> bool:
        """Whether it is a DataFrame, a mapping of columns or a sequence of rows."""
        if _has_keys(given):
            return np.ndim(self._cells(given)[0]) > 0 and not all(
                np.size(each) == 1 and type(each) is np.ndarray for each in self._cells(given)
            )
        if not _is_sequence(given):
            return False
        return not len(given) or _has_keys(given[0]) or _is_sequence(given[0]) or len(self.names) == 1 < len(given)

    def observations_of(self, batch: Any) -> Sequence[Any]:
        if _has_keys(batch):
            columns = self._cells(batch)
            if len({np.shape(each) for each in columns}) > 1 or np.ndim(columns[0]) != 1:
                raise ValueError(f"A batch needs a column of one length for each of {_listed(self.names)}.")
            batch = list(zip(*columns, strict=True))
        if not _is_sequence(batch):
            raise ValueError(f"A batch is a DataFrame, a dict of columns or a sequence of rows, not {batch!r:.200}.")
        if (
            getattr(batch, "shape", ())[1:] == (len(self.names),)
            and batch.dtype.kind in "biuf"
            and not any(self.categories)
            and np.isfinite(batch).all()
        ):
            return batch  # type: ignore[no-any-return]
        return [self.observation_of(row) for row in batch]

    def action(self, index: int) -> Any:
        label = self.actions[index]
        return np.array(label) if isinstance(label, list) else label

    def _cells(self, row: Any) -> list[Any]:
        if _has_keys(row):
            by_name = {str(key).strip(): key for key in row.keys()}  # noqa: SIM118 (a Series iterates over its values)
            missing = [name for name in self.names if name not in by_name]
            if not missing:
                return [row[by_name[name]] for name in self.names]
            if len(self.names) == 1 and hasattr(row, "to_numpy") and row.ndim == 1 and row.name == self.names[0]:
                return [row.to_numpy()]  # the one column of a DataFrame
            raise ValueError(f"The row has no {missing[0]!r}. This policy needs {_listed(self.names)}.")
        cells = list(np.ravel(row) if isinstance(row, np.ndarray) else row) if _is_sequence(row) else [row]
        if len(cells) != len(self.names):
            raise ValueError(
                f"A row needs a value for each of {_listed(self.names)}, and {row!r:.200} has {len(cells)}."
            )
        return cells

    def _value(self, at: int, cell: Any) -> float:
        cell = cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell
        name, labels = self.names[at], self.categories[at]
        if getattr(cell, "ndim", 0) or isinstance(cell, list):
            raise ValueError(f"A row has one value for {name!r}. For a DataFrame or several rows, use act_batch.")
        if labels:
            position = self._positions[at].get(label_key(cell))
            if position is None:
                raise ValueError(f"The log never had {cell!r:.100} as {name!r}, only {_listed(labels)}.")
            return position
        try:
            number = float(_FLAGS.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell)
        except (TypeError, ValueError):
            raise ValueError(f"{name!r} must be a number, not {cell!r:.100}.") from None
        if not math.isfinite(number):
            raise NonFiniteError(f"{name!r} is {number} in a row. The policy needs every value, so fill it in.")
        return number


def label_key(label: Any) -> str:
    """It is the same for 3, 3.0 and "3", and for True and "true", which are one label in different kinds of file."""
    if isinstance(label, list | tuple | np.ndarray):
        return ",".join(map(label_key, label))
    if isinstance(label, Real) and not isinstance(label, bool):
        return str(int(label)) if float(label).is_integer() else f"{float(label):.7g}"  # type: ignore[call-overload]
    text = str(label).strip()
    return text.lower() if text.lower() in _FLAGS else text


def _has_keys(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "keys")


def _is_sequence(given: Any) -> bool:
    return (
        given.ndim > 0 if isinstance(given, np.ndarray) else isinstance(given, Sequence) and not isinstance(given, str)
    )


def _listed(labels: Sequence[Any]) -> str:
    more = f" and {len(labels) - _MOST_LISTED:,} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(map(repr, labels[:_MOST_LISTED])) + more
