"""Reading the containers that users pass for a sequence: lists, arrays of one column, Series and DataFrames.

pandas is recognized by its attributes, and never imported.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tabular.errors import ModelError


def is_pandas(given: object) -> bool:
    return hasattr(given, "iloc") and hasattr(given, "index")


def is_data_frame(given: object) -> bool:
    return hasattr(given, "columns") and hasattr(given, "__array__")


def is_array(given: object) -> bool:
    """Whether it is an array of any library, a Series or a DataFrame. A scalar is not."""
    return hasattr(given, "__array__") and np.ndim(given) > 0


def flattened(given: Any) -> Any:
    """Return the items of a single column as a flat array or list. Anything else is returned as it is."""
    if is_array(given):
        array = np.asarray(given)
        return array[:, 0] if array.shape[1:] == (1,) else array
    if isinstance(given, list) and given and all(isinstance(row, list) and len(row) == 1 for row in given):
        return [row[0] for row in given]
    return given


def as_items(given: Any) -> Any:
    """Return an array's items as a list of plain values, with a tuple for each row if it has several columns."""
    items = flattened(given)
    if not is_array(items):
        return items
    return [tuple(row) for row in items.tolist()] if items.ndim == 2 else items.tolist()


def aligned(what: str, given: Any, rows: Sequence[Any], columns: Sequence[Any] | None = None) -> Any:
    """Put a Series or DataFrame in the order of these names, on each axis that is labelled with them."""
    if not is_pandas(given):
        return given
    given = given.iloc[_order(what, given.index.tolist(), rows)]
    if columns is not None and is_data_frame(given):
        given = given.iloc[:, _order(what, given.columns.tolist(), columns)]
    return given


def aligned_square(what: str, given: Any, states: Sequence[Any] | None) -> Any:
    """Align a transition matrix with `states`, and its columns with its rows."""
    if not is_pandas(given):
        return given
    if states is not None:
        given = aligned(what, given, states, states)
    return aligned(what, given, given.index.tolist(), given.index.tolist())


def _order(what: str, labels: list[Any], names: Sequence[Any]) -> Any:
    position = {label: number for number, label in enumerate(labels)}
    shared = [name for name in names if name in position]
    if len(shared) == len(names) == len(labels):
        return [position[name] for name in names]
    if len(names) == len(labels) and any(isinstance(name, str) for name in shared):
        absent = next(name for name in names if name not in position)
        raise ModelError(f"{what} is labelled with some of the names, but not {absent!r}. Check its labels.")
    return slice(None)
