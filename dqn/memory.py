"""Allocating arrays, and refusing those that the machine can't hold."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dqn.errors import SettingError

_CACHE_LINE = 64
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


# The two libraries import nothing of each other, so `tabular.memory` has the same functions.
@cache
def total_memory(root: Path = Path("/")) -> float:
    """Return the machine's memory in bytes, or the lowest cgroup limit on this process. It is infinite if unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files(root):
        with suppress(ValueError, OSError):  # a cgroup without a limit has no file, or the word "max" in it
            limits.append(int(path.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """Yield the limit of this process's cgroup and of each ancestor. Slurm and systemd set theirs on an ancestor."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)

    for kind, mounted_group, mount_point in _cgroup_mounts(root):
        folder = root / mount_point.lstrip("/")
        yield folder / _LIMIT_FILES[kind]
        # A container mounts only its own part of the hierarchy.
        if kind in groups and groups[kind].is_relative_to(mounted_group):
            for part in groups[kind].relative_to(mounted_group).parts:
                folder /= part
                yield folder / _LIMIT_FILES[kind]


def _cgroup_mounts(root: Path) -> list[tuple[str, str, str]]:
    """List the version, the cgroup at the top, and the mount point of each hierarchy that can limit memory."""
    mounts = []
    for line in _lines(root / "proc/self/mountinfo"):
        found = re.fullmatch(r"\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)", line)
        if found and (found[3] == "cgroup2" or "memory" in found[4].split(",")):
            mounts.append((found[3], found[1], found[2]))
    return mounts or [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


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
