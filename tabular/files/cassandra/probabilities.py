"""The T or the O of a file: a sparse matrix with a row for each state and action, where later lines override."""

from typing import Any

import numpy as np
from scipy import sparse

from tabular.arrays.validation import first_true, stochastic
from tabular.errors import ModelError
from tabular.files.cassandra.preamble import ALL, Axis, Preamble
from tabular.files.cassandra.statements import Statement

MAX_ENTRIES = 50_000_000  # once wildcards are spelled out


class ProbabilityTable:
    def __init__(self, keyword: str, preamble: Preamble, columns: Axis) -> None:
        self._keyword, self._start = keyword, preamble.start
        self._axes = preamble.actions, preamble.states, columns
        self._actions, self._states, self._columns = (axis.size for axis in self._axes)
        self._line = np.zeros(self._states * self._actions, np.int32)  # by row, the last that wrote to it
        self._cleared = np.zeros_like(self._line)  # by row, the last statement that gave all of it
        self._singles: list[tuple[int, int, float, int]] = []  # row, column, probability and the statement's number
        self._blocks: list[list[Any]] = []  # the same, as arrays
        self._count, self._entries = 0, 0

    def add(self, statement: Statement) -> None:
        if len(statement.fields) > 3:
            form = f"{self._keyword}: action : state : {self._axes[2].what} probability"
            raise statement.fault(f"this has too many colons. The longest form is `{form}`.")
        given = [axis.find(word, statement) for axis, word in zip(self._axes, statement.fields, strict=False)]
        action, state, column = [*given, ALL, ALL][:3]
        self._count = self._count + 1
        if column != ALL and ALL not in given:
            row = state * self._actions + action
            self._line[row] = statement.line
            self._singles.append((row, column, self._numbers(statement, 1)[0], self._count))
            return
        actions = np.arange(self._actions) if action == ALL else np.array([action])
        states = np.arange(self._states) if state == ALL else np.array([state])
        self._count_entries(len(states) * len(actions), statement)
        rows = states[:, None] * self._actions + actions
        self._line[rows] = statement.line
        if column == ALL:
            self._cleared[rows] = self._count
        if len(given) == 1 and statement.words not in (["uniform"], ["reset"]):
            places, columns, probabilities = self._matrix(statement, rows)
            rows, columns, probabilities = rows[places], columns[:, None], probabilities[:, None]
        else:
            rows = rows.reshape(-1, 1)
            columns, probabilities = self._row(statement, column)
        self._count_entries(np.broadcast(rows, columns).size, statement)
        self._blocks.append([each.ravel() for each in np.broadcast_arrays(rows, columns, probabilities, self._count)])

    def matrix(self) -> sparse.csr_array:
        singles = np.array(self._singles, float).reshape(-1, 4).T
        rows, columns, probabilities, numbers = (
            np.concatenate(parts) for parts in zip(singles, *self._blocks, strict=True)
        )
        rows = rows.astype(np.int32)
        columns = columns.astype(np.int32)
        live = np.flatnonzero(numbers >= self._cleared[rows])
        newest_first = live[np.argsort(-numbers[live], kind="stable")]
        keys = rows[newest_first].astype(np.int64) * self._columns + columns[newest_first]
        kept = newest_first[np.unique(keys, return_index=True)[1]]
        matrix = sparse.csr_array(
            (probabilities[kept], (rows[kept], columns[kept])), shape=(len(self._line), self._columns)
        )
        matrix.eliminate_zeros()
        row = first_true(self._line == 0)
        if row is not None:
            raise ModelError(f"no line `{self._keyword}:` gives the probabilities of {self._describe(row)}. Add one.")
        return stochastic(matrix, self._describe, lambda row: f"line {self._line[row]}: ")

    def _row(self, statement: Statement, column: int) -> tuple[Any, Any]:
        """The columns and probabilities that it gives each of its rows."""
        if column != ALL:
            return np.array([column]), np.array(self._numbers(statement, 1))
        if len(statement.fields) == 3:
            probabilities = np.broadcast_to(self._numbers(statement, 1), self._columns)
        elif statement.words == ["uniform"]:
            probabilities = np.broadcast_to(1 / self._columns, self._columns)
        elif statement.words == ["reset"]:
            if self._keyword != "T":
                raise statement.fault("reset is a row of T, which leads to the start. O takes numbers or uniform.")
            probabilities = self._start
        else:
            probabilities = np.array(self._numbers(statement, self._columns, f"one for each {self._axes[2].what}"))
        self._count_entries(self._columns, statement)
        columns = np.flatnonzero(probabilities)
        return columns, probabilities[columns]

    def _matrix(self, statement: Statement, rows: Any) -> tuple[Any, Any, Any]:
        """The state, column and probability of each entry."""
        if statement.words == ["identity"]:
            if self._states != self._columns:
                raise statement.fault("identity needs as many observations as states.")
            return np.arange(self._states), np.arange(self._states), np.ones(self._states)
        shape = f"{self._states:,} rows of {self._columns:,}"
        table = np.reshape(self._numbers(statement, self._states * self._columns, shape), (self._states, -1))
        self._line[rows] = np.array(statement.lines[:: self._columns])[:, None]
        states, columns = table.nonzero()
        return states, columns, table[states, columns]

    def _numbers(self, statement: Statement, count: int, needs: str = "") -> list[float]:
        return statement.numbers("a probability", count, 0, 1 + 1e-6, needs)

    def _count_entries(self, entries: int, statement: Statement) -> None:
        self._entries += entries
        if self._entries > MAX_ENTRIES:
            raise statement.fault(
                f"spelled out, {self._keyword} has {self._entries:,} entries by here, and the limit is"
                f" {MAX_ENTRIES:,}. List only the probabilities above 0."
            )

    def _describe(self, row: int) -> str:
        state = self._axes[1].names[row // self._actions]
        action = self._axes[0].names[row % self._actions]
        if self._keyword == "T":
            return f"action {action!r} in state {state!r}"
        return f"the observations when action {action!r} leads to state {state!r}"
