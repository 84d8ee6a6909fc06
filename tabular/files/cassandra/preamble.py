"""What a file declares before its tables: sizes and names, the discount, and the start."""

import re
from collections.abc import Sequence

import numpy as np

from tabular.arrays.names import Names, as_names
from tabular.arrays.tables import Floats
from tabular.arrays.validation import start_distribution
from tabular.errors import ModelError, did_you_mean
from tabular.files.cassandra.statements import Statement
from tabular.files.text import naming

MOST = {"state": 1_000_000, "action": 100_000, "observation": 100_000}
MAX_PAIRS = 10_000_000
ALL = -1
_NUMERIC = re.compile(r"[-+−]?[\d.][\d.,/]*([eE][-+]?\d+)?%?")


def _is_count(word: str) -> bool:
    """Whether it is a whole number from 1, perhaps written as 3.0 or 1e3. 1.000 could also be a thousand."""
    if re.fullmatch(r"[0-9]+", word):
        return float(word) >= 1
    plain = re.fullmatch(r"[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?", word) and not re.fullmatch(r"[0-9]+\.000", word)
    return bool(plain) and float(word) >= 1 and float(word).is_integer()


class Axis:
    """The states, the actions or the observations."""

    def __init__(self, what: str, declared: Statement) -> None:
        self.what, words = what, declared.words
        counted = len(words) == 1 and _NUMERIC.fullmatch(words[0])
        if not words or (counted and not _is_count(words[0])):
            raise declared.fault(f"{what}s: needs their names, or how many there are as a whole number from 1.")
        size = float(words[0]) if counted else len(words)
        if size > MOST[what]:
            raise declared.fault(f"it declares {size:,.15g} {what}s, and the limit is {MOST[what]:,}.")
        if "*" in words:
            raise declared.fault(f"* can't be the name of {what}s: it stands for all of them.")
        self.size = int(size)
        self._numbers = {} if counted else {word: at for at, word in enumerate(words)}
        try:
            self.names: Names = range(self.size) if counted else as_names(what, map(naming(words), words))
        except ModelError as error:
            raise declared.fault(str(error)) from None
        if not isinstance(self.names, range):  # numbers with gaps would be taken for positions
            self.names = words

    def find(self, word: str, statement: Statement) -> int:
        """Return the position that a name, a number or * stands for."""
        if word == "*" or word in self._numbers:
            return self._numbers.get(word, ALL)
        by_position = not self._numbers or isinstance(self.names[0], str)
        if by_position and re.fullmatch(r"[0-9]{1,9}", word) and int(word) < self.size:
            return int(word)
        fix = did_you_mean(word, self._numbers)
        if by_position and not fix:
            fix = f" They count from 0 to {self.size - 1:,}."
        raise statement.fault(f"there is no {self.what} {word[:40]!r}.{fix}")


class Preamble:
    def __init__(self, statements: Sequence[Statement]) -> None:
        given: dict[str, Statement] = {}
        for statement in statements:
            key = statement.keyword.split()[0]
            first = given.setdefault(key, statement)
            if first is not statement:
                raise statement.fault(f"{key} is already given, in line {first.line}. Remove one.")
        for key in "states", "actions":
            if key not in given:
                raise ModelError(f"it has no line `{key}:`. Add one, with their names or their number.")
        self.states = Axis("state", given["states"])
        self.actions = Axis("action", given["actions"])
        pairs = self.states.size * self.actions.size
        if pairs > MAX_PAIRS:
            raise given["actions"].fault(f"states times actions is {pairs:,}, and the limit is {MAX_PAIRS:,}.")
        self.observations = Axis("observation", given["observations"]) if "observations" in given else None
        self.gamma = given["discount"].numbers("the discount", 1, 0, 1)[0] if "discount" in given else None
        values = given.get("values")
        if values and values.words not in (["reward"], ["cost"]):
            raise values.fault(f"values must be reward or cost, not {' '.join(values.words)[:40]!r}.")
        self.sign = -1.0 if values and values.words == ["cost"] else 1.0
        self.start = self._start(given.get("start"))

    def _start(self, statement: Statement | None) -> Floats:
        count = self.states.size
        if statement is None or statement.words == ["uniform"]:
            return np.full(count, 1 / count)
        words = statement.words
        chosen = np.zeros(count, bool)
        numeric = statement.keyword == "start" and all(map(_NUMERIC.fullmatch, words))
        if numeric and (len(words) != 1 or not words[0].isdecimal() or (count, words) == (1, ["1"])):
            probabilities = statement.numbers("a start probability", count, 0, 1 + 1e-6, "one for each state")
            try:
                return np.asarray(start_distribution(probabilities, self.states.names))
            except ModelError as error:
                raise statement.fault(str(error)) from None
        for word in words:
            state = self.states.find(word, statement)
            chosen[slice(None) if state == ALL else state] = True
        chosen = chosen != (statement.keyword == "start exclude")
        if not chosen.any():
            raise statement.fault("this leaves no state to start in.")
        return np.asarray(chosen / np.count_nonzero(chosen))
