"""What a column of text stands for: names, or numbers in the file's own convention.

Each distinct text is looked at once. Arrow converts the plain numbers, and `Numbers` those such as 80% and $1,200.50.
"""

import re
from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from tabular.errors import ModelError
from tabular.files.bulk import as_mask
from tabular.files.text import Numbers, from_cell, marks_shown

MISSING = -1
NO_NAME = frozenset({"nan", "na", "n/a", "<na>", "#n/a", "null", "nat", "?"})  # among names that are numbers
NO_NUMBER = NO_NAME | {"", "none", "-"}  # these two may well be an action
_PLAIN = r"^-?([0-9]{1,30}([.,][0-9]+)?|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?$"
_EITHER_WAY = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1,200 may be in thousands or in decimals
_NAME_AS_NUMBER = r"^[-+−]?((0|[1-9][0-9]{0,14})([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?$"
_ANY_NUMBER = Numbers(["0.5"])
_SAMPLE = 200

Flags = NDArray[np.bool_]


class Texts(NamedTuple):
    """Each row's position among the `distinct` texts, which are in the order of their first rows, or MISSING."""

    codes: NDArray[np.int32]
    distinct: Any

    @classmethod
    def of(cls, cells: Any, blanks: Collection[str], *, is_escaped: bool) -> Self:
        """For an Arrow array of text, or a dictionary of it. A CSV file `is_escaped` against formulas."""
        encoded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
        used = encoded.indices.dictionary_encode()  # a declared category may have no rows
        texts = compute.utf8_trim_whitespace(encoded.dictionary.cast(pa.large_string()).take(used.dictionary))
        if is_escaped and compute.any(compute.starts_with(texts, "'")).as_py():
            texts = pa.array(list(map(from_cell, texts.to_pylist())), texts.type)
        tidy = compute.if_else(compute.is_in(texts, pa.array(blanks, texts.type)), None, texts).dictionary_encode()
        lookup = np.append(tidy.indices.fill_null(MISSING).to_numpy(), np.int32(MISSING))
        return cls(lookup[used.indices.fill_null(MISSING).to_numpy()], tidy.dictionary)

    def among(self, words: Collection[str]) -> Flags:
        """For each distinct text."""
        return as_mask(compute.is_in(compute.utf8_lower(self.distinct), pa.array(list(words), self.distinct.type)))

    def matching(self, pattern: str) -> Flags:
        return as_mask(compute.match_substring_regex(self.distinct, pattern))

    def by_row(self, values: NDArray[Any], missing: Any) -> NDArray[Any]:
        return np.asarray(np.append(values, np.array(missing, values.dtype))[self.codes])

    def are_plain_numbers(self, gaps: Collection[str]) -> bool:
        """007 and 10% are names, and an id of 16 digits or more would lose some as a float."""
        is_gap = self.among(gaps)
        return not is_gap.all() and bool((is_gap | self.matching(_NAME_AS_NUMBER)).all())

    def share_of_numbers(self) -> float:
        """In a sample of the rows that have a value."""
        codes = self.codes[self.by_row(~self.among(NO_NUMBER), False)]
        sample = self.distinct.take(codes[:: max(len(codes) // _SAMPLE, 1)]).to_pylist()
        is_one = {text: not np.isnan(_or_nan(_ANY_NUMBER, text)) for text in set(sample)}
        return float(np.mean([is_one[text] for text in sample])) if sample else 1.0

    def marks(self) -> set[str]:
        """The decimal marks that its numbers show beyond doubt."""
        plain = self.matching(_PLAIN)
        sure = self.distinct.filter(plain & ~self.matching(_EITHER_WAY))
        shown = {mark for mark in ".," if compute.any(compute.match_substring(sure, mark)).as_py()}
        return shown | marks_shown(self.distinct.filter(~plain).to_pylist())

    def presumed_mark(self, delimiter: str | None) -> str | None:
        """Where nothing in the file shows the mark. It is the point, unless 1.200 or 1,200 may well be either."""
        doubtful = self.matching(r"(^|[^0-9.,])[1-9][0-9]{0,2}[.,][0-9]{3}($|[^0-9.,])")
        has_whole = (self.matching(r"[1-9]") & ~self.matching(r"[.,]")).any()
        with_point, with_comma = doubtful & self.matching(r"\."), doubtful & self.matching(",")
        # A program that keeps a trailing zero writes decimals for every number.
        pads_only_some = has_whole and delimiter != "," and (with_point & self.matching(r"\.[0-9][0-9]0")).any()
        if delimiter == ";" or pads_only_some or (with_point & self.matching("€")).any():
            return None
        is_english = delimiter in (",", None) or has_whole or self.matching("[$£]").any()
        return "." if is_english or not with_comma.any() else None

    def numbers(self, mark: str | None) -> NDArray[np.float64]:
        """For each distinct text, with NaN for one that is no number, or that needs the decimal `mark` to be known."""
        values, plain = np.full(len(self.distinct), np.nan), self.matching(_PLAIN)
        values[plain] = compute.replace_substring(self.distinct.filter(plain), ",", ".").cast(pa.float64()).to_numpy()
        either_way = self.matching(_EITHER_WAY)
        in_thousands = either_way & ~self.matching(re.escape(mark or "."))
        values[in_thousands] = np.round(values[in_thousands] * 1000)
        if mark is None:
            values[either_way] = np.nan
        number = parser_for(mark)
        values[~plain] = [_or_nan(number, text) for text in self.distinct.filter(~plain).to_pylist()]
        return values


def parser_for(mark: str | None) -> Numbers:
    return Numbers([f"0{mark}5"] if mark else [], presume=None)


def is_plain_number(text: str) -> bool:
    return bool(re.match(_NAME_AS_NUMBER, text))


def is_missing(text: str) -> bool:
    return text.casefold() in NO_NUMBER


def _or_nan(number: Numbers, text: str) -> float:
    try:
        return number("", text)
    except ModelError:
        return np.nan
