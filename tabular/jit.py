"""Running a kernel: as plain Python while that is quicker than starting Numba, and compiled from then on.

Both do the same IEEE operations in the same order, so the switch changes no bit of a result.
"""

import functools
import hashlib
import inspect
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from tabular import numba_internals

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_INTERPRETED_OUTCOMES = 20_000
MAX_INTERPRETED_STEPS = 20_000
PATIENCE_SECONDS = 0.3  # for each kernel: about what it takes to import Numba and load cached code
_OPTIONS = {"error_model": "numpy", **numba_internals.NO_REFERENCE_COUNTING}
_SETTINGS_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS")  # on the compiled code
_OUTCOMES_PER_THREAD = 100_000  # fewer are done sooner than a thread wakes

_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Lock()


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._seconds = function, 0.0
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, model: Any, *arguments: Any) -> Any:
        if self._compiled:
            return self._compiled(model, *arguments)
        if len(model.weight) + len(model.reward) > MAX_INTERPRETED_OUTCOMES or self._seconds >= PATIENCE_SECONDS:
            with _compiling:
                self._compiled = self._compiled or _compile(self._function)
            return self._compiled(model, *arguments)
        start = time.perf_counter()
        result = self._function(model, *arguments)
        self._seconds += time.perf_counter() - start
        return result


@functools.cache
def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba
    from numba.extending import register_jitable

    numba_internals.register_prefetch()
    while _unregistered:
        register_jitable(forceinline=True, **_OPTIONS)(_unregistered.pop())
    with suppress(RuntimeError, OSError):  # no folder is writable, or the sources can't be read
        keyed = numba_internals.with_cache_key(function, cache_key(function))
        return cast(Callable[..., Any], numba.njit(nogil=True, cache=True, **_OPTIONS)(keyed))
    return cast(Callable[..., Any], numba.njit(nogil=True, **_OPTIONS)(function))


def cache_key(function: Callable[..., Any]) -> str:
    """Hash what a kernel's machine code depends on.

    Numba itself watches only its own version, the processor, the argument types and the kernel's file. It misses the
    subroutines, named tuples and constants that the file imports, directly or through other files, the compiler's
    options, and its own settings.
    """
    import llvmlite

    files, constants = {__file__, numba_internals.__file__}, {}
    pending = [function.__globals__]
    while pending:
        names = pending.pop()
        files.add(names["__file__"])
        for name, value in names.items():
            module = inspect.getmodule(value) if callable(value) or inspect.ismodule(value) else None
            if isinstance(value, int | float):
                constants[names["__name__"], name] = value
            elif module and module.__name__.startswith("tabular.") and module.__file__ not in files:
                pending.append(vars(module))
    settings = {
        name: value
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and name not in _SETTINGS_WITHOUT_EFFECT
    }
    described = sorted(constants.items()), sorted(settings.items()), np.__version__, llvmlite.__version__
    sources = sorted(Path(file).read_bytes() for file in files)
    return hashlib.sha256(b"".join([repr(described).encode(), *sources])).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Decorate a loop whose first argument is a model's `Arrays`, so that it is compiled once that pays off."""
    return cast(Function, _Kernel(function))


def worth_compiling(function: Function, steps: int) -> Function:
    """Return the compiled loop, or the plain one if that many `steps` finish before Numba would have started."""
    if steps <= MAX_INTERPRETED_STEPS:
        return function
    with _compiling:
        return cast(Function, _compile(function))


def subroutine(function: Function) -> Function:
    """Decorate a function that kernels call, so that it is compiled into them."""
    _unregistered.append(function)
    return function


def thread_count(threads: int | None, outcomes: int) -> int:
    """Return how many threads are worth starting, up to `threads` or the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(int(threads or cores), outcomes // _OUTCOMES_PER_THREAD))


def in_parallel(work: Callable[[int], object], parts: int) -> None:
    """Run work(0) to work(parts − 1), each on its own thread. Compiled kernels release the GIL."""
    others = [_pool(os.getpid(), parts - 1).submit(work, part) for part in range(1, parts)]
    work(0)
    for other in others:
        other.result()


@functools.lru_cache(maxsize=4)
def _pool(_process: int, workers: int) -> ThreadPoolExecutor:
    """Return a thread pool for this process. A forked process inherits its parent's pool, but not the threads."""
    return ThreadPoolExecutor(workers, "tabular")
