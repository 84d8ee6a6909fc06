"""Allocating arrays, and refusing those that the machine can't hold."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dqn.errors import SettingError

_CACHE_LINE = 64
_CONTAINER_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]


def total_memory() -> float:
    """Bytes of the machine, or of the container if that has less. Infinite where the system doesn't say."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(size: int, *, what: str, fix: str) -> None:
    """Pages are handed out on first write, so without this check the run would be killed hours in."""
    total = total_memory()
    if size > total:
        raise SettingError(f"{what} needs {size / 1e9:,.1f} GB of memory, and there are {total / 1e9:,.1f} GB. {fix}")


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float32) -> NDArray:
    """Zeros that start on a cache line: vector loads are faster, and BLAS takes the same path in every process."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
