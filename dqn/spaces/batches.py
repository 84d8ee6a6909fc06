"""Telling a batch of observations from a single one, and taking a batch apart."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dqn.spaces.images import Description


def is_batch(description: Description, given: Any) -> bool:
    """Whether it has one more leading axis than an observation, as a whole or in each of its parts."""
    if description["type"] != "parts":
        return _has_leading_axis(description, given)
    if _is_by_part(description, given):
        return True
    if not isinstance(given, Sequence | np.ndarray):
        return False
    return not _is_single(description, given) and all(_is_single(description, each) for each in given[:1])


def rows_of(description: Description, batch: Any) -> Sequence[Any]:
    """The observations of a batch. It is a sequence of them, or a dict or tuple of batches as from a vector env."""
    if description["type"] == "parts" and _is_by_part(description, batch):
        keys = description["keys"]
        columns = [rows_of(part, batch[key]) for key, part in zip(keys, description["parts"], strict=True)]
        if len({len(column) for column in columns}) > 1:
            raise ValueError(f"The parts of a batch must have one length, not {[len(each) for each in columns]}.")
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
    if not is_batch(description, batch) and not (isinstance(batch, Sequence) and len(batch) == 0):
        raise ValueError(f"A batch needs a leading axis with an observation in each row, and {batch!r:.200} has none.")
    rows: Sequence[Any] = batch if isinstance(batch, Sequence) else np.asarray(batch)  # type: ignore[assignment]
    return rows


def _is_by_part(description: Description, given: Any) -> bool:
    if not isinstance(given, Mapping | tuple):
        return False
    try:
        return (isinstance(given, Mapping) or len(given) == len(description["keys"])) and all(
            is_batch(part, given[key]) for key, part in zip(description["keys"], description["parts"], strict=True)
        )
    except (LookupError, TypeError):
        return False


def _is_single(description: Description, given: Any) -> bool:
    if description["type"] != "parts":
        shape = _shape(given)
        return shape is not None and _fits(description, shape)
    try:
        return all(
            _is_single(part, given[key]) for key, part in zip(description["keys"], description["parts"], strict=True)
        )
    except (LookupError, TypeError):
        return False


def _has_leading_axis(leaf: Description, given: Any) -> bool:
    shape = _shape(given)
    return bool(shape and _fits(leaf, shape[1:]))


def _fits(leaf: Description, shape: tuple[int, ...]) -> bool:
    if leaf["type"] == "categories":
        # `axes` is there only where the space's own first axis of length 1 would pass for a batch's.
        return len(shape) >= leaf.get("axes", 1) and math.prod(shape) == len(leaf["n"])
    return bool(list(shape) == leaf.get("shape", []))


def _shape(given: Any) -> tuple[int, ...] | None:
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        return None
    return None if array.dtype.kind == "O" and not all(map(np.isscalar, array.flat)) else array.shape
