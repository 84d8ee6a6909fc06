"""What a column of text stands for: labels, numbers, true and false, or times."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from tabular.errors import ModelError
from tabular.files.text import Numbers
from tdlab.data.table import MISSING, Column

_NO_NUMBER = {"", "nan", "na", "n/a", "<na>", "#n/a", "null", "none", "nat", "-", "?"}
_ANY_NUMBER = Numbers(["0.5"])
_MOST_PARSED = 100_000  # distinct texts; more are ids, which stay as they are


def is_missing(text: str) -> bool:
    """Among numbers. Among labels only a blank is, since "none" may well be an action."""
    return text.casefold() in _NO_NUMBER


def is_number(text: str) -> bool:
    try:
        _ANY_NUMBER("", text)
    except ModelError:
        return False
    return True


def as_labels(codes: NDArray[np.int32], texts: list[str], number: Numbers = _ANY_NUMBER) -> Column:
    """`codes` are positions among `texts`, or MISSING. If all the texts are plain numbers, those are the values."""
    given = [text for text in texts if not is_missing(text)] if len(texts) <= _MOST_PARSED else []
    if given and all(map(is_plain_number, given)):
        values = [np.nan if is_missing(text) else number("the value", text) for text in texts]
        return Column(np.array([*values, np.nan])[codes])
    if "" not in texts:
        return Column(codes, texts)
    return Column(codes, texts).relabelled([text for text in texts if text])


def is_plain_number(text: str) -> bool:
    """007 and 10% are names, and an id of 16 digits or more would lose some as a float."""
    return bool(re.fullmatch(r"[-+−]?((0|[1-9][0-9]{0,14})([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?", text))


def as_times(cells: Any) -> NDArray[np.float64] | None:
    """Microseconds since 1970, or None unless every cell is missing or a time as ISO 8601 writes it."""
    cells = compute.if_else(compute.is_in(compute.utf8_lower(cells), pa.array(_NO_NUMBER, cells.type)), None, cells)
    for kind in pa.timestamp("ns"), pa.timestamp("ns", "UTC"):
        try:
            return microseconds(cells.cast(kind))
        except pa.ArrowException:
            continue
    return None


def microseconds(times: Any) -> NDArray[np.float64]:
    whole = times.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
    return np.asarray(whole.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def from_strings(strings: Any) -> Column:
    """For an Arrow array of text, from a format whose columns have types."""
    strings = compute.utf8_trim_whitespace(strings.cast(pa.large_string()))
    first = strings.drop_null()[:1].to_pylist()
    times = as_times(strings) if first and re.match(r"\d{4}-\d\d-\d\d", first[0]) else None
    if times is not None:
        return Column(times, is_time=True)
    encoded = strings.dictionary_encode()
    return as_labels(encoded.indices.fill_null(MISSING).to_numpy(), encoded.dictionary.to_pylist())
