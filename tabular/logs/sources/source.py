"""A log as it is stored, whatever its format."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tabular.errors import ModelError

MOST_COLUMNS = 20_000


@dataclass
class Source:
    """One Arrow table, in which text is still text, and what else the format says of it."""

    table: pa.Table
    lines: NDArray[np.integer] | None = None  # the number by which a message names each row
    unit: str = "row {:,} (counted from 0)"
    unread: dict[str, str] = field(default_factory=dict)  # why each other column is not in the table
    categories: set[str] = field(default_factory=set)  # the columns that are declared as such
    observed: list[str] | None = None  # the features
    roles: dict[str, str] = field(default_factory=dict)
    spaces: tuple[Any, Any] | None = None  # Gymnasium's, of its observations and actions
    delimiter: str | None = None  # if its cells have no types, so that text among numbers is a slip
    marks: set[str] = field(default_factory=set)  # the decimal marks of the columns that are numbers already
    blanks: tuple[str, ...] = ("", "nan", "NaN", "<NA>")  # the texts that are missing even among names
    partitions: list[str] = field(default_factory=list)  # the columns by which its rows were put into files


def check_headings(names: Sequence[str], place: str = "") -> None:
    if len(names) > MOST_COLUMNS:
        raise ModelError(f"{place}it has {len(names):,} columns, and a log may have {MOST_COLUMNS:,}. Remove some.")
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ModelError(f"{place}two columns are called {name!r}. Rename or remove one.")


def as_headings(cells: Sequence[str]) -> list[str]:
    """A heading that wraps is one line, and a column without one goes by its place."""
    return [cell.strip().replace("\n", " ") or f"(column {at + 1})" for at, cell in enumerate(cells)]
