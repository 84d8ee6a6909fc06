"""The bench itself: one core for every contestant, turns taken in rounds, and the results as a table."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import chain
from pathlib import Path


def use_one_core() -> None:
    """Call it before torch or JAX is imported. Child processes inherit the limits."""
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
    os.environ["JAX_PLATFORMS"] = "cpu"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def take_turns(contestants: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each one's total seconds, after an untimed turn. Short turns let a machine's slow spells hit all alike."""
    for turn in contestants.values():
        turn()
    seconds = dict.fromkeys(contestants, 0.0)
    for _ in range(rounds):
        for name, turn in contestants.items():
            start = time.perf_counter()
            turn()
            seconds[name] += time.perf_counter() - start
    return seconds


def print_machine(*packages: str) -> None:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        about = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.*)", about)[0] + (" with AVX-512" if "avx512f" in about else "")
    print(f"{processor}; " + ", ".join(f"{name} {version(name)}" for name in ("torch", "numba", *packages)))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
