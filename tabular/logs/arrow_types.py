"""From Arrow's many types to plain columns of text, numbers, flags and times."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, types

from tabular.errors import ModelError
from tabular.logs.column import Column
from tabular.logs.headings import numbered
from tabular.logs.sources.source import MOST_COLUMNS

_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_MOST_NESTING = 32


def is_text(kind: Any) -> bool:
    kind = kind.value_type if types.is_dictionary(kind) else kind
    return bool(types.is_string(kind) or types.is_large_string(kind))


def is_binary(kind: Any) -> bool:
    return bool(types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind))


def flattened(name: str, cells: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """A list is a column for each entry, and a struct one for each field. Lists that differ in length give nothing."""
    kind = cells.type
    if depth > _MOST_NESTING:
        return
    if isinstance(kind, pa.BaseExtensionType):
        yield from flattened(name, cells.storage, depth)
    elif is_text(kind):
        yield name, cells
    elif types.is_dictionary(kind):
        yield from flattened(name, cells.dictionary_decode(), depth)
    elif types.is_string_view(kind):
        yield name, cells.cast(pa.large_string())
    elif is_binary(kind):
        yield name, _as_text(cells)
    elif types.is_struct(kind):
        for field, part in zip(kind, cells.flatten(), strict=True):
            yield from flattened(f"{name}_{field.name}", part, depth + 1)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = compute.list_value_length(cells).drop_null().unique().to_pylist()
        if len(lengths) == 1 and lengths[0] > MOST_COLUMNS:
            raise ModelError(f"{name} has {lengths[0]:,} entries in a row, and a log may have {MOST_COLUMNS:,}.")
        if len(lengths) == 1:
            entries, has_one = cells.flatten(), cells.is_valid().to_numpy(zero_copy_only=False)
            first = (np.cumsum(has_one) - 1) * lengths[0]
            for place, own in enumerate(numbered(name, lengths[0])):
                yield from flattened(own, entries.take(pa.array(first + place, mask=~has_one)), depth + 1)
    elif not types.is_nested(kind) and not types.is_interval(kind):
        yield name, cells


def _as_text(cells: Any) -> Any:
    """Bytes that are no text, such as a UUID's, are written in hexadecimal."""
    encoded = cells.dictionary_encode()
    distinct = encoded.dictionary.to_pylist()
    is_printable = all(each.isascii() and each.decode().isprintable() for each in distinct)
    texts = [each.decode() if is_printable else f"0x{each.hex()}" for each in distinct]
    return pa.DictionaryArray.from_arrays(encoded.indices, pa.array(texts, pa.large_string()))


def typed_column(cells: Any) -> Column:
    """For anything but text. A duration is a number of seconds."""
    kind = cells.type
    if types.is_boolean(kind):
        return Column(cells.cast(pa.int32()).fill_null(-1).to_numpy(), [False, True])
    if types.is_date(kind):
        return typed_column(cells.cast(pa.timestamp("ms")))
    if types.is_temporal(kind):
        whole = typed_column(cells.cast(pa.int32() if types.is_time32(kind) else pa.int64()))
        scale = _MICROSECONDS[kind.unit] / (1e6 if types.is_duration(kind) else 1)
        return Column(whole.values * scale, is_time=not types.is_duration(kind), exact=whole.exact)
    floats = cells if types.is_float32(kind) else cells.cast(pa.float64(), safe=False)
    values = floats.to_numpy(zero_copy_only=False)
    is_long = types.is_integer(kind) and np.fmax.reduce(np.abs(values), initial=0) >= 2**53
    return Column(values, exact=cells.fill_null(0).to_numpy() if is_long else None)
