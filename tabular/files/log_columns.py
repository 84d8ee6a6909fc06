"""The columns that every log has, whatever its states are: rewards, counts, and where its episodes end."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import may_include_timeouts, plain_name, warn_about_file
from tabular.arrays.tables import Flags, Floats
from tabular.arrays.validation import LARGEST_REWARD, first_true
from tabular.errors import AmbiguousInputWarning, ModelError
from tabular.files.bulk import BulkTable
from tabular.files.bulk_columns import CategoryColumn, NumberColumn
from tabular.files.text import Numbers, flag
from tabular.memory import require_memory

NO_ROW = -1
_MAX_COUNT = 1e15
_BYTES_PER_CELL = 25  # at the peak, when the outcomes are counted


class Fault(NamedTuple):
    rows: Flags  # those that have it
    refuse: Callable[[int], object]  # raises the error for one of them


class LogColumns:
    """Reads the columns at `positions`. Those in `numeric` are `numbers`, and the others are `categories`."""

    def __init__(self, table: BulkTable, positions: Mapping[str, int], known: list[str], numeric: list[str]) -> None:
        self.numbers = {name: NumberColumn() for name in numeric if name in positions}
        self.categories = {name: CategoryColumn() for name in positions if name not in numeric}
        lines = [np.empty(0, np.int64)]
        length = 0
        for block_lines, cells in table.read(positions, known):
            length += len(block_lines)
            require_memory(0, _BYTES_PER_CELL * length * len(positions), f"a log of over {length:,} rows")
            lines.append(block_lines)
            for name, column in [*self.numbers.items(), *self.categories.items()]:
                column.add(cells[name])  # type: ignore[attr-defined]
        if not length:
            raise ModelError("there are no transitions under the header.")
        self.lines = np.concatenate(lines)
        self.faults: list[Fault] = []  # reading a column adds to these, and `check` raises the first in the file
        presumed = None if table.header.delimiter == ";" else "."
        self._number = Numbers([text for each in self.numbers.values() for text in each.evidence], presume=presumed)
        self._done_heading = table.header.cells[positions["done"]] if "done" in positions else ""

    def check(self) -> None:
        """Raise the error of the first row that has a fault, with its line."""
        found = [(first_true(fault.rows), order) for order, fault in enumerate(self.faults) if fault.rows.any()]
        if found:
            row, order = min(found)
            assert row is not None
            try:
                self.faults[order].refuse(row)
            except ModelError as error:
                raise ModelError(f"line {self.lines[row]}: {error}") from None
        self.faults.clear()

    def refuse(self, rows: Flags, message: str) -> None:
        def raise_it(_row: int) -> None:
            raise ModelError(message)

        self.faults.append(Fault(rows, raise_it))

    def floats(self, name: str) -> Floats:
        """Return a numeric column, which must be finite."""
        column = self.numbers[name]
        values = column.values(self._number)

        def refuse(row: int) -> None:
            value = self._number(f"the {name}", column.text(row))
            raise ModelError(f"the {name} is {value:g}. It must be finite, within ±{LARGEST_REWARD:g}.")

        self.faults.append(Fault(~(np.abs(values) <= LARGEST_REWARD), refuse))
        return values

    def counts(self) -> Floats:
        """Return how many times each row happened, which is once without a count column."""

        def parse(text: str) -> float:
            count = self._number("the count", text)
            if not (0 <= count <= _MAX_COUNT and count.is_integer()):
                raise ModelError(f"the count is {text!r}. It must be a whole number from 0 to {_MAX_COUNT:g}.")
            return count

        return self._parsed("count", parse) if "count" in self.categories else np.ones(len(self.lines))

    def endings(self) -> tuple[Flags, Flags]:
        """Return whether each row terminated its episode, and whether a time limit cut it short instead."""
        terminated, truncated = (self._flags(name) for name in ("done", "truncated"))
        return without_timeouts(self._done_heading, terminated, truncated)

    def following_rows(self, ended: Flags) -> NDArray[np.int64]:
        """Return the next row of each row's episode, or NO_ROW after its last. Episodes may be interleaved."""
        episode = self.categories["episode"].codes if "episode" in self.categories else np.zeros(len(ended), np.int32)
        order = np.argsort(episode, kind="stable")
        continues = (np.diff(episode[order]) == 0) & ~ended[order[:-1]]
        following = np.full(len(ended), NO_ROW)
        following[order[:-1][continues]] = order[1:][continues]
        if "step" in self.numbers:
            step = self.floats("step").clip(-LARGEST_REWARD, LARGEST_REWARD)  # `check` will refuse the infinite ones
            out_of_order = np.zeros(len(ended), bool)
            out_of_order[following[(following != NO_ROW) & (np.abs(step[following] - step - 1) > 0)]] = True
            self.refuse(
                out_of_order,
                "the step is not one more than in the episode's row before. Sort the rows and mark where each episode"
                " ends, or add a next_state column.",
            )
        return following

    def _flags(self, name: str) -> Flags:
        if name not in self.categories:
            return np.zeros(len(self.lines), bool)
        return np.asarray(self._parsed(name, partial(flag, name)) == 1)

    def _parsed(self, name: str, parse: Callable[[str], Any]) -> Floats:
        column = self.categories[name]
        values = column.values(parse)
        self.faults.append(Fault(np.isnan(values), lambda row: parse(column.text(row))))
        return values


def without_timeouts(heading: str, terminated: Flags, truncated: Flags) -> tuple[Flags, Flags]:
    """Return the two flags so that no row has both. `heading` is that of the column `terminated`."""
    # Stable-Baselines3's `dones` is true at every timeout. D4RL's `terminals` and Gymnasium's flag are not.
    if may_include_timeouts(heading) and truncated.any() and terminated[truncated].all():
        if plain_name(heading) != "dones":
            warn_about_file(
                f"every truncated row is also {heading!r}, so those were read as timeouts, which don't"
                " terminate. If they did terminate, call that column terminated.",
                AmbiguousInputWarning,
            )
        terminated &= ~truncated
    return terminated, truncated & ~terminated
