"""A column as NumPy holds it: numbers, times, or positions among labels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tabular.logs.texts import MISSING, Flags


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
    exact: NDArray[np.integer] | None = None  # whole numbers or nanoseconds that floats would not tell apart

    @property
    def missing(self) -> Flags:
        return np.asarray(np.isnan(self.values) if self.labels is None else self.values == MISSING)

    @property
    def keys(self) -> NDArray[Any]:
        """What its rows are compared and sorted by."""
        return self.values if self.exact is None else self.exact

    @property
    def kind(self) -> str:
        """In a word."""
        if self.labels is None:
            return "time" if self.is_time else "number"
        return "flag" if self.labels == [False, True] and type(self.labels[0]) is bool else "text"

    def is_whole(self) -> bool:
        """Whether it has just whole numbers, apart from missing ones."""
        return self.labels is None and not (np.floor(self.values) < self.values).any()

    def as_categories(self) -> "Column":
        """With its labels sorted, so that they don't depend on the order of the rows."""
        if self.labels is not None:
            used = np.flatnonzero(np.bincount(self.values + 1, minlength=1)[1:])
            return self.relabelled(sorted(self.labels[at] for at in used))
        encoded = pa.array(
            self.keys + 0, mask=self.missing
        ).dictionary_encode()  # by hashing, which is quicker than sorting
        distinct, ranks = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)
        positions = np.append(ranks, MISSING).astype(np.int32)[encoded.indices.fill_null(MISSING).to_numpy()]
        is_whole = self.exact is not None or bool(np.all((distinct == np.floor(distinct)) & (np.abs(distinct) < 2**62)))
        # The shortest text of a float32 is the number that was meant: 0.1, and not 0.10000000149.
        labels = [int(each) if is_whole else float(str(each)) for each in distinct]
        return Column(positions, labels, unreadable=self.unreadable)

    def relabelled(self, labels: list[Any]) -> "Column":
        """With positions among other labels. One that is not among them becomes missing."""
        if labels == self.labels:
            return self._replace(labels=labels)
        position = {label: at for at, label in enumerate(labels)}
        lookup = np.array([*(position.get(label, MISSING) for label in self.labels or ()), MISSING], np.int32)
        return self._replace(values=lookup[self.values], labels=labels)
