"""A tree of plain values and arrays as one safetensors file that ends in a checksum.

It is written piece by piece and read through a memory map, where safetensors' own functions would copy every array.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdlab.errors import TdlabError

CHECKPOINT_FORMAT = 1
_PIECE = 1 << 20  # bytes
_MOST_HEADER_BYTES = 100_000_000
_DTYPES = {"BOOL": np.dtype(bool)} | {
    f"{kind.upper()}{8 * size}": np.dtype(f"<{kind}{size}")
    for kind in "fiu"
    for size in (1, 2, 4, 8)
    if (kind, size) != ("f", 1)
}
_NAMES = {dtype: name for name, dtype in _DTYPES.items()}


class DamagedError(Exception):
    """The file is not as it was written."""


def write_state(path: Path, state: Mapping[str, Any]) -> None:
    """Raises TypeError for what is neither a plain value nor an array of numbers."""
    arrays: list[NDArray] = []
    about = json.dumps({"format": CHECKPOINT_FORMAT, "state": _packed(state, arrays)})
    header: dict[str, Any] = {"__metadata__": {"tdlab": about}}
    order, end = sorted(range(len(arrays)), key=lambda number: -arrays[number].itemsize), 0  # so that each is aligned
    for name, array in [*((str(number), arrays[number]) for number in order), ("crc32", np.empty(4, np.uint8))]:
        start, end = end, end + array.nbytes
        header[name] = {"dtype": _NAMES[array.dtype], "shape": array.shape, "data_offsets": [start, end]}
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with path.open("wb") as file:
        checksum = 0
        for piece in chain([struct.pack("<Q", len(text)), text], *(_pieces(arrays[number]) for number in order)):
            file.write(piece)
            checksum = zlib.crc32(piece, checksum)
        file.write(struct.pack("<I", checksum))


def _packed(node: Any, arrays: list[NDArray]) -> Any:
    if isinstance(node, np.ndarray) and node.dtype in _NAMES:
        arrays.append(node)
        return {"array": len(arrays) - 1}
    if isinstance(node, Mapping):
        return {"dict": [[_packed(key, arrays), _packed(value, arrays)] for key, value in node.items()]}
    if isinstance(node, list | tuple):
        items = [_packed(item, arrays) for item in node]
        return items if isinstance(node, list) else {"tuple": items}
    plain = node.item() if isinstance(node, np.generic) else node
    if plain is None or isinstance(plain, str | int | float):
        return plain
    raise TypeError(f"a state holds plain values and NumPy arrays of numbers, not a {type(node).__name__} like this")


def _pieces(array: NDArray) -> Iterator[Any]:
    rows = np.atleast_1d(array)
    step = max(1, _PIECE * len(rows) // max(rows.nbytes, 1))
    for first in range(0, len(rows) if rows.size else 0, step):
        yield np.ascontiguousarray(rows[first : first + step]).reshape(-1).view(np.uint8).data


def read_state(path: Path) -> dict[str, Any]:
    """Large arrays are maps of the file. Changing them leaves it as it is."""
    try:
        with path.open("rb") as file:
            left, checksum = path.stat().st_size - 4, 0
            (length,) = struct.unpack("<Q", file.read(8))
            if length > min(left, _MOST_HEADER_BYTES):
                raise ValueError("it is cut short, or is no checkpoint")
            header = json.loads(file.read(length))
            about = json.loads(header["__metadata__"]["tdlab"])
            file.seek(0)
            while left > 0 and (piece := file.read(min(left, _PIECE))):
                left, checksum = left - len(piece), zlib.crc32(piece, checksum)
            if file.read() != struct.pack("<I", checksum):
                raise ValueError("its checksum doesn't match")
        if about["format"] != CHECKPOINT_FORMAT:
            raise TdlabError(f"{path} has format {about['format']!r}, which needs a newer release of tdlab.")
        data = np.asarray(np.memmap(path, np.uint8, "c", offset=8 + length))
        return dict(_unpacked(about["state"], header, data))
    except (struct.error, LookupError, TypeError, ValueError, RecursionError) as error:
        raise DamagedError(error if type(error) is ValueError else "its header can't be read") from error


def _unpacked(node: Any, header: Mapping[str, Any], data: NDArray[np.uint8]) -> Any:
    if isinstance(node, list):
        return [_unpacked(item, header, data) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" not in node:
        return (dict if "dict" in node else tuple)(_unpacked(next(iter(node.values())), header, data))
    entry = header[str(node["array"])]
    array = data[slice(*entry["data_offsets"])].view(_DTYPES[entry["dtype"]]).reshape(entry["shape"])
    return array if math.prod(entry["shape"]) * array.itemsize > _PIECE else array.copy()
