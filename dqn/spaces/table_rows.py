"""Reading the rows that a policy from a table is asked about, in whichever form they come."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.spaces.actions import MASK
from dqn.spaces.columns import FLAGS, UNSEEN, Columns, label_key
from dqn.spaces.leaves import numbered

CONSTANT = "constant"  # the one feature of a log that has none
_MOST_LISTED = 12
OBSERVATION_KEYS = ("observations", "obs", "state", "states", "s")


class TableRows:
    """A row is a mapping, a Series or a named tuple that has the columns' names, or else the values in their order.

    A batch is a DataFrame, an Arrow table, a mapping of columns or a sequence of rows. Either is read into numbers,
    with its position for a category. `unseen` counts, by feature, the categories that the log never had.
    """

    def __init__(self, columns: Columns) -> None:
        self.columns, self.unseen = columns, Counter[str]()
        self._positions = [{label_key(label): at for at, label in enumerate(each or ())} for each in columns.categories]
        self._needed = [name for name in columns.names if name not in columns.defaults]
        self._mask_names, self._warned = numbered(MASK, len(columns.actions)), {CONSTANT}

    def is_batch(self, given: Any) -> bool:
        if _is_table(given):
            return True
        if self._by_name(given) is not None:
            cells = self._cells(given)[: len(self._needed)]
            return any(np.ndim(each) > 0 and not (type(each) is np.ndarray and each.size == 1) for each in cells)
        if not _is_sequence(given):
            return False
        is_column = len(self._needed) == 1 and len(given) > len(self.columns.names)
        return not len(given) or hasattr(given[0], "keys") or _is_sequence(given[0]) or is_column

    def row(self, given: Any) -> NDArray[np.float64]:
        if _is_table(given) and len(given) != 1:
            raise ValueError("A row has one value for each feature. For a DataFrame or several rows, use act_batch.")
        return np.array([self._value(at, cell) for at, cell in enumerate(self._cells(given))])

    def table(self, batch: Any) -> NDArray[np.float64]:
        names, named = self.columns.names, self._by_name(batch)
        if named is None and not _is_sequence(batch):
            raise ValueError(f"A batch is a DataFrame, a dict of columns or a sequence of rows, not {batch!r:.200}.")
        if named is None and not (getattr(batch, "ndim", 0) == 2 and batch.shape[1] == len(names)):
            return np.array(list(map(self.row, batch))).reshape(len(batch), len(names))
        cells = list(batch.T) if named is None else self._cells(batch, is_batch=True)
        shapes = {np.shape(each) for name, each in zip(names, cells, strict=True) if name not in self.columns.defaults}
        if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
            raise ValueError(f"A batch needs a column of one length for each of {_listed(self._needed)}.")
        count = shapes.pop()[0] if shapes else len(batch if _is_table(batch) else next(iter(batch.values()), ()))
        table = np.empty((count, len(names)))
        for at, column in enumerate(cells):
            table[:, at] = self._values(at, column) if np.ndim(column) else self._value(at, column)
        return table

    def mask(self, given: Any) -> NDArray[np.bool_] | None:
        """That of a row, or those of a batch of columns, by action_mask_0 and so on. None if it has none."""
        named = self._by_name(given)
        if named is None or not (MASK in named or all(name in named for name in self._mask_names)):
            return None
        cells = np.array([_entry(named, name, _is_table(given)) for name in self._mask_names]).T
        if cells.dtype.kind in "biuf":
            return np.asarray(cells != 0)
        return np.reshape([_number(MASK, cell) != 0 for cell in cells.ravel()], cells.shape)

    def masks(self, batch: Any) -> Any:
        """A mask or None for each row, or None if no row has one."""
        if self._by_name(batch) is not None:
            return self.mask(batch)
        return None if isinstance(batch, np.ndarray) else list(map(self.mask, batch))

    def _by_name(self, given: Any) -> Mapping[str, Any] | None:
        if hasattr(given, "_asdict"):
            return self._fields(given._asdict())
        if hasattr(given, "keys"):
            if getattr(given, "ndim", 0) == 1 and [getattr(given, "name", None)] == self._needed:
                return {given.name: given.to_numpy()}  # the one column of a DataFrame
            levels = [name for name in given.index.names if name] if hasattr(given, "itertuples") else []
            named = {str(name): given.index.get_level_values(name) for name in levels}
            return named | {str(key).strip(): given[key] for key in given.keys()}  # noqa: SIM118 (a Series gives values)
        if _is_table(given):
            return {name: given[name] for name in getattr(given, "column_names", None) or given.columns}
        return None

    def _fields(self, fields: dict[str, Any]) -> dict[str, Any] | None:
        """`itertuples` numbers a field whose heading is no identifier. A tuple with other names goes by position."""
        numbers, lacking = (
            [key for key in fields if key.startswith("_")],
            [name for name in self._needed if name not in fields],
        )
        if len(numbers) == len(lacking):
            return fields | {name: fields[key] for name, key in zip(lacking, numbers, strict=True)}
        return None if len(lacking) == len(self._needed) == len(fields) else fields

    def _cells(self, given: Any, *, is_batch: bool = False) -> list[Any]:
        names, named = self.columns.names, self._by_name(given)
        if named is None:
            cells = (
                list(np.ravel(given) if isinstance(given, np.ndarray) else given) if _is_sequence(given) else [given]
            )
            if len(cells) not in (len(names), len(self._needed)):
                raise ValueError(
                    f"A row needs a value for each of {_listed(names)}, and {given!r:.200} has {len(cells)}."
                )
            return [*cells, *map(self._default, names[len(cells) :])]
        cells = []
        for name in names:
            try:
                cells.append(_entry(named, name, is_batch))
            except (LookupError, TypeError, ValueError):
                if name not in self.columns.defaults:
                    raise ValueError(f"The row has no {name!r}. This policy needs {_listed(self._needed)}.") from None
                cells.append(self._default(name))
        return cells

    def _default(self, name: str) -> float:
        self._warn_once(name, f"The row has no {name!r}, so the policy acts as at the first step of an episode.")
        return self.columns.defaults[name]

    def _values(self, at: int, column: Any) -> Any:
        if not self.columns.categories[at]:
            with suppress(TypeError, ValueError):
                values = np.asarray(column, float)
                if np.isfinite(values).all():
                    return values
        cells = column.to_pylist() if hasattr(column, "to_pylist") else np.asarray(column, object).tolist()
        known: dict[Any, float] = {}
        for cell in cells:
            if not isinstance(cell, str | int) or known.get(cell, UNSEEN) == UNSEEN:
                known[cell] = self._value(at, cell)
        return list(map(known.__getitem__, cells))

    def _value(self, at: int, cell: Any) -> float:
        cell = np.ravel(cell)[0] if getattr(cell, "ndim", 0) and np.size(cell) == 1 else cell
        name = self.columns.names[at]
        if getattr(cell, "ndim", 0) or isinstance(cell, list):
            raise ValueError(f"A row has one value for {name!r}. For a DataFrame or several rows, use act_batch.")
        if not self.columns.categories[at]:
            return _number(name, cell)
        key = label_key(cell)
        if key in self._positions[at]:
            return self._positions[at][key]
        if cell is None or key in ("", "nan", "<NA>", "NaT"):
            raise ValueError(f"{name!r} is missing in a row. The policy needs every value, so fill it in.")
        self.unseen[name] += 1
        words = f"The log never had {cell!r:.100} as {name!r}, so it counts as none of the known ones."
        self._warn_once(name, f"{words} policy.unseen counts such rows.")
        return UNSEEN

    def _warn_once(self, name: str, words: str) -> None:
        if name not in self._warned:
            self._warned.add(name)
            warnings.warn(words, RuntimeWarning, stacklevel=2)


def _entry(named: Mapping[str, Any], name: str, is_batch: bool) -> Any:
    """That of the name, or for a name such as position_2 that entry of the array or dict that is called position."""
    if name in named:
        return named[name]
    if name == "observation":  # as which arrays under any of these keys are read
        return named[next((key for key in named if key.lower() in OBSERVATION_KEYS), name)]
    cuts = [at for at in range(1, len(name)) if name[at] == "_"]
    at = next((at for at in cuts[::-1] if name[:at] in named), cuts[-1])
    cells, part = _entry(named, name[:at], is_batch), name[at + 1 :]
    if is_batch and getattr(cells, "ndim", 1) > 1:
        return np.reshape(cells, (len(cells), -1))[:, int(part)]
    rows = (cells.to_pylist() if hasattr(cells, "to_pylist") else list(cells)) if is_batch else [cells]
    found = [row[part] if isinstance(row, Mapping) else np.ravel(row)[int(part)] for row in rows]
    return found if is_batch else found[0]


def _number(name: str, cell: Any) -> float:
    try:
        cell = cell.total_seconds() if hasattr(cell, "total_seconds") else cell
        number = float(FLAGS.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell)
    except (TypeError, ValueError):
        raise ValueError(f"{name!r} must be a number, not {cell!r:.100}.") from None
    if not math.isfinite(number):
        raise NonFiniteError(f"{name!r} is {number} in a row. The policy needs every value, so fill it in.")
    return number


def _is_table(given: Any) -> bool:
    return hasattr(type(given), "columns")


def _is_sequence(given: Any) -> bool:
    return (
        given.ndim > 0 if isinstance(given, np.ndarray) else isinstance(given, Sequence) and not isinstance(given, str)
    )


def _listed(labels: Sequence[Any]) -> str:
    more = f" and {len(labels) - _MOST_LISTED:,} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(map(repr, labels[:_MOST_LISTED])) + more
