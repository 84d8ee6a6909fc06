"""Running a kernel: as plain Python while that is quicker than starting Numba, and compiled from then on.

Both do the same IEEE operations in the same order, so the switch changes no bit of a result.
"""

import functools
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

MOST_INTERPRETED_OUTCOMES = 20_000
MOST_INTERPRETED_STEPS = 20_000
PATIENCE_SECONDS = 0.3  # for each kernel: about what it takes to import Numba and load cached code
_CACHE_LINE = 64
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
        if len(model.weight) + len(model.reward) > MOST_INTERPRETED_OUTCOMES or self._seconds >= PATIENCE_SECONDS:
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

    options = {"error_model": "numpy", "_nrt": False}  # kernels allocate nothing, so they count no references
    _register_prefetch()
    while _unregistered:
        register_jitable(forceinline=True, **options)(_unregistered.pop())
    try:
        return cast(Callable[..., Any], numba.njit(nogil=True, cache=True, **options)(function))
    except RuntimeError:  # no folder is writable
        return cast(Callable[..., Any], numba.njit(nogil=True, **options)(function))


def kernel(function: Function) -> Function:
    """For a loop whose first argument is a model's `Arrays`."""
    return cast(Function, _Kernel(function))


def worth_compiling(function: Function, steps: int) -> Function:
    """For a loop that will take that many steps in all: compiled, unless they are done before Numba has started."""
    if steps <= MOST_INTERPRETED_STEPS:
        return function
    with _compiling:
        return cast(Function, _compile(function))


def subroutine(function: Function) -> Function:
    """For a function that kernels call. It must be in their file, the only one that Numba's cache watches."""
    _unregistered.append(function)
    return function


def prefetch(array: Any, first: int, last: int) -> None:
    """Have array[first:last] fetched into the cache, without waiting for it. Only compiled code does anything."""


@functools.cache
def _register_prefetch() -> None:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import intrinsic, overload

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        flags = map(cgutils.int32_t, (0, 3, 1))  # to read, into every level, as data
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *flags])

    fetch_line = intrinsic(lambda _, array, at: (types.void(array, types.intp), generate))

    def fetch_lines(array, first, last):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda below
        per_line = _CACHE_LINE // array.itemsize
        for at in range(first, last + per_line - 1, per_line):
            fetch_line(array, at)

    overload(prefetch, jit_options={"_nrt": False, "forceinline": True})(lambda array, first, last: fetch_lines)


def thread_count(threads: int | None, outcomes: int) -> int:
    """How many threads are worth starting, up to `threads` or else the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(threads or cores, outcomes // _OUTCOMES_PER_THREAD))


def in_parallel(work: Callable[[int], object], parts: int) -> None:
    """work(0) to work(parts − 1), each on a thread of its own. Compiled kernels release the GIL."""
    others = [_pool(os.getpid(), parts - 1).submit(work, part) for part in range(1, parts)]
    work(0)
    for other in others:
        other.result()


@functools.lru_cache(maxsize=4)
def _pool(_process: int, workers: int) -> ThreadPoolExecutor:
    """Keyed by the process, since a forked one inherits a pool without its threads."""
    return ThreadPoolExecutor(workers, "tabular")
