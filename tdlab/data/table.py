"""A log as it is stored, whatever its format: named columns of numbers or of labels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.leaves import numbered
from tabular.errors import ModelError

MISSING = -1
MOST_COLUMNS = 20_000
_MOST_LISTED = 20

Flags = NDArray[np.bool_]


class Unreadable(NamedTuple):
    """The rows of a column of numbers that hold something else, and a function that says what one of them holds."""

    rows: NDArray[np.intp]
    explain: Callable[[int], str]


class Column(NamedTuple):
    """Numbers as floats with NaN for a missing one, or else positions among `labels` with MISSING."""

    values: NDArray[Any]
    labels: list[Any] | None = None
    is_time: bool = False  # the numbers are microseconds
    unreadable: Unreadable | None = None

    @property
    def missing(self) -> Flags:
        return np.asarray(np.isnan(self.values) if self.labels is None else self.values == MISSING)

    def is_whole(self) -> bool:
        """Whether it has just whole numbers, apart from missing ones."""
        return self.labels is None and not (np.floor(self.values) < self.values).any()

    def as_categories(self) -> "Column":
        """With its labels sorted, so that they don't depend on the order of the rows."""
        if self.labels is not None:
            return self.relabelled(sorted(set(self.labels) - {None}))
        distinct = np.unique(self.values)
        distinct = distinct[~np.isnan(distinct)]
        positions = np.where(self.missing, MISSING, np.searchsorted(distinct, self.values)).astype(np.int32)
        is_whole = bool(np.all(distinct == np.floor(distinct)) and np.all(np.abs(distinct) < 2**62))
        # The shortest text of a float32 is the number that was meant: 0.1, and not 0.10000000149.
        labels = [int(each) if is_whole else float(str(each)) for each in distinct]
        return Column(positions, labels, unreadable=self.unreadable)

    def relabelled(self, labels: list[Any]) -> "Column":
        """With positions among other labels. One that is not among them becomes missing."""
        position = {label: at for at, label in enumerate(labels)}
        lookup = np.array([*(position.get(label, MISSING) for label in self.labels or ()), MISSING], np.int32)
        return self._replace(values=lookup[self.values], labels=labels)


@dataclass
class Table:
    """`unread` says why each other column was not read. Only arrays and Minari say which are `observed`."""

    columns: dict[str, Column]
    lines: NDArray[np.integer] | None = None  # of a text file
    unread: dict[str, str] = field(default_factory=dict)
    observed: list[str] | None = None
    spaces: tuple[dict[str, Any], dict[str, Any]] | None = None  # the descriptions of its observations and actions

    def place(self, row: int) -> str:
        return f"row {row:,} (counted from 0)" if self.lines is None else f"line {self.lines[row]}"

    def refuse(self, rows: Flags, message: str | Callable[[int], str]) -> None:
        """Raise an error that names the first of these rows, if there is any."""
        if rows.any():
            row = int(rows.argmax())
            raise ModelError(f"{self.place(row)}: {message if isinstance(message, str) else message(row)}")

    def require_readable(self, column: Column, *, unless: Flags | None = None) -> None:
        if column.unreadable:
            rows = column.unreadable.rows if unless is None else column.unreadable.rows[~unless[column.unreadable.rows]]
            if len(rows):
                raise ModelError(f"{self.place(rows[0])}: {column.unreadable.explain(rows[0])}")


def numbered_columns(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """An array with several entries in a row is as many columns: name_0, name_1 and so on."""
    flat = array.reshape(len(array), array.size // max(len(array), 1))
    if flat.shape[1] > MOST_COLUMNS:
        raise ModelError(f"{name} has {flat.shape[1]:,} entries in a row, and a log may have {MOST_COLUMNS:,}.")
    return zip(numbered(name, flat.shape[1]), flat.T, strict=True)


def listed(names: Sequence[Any], *, width: int = 60) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(str(name)[:width] for name in names[:_MOST_LISTED]) + more
