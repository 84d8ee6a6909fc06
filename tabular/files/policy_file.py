"""A policy's file: safetensors for the arrays, with one JSON entry for the rest."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from tabular.errors import ModelError, UntrustedCodeError

POLICY_FORMAT = 1
WITH_SEEN_STATES = 2  # the format of a table that lists its observations
_HEADER = "tdlab"


def write_policy(path: str | os.PathLike[str], class_name: str, arrays: Mapping[str, Any], names: Any) -> None:
    """`names` is anything that JSON can hold. It is stored as an array, since it may be too long for a header."""
    header = json.dumps({"format": WITH_SEEN_STATES if "seen" in arrays else POLICY_FORMAT, "class": class_name})
    stored = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    stored["names"] = np.frombuffer(json.dumps(names).encode(), np.uint8)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(safetensors.numpy.save(stored, metadata={_HEADER: header}))


@contextmanager
def reading_policy(path: str | os.PathLike[str], class_name: str) -> Iterator[tuple[dict[str, Any], Any]]:
    """Yield the arrays and the names. An error in building a policy from them is reported as the file's fault."""
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            header = json.loads(file.metadata()[_HEADER])
            keys = file.keys()
            if header["format"] not in (POLICY_FORMAT, WITH_SEEN_STATES):
                raise ValueError(f"it has format {header['format']!r}, which needs a newer release of tdlab")
            if header["class"] != class_name:
                raise ValueError(f"it holds a {header['class']}")
            arrays = {name: file.get_tensor(name) for name in keys}
        yield arrays, json.loads(arrays.pop("names").tobytes())
    except (safetensors.SafetensorError, OSError, LookupError, TypeError, ValueError, RecursionError) as error:
        kind = UntrustedCodeError if isinstance(error, UntrustedCodeError) else ModelError
        raise kind(f"Can't load {path} as a tabular policy: {str(error).rstrip('.')}.") from error
