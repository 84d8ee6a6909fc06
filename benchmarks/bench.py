"""The bench itself: one core for every contestant, turns taken in rounds, and the results as a table."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def use_one_core() -> None:
    """Call it before torch or JAX is imported. Child processes inherit the limits."""
    os.environ.update(_ONE_THREAD)
    os.environ["JAX_PLATFORMS"] = "cpu"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def take_turns(
    contestants: Mapping[str, Callable[[], object]], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """Each one's total seconds, after an untimed turn. Short turns let a machine's slow spells hit all alike."""
    for turn in contestants.values():
        turn()
    seconds = dict.fromkeys(contestants, 0.0)
    for _ in range(rounds):
        for name, turn in contestants.items():
            start = clock()
            turn()
            seconds[name] += clock() - start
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


def one_a_core(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run jobs that each start a process, as many at once as there are cores, each held to its own with one thread."""
    os.environ.update(_ONE_THREAD)
    free: SimpleQueue[int] = SimpleQueue()
    for core in os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else [0]:
        free.put(core)

    def take_a_core() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {free.get()})  # of this thread, whose children inherit it

    with ThreadPoolExecutor(free.qsize(), initializer=take_a_core) as pool:
        return list(pool.map(lambda job: job(), jobs))
