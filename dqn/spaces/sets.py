"""An observation that holds a set of rows, as one vector: the context, and then each row with a flag.

The flag says whether the row is present. One that is padding, or whose action is masked, is all zeros. To the rest of
the library such a vector is plain numbers, and its description has what is known of the set under "set".
"""

import warnings
from collections.abc import Sequence
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.spaces.observations import Description, encode, encode_batch, feature_count

Legal = NDArray[np.bool_]


class RowLayout(NamedTuple):
    """If rows are `chosen`, the actions are `first` others, then one for each row, and then the rest of the others."""

    context: int  # features
    columns: int  # features of a row, without its flag
    capacity: int  # rows
    chosen: bool
    first: int

    @property
    def size(self) -> int:
        return self.context + self.capacity * (self.columns + 1)

    @property
    def row_actions(self) -> slice:
        return slice(self.first, self.first + self.capacity * self.chosen)

    @property
    def sources(self) -> NDArray[np.intp]:
        """For each entry of the vector, that of `row_with_context`."""
        return np.append(np.arange(self.context), self.context + np.tile(np.arange(self.columns + 1), self.capacity))


def layout_of(observations: Description) -> RowLayout | None:
    own = observations.get("set")
    if own is None:
        return None
    sizes = (sum(map(feature_count, leaves)) for leaves in (context_leaves(own), own["columns"]))
    return RowLayout(next(sizes), next(sizes), int(own["capacity"]), bool(own["chosen"]), int(own["first"]))


def context_leaves(own: Description) -> list[Description]:
    """Those of the other parts, and then those of each "extra" row."""
    rows = range(abs(own["extra"]))
    extra = [leaf | {"within": [f"extra_{row}"]} for row in rows for leaf in own["columns"]]
    return [*own["context"], *extra]


def row_with_context(observations: Description) -> Description:
    """The context, and one row with its flag."""
    own = observations["set"]
    leaves = [*context_leaves(own), *own["columns"], {"type": "category", "n": 1, "start": 0, "path": ["present"]}]
    return {"type": "parts", "keys": [name_of(whole_path(leaf)) for leaf in leaves], "parts": leaves}


def table_slices(extra: int) -> tuple[slice, slice]:
    """Where a table has the rows of the set, and where the extra ones."""
    return (slice(extra, None), slice(extra)) if extra >= 0 else (slice(extra), slice(extra, None))


def described_as_numbers(own: Description) -> Description:
    """`own` has the leaves of the "context" and of the "columns", each with its "path", and the rest of the layout."""
    layout = layout_of({"set": own})
    assert layout is not None
    return {"type": "numbers", "shape": [layout.size], "set": own}


def name_of(path: Sequence[Any]) -> str:
    return ".".join(map(str, path)) or "observation"


def whole_path(leaf: Description) -> list[Any]:
    return [*leaf["path"], *leaf.get("within", ())]


def part_of(observation: Any, path: Sequence[Any]) -> Any:
    try:
        return reduce(getitem, path, observation)
    except (LookupError, TypeError):
        raise ValueError(f"The observation {observation!r:.200} should have the part {name_of(path)}.") from None


def row_shape(leaf: Description) -> tuple[int, ...]:
    return tuple(leaf["shape"] if leaf["type"] == "numbers" else np.shape(leaf["n"]))


def table_of(leaf: Description, observation: Any) -> NDArray[np.float64]:
    """A leaf of the columns, with the rows on the first axis. In a Sequence, "within" leads from an item to it."""
    given, within, form = part_of(observation, leaf["path"]), leaf["within"], leaf["form"]
    try:
        items = [part_of(item, within) for item in given] if form == "sequence" else part_of(given, within)
        table = np.asarray(items, float)
        table = table.T if form == "transposed" else table
        return table.reshape(0, *row_shape(leaf)) if len(table) == 0 else table
    except (TypeError, ValueError):
        raise ValueError(f"{name_of(leaf['path'])} should be rows of numbers, not {given!r:.200}.") from None


def row_count(columns: Sequence[Description], observation: Any) -> int:
    return len(table_of(columns[0], observation))


class SetReader:
    def __init__(self, observations: Description) -> None:
        layout = layout_of(observations)
        assert layout is not None
        self.layout, own = layout, observations["set"]
        self._context, self._columns, self._extra = own["context"], own["columns"], own["extra"]
        self.varies = self._columns[0]["form"] in ("sequence", "stacked")

    def read(self, observation: Any, legal: Legal | None) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The vector, and which rows are present. `legal` has a flag for each action."""
        layout, tables = self.layout, [table_of(leaf, observation) for leaf in self._columns]
        count = len(tables[0])
        if any(len(table) != count for table in tables):
            raise ValueError(f"The parts of the rows must have one length, not {list(map(len, tables))}.")
        parts = [encode(leaf, part_of(observation, leaf["path"]), np.float64) for leaf in self._context]
        if self._extra:
            count, (own, extra) = count - abs(self._extra), table_slices(self._extra)
            if count < 0:
                raise ValueError(f"The table has fewer rows than the {abs(self._extra):,} of rows.extra.")
            parts.append(np.hstack(list(map(_encoded, self._columns, (table[extra] for table in tables)))).ravel())
            tables = [table[own] for table in tables]
        if count > layout.capacity:
            message = f"There is room for {layout.capacity:,} rows, and later ones are left out. Raise rows.most."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        vector, present = np.zeros(layout.size), np.zeros(layout.capacity, bool)
        present[:count] = legal[layout.row_actions][:count] if layout.chosen and legal is not None else True
        rows, kept, start = vector[layout.context :].reshape(layout.capacity, -1), present.nonzero()[0], 0
        rows[:, -1] = present
        for leaf, table in zip(self._columns, tables, strict=True):
            features = _encoded(leaf, table.take(kept, axis=0))
            rows[kept, start : start + features.shape[1]] = features
            start += features.shape[1]
        if parts:
            vector[: layout.context] = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return vector, present

    def restricted(self, legal: Legal | None, present: NDArray[np.bool_], actions: int) -> Legal:
        """The legal actions, of which none chooses an absent row unless that would leave none."""
        given = np.ones(actions, bool) if legal is None else legal
        allowed = given.copy()
        if self.layout.chosen:
            allowed[self.layout.row_actions] = present
        return allowed if allowed.any() else given


def _encoded(leaf: Description, table: NDArray[np.float64]) -> NDArray[np.float64]:
    if not len(table):
        return np.zeros((0, feature_count(leaf)))
    try:
        return encode_batch(leaf, table, len(table))
    except ValueError:
        name = name_of(whole_path(leaf))
        if not np.isfinite(table).all():
            raise NonFiniteError(f"A row of {name} is NaN or infinite.") from None
        raise ValueError(f"The rows of {name}, such as {table[0]!s:.100}, don't fit its space.") from None
