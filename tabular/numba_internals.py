"""Every use of Numba beyond its documented interface. The version bound in pyproject.toml is there for this module.

tests/tabular/test_numba_internals.py checks each of them against the installed release.
"""

import functools
import types
from collections.abc import Callable
from typing import Any

# Kernels allocate nothing. Without this option, every call of a subroutine counts references to each of its arrays.
NO_REFERENCE_COUNTING = {"_nrt": False}
_CACHE_LINE = 64


def with_cache_key(function: Callable[..., Any], key: str) -> Callable[..., Any]:
    """Copy a function so that its cache files are separate for each `key`. Numba names them after `__qualname__`."""
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    copy.__qualname__ = f"{function.__qualname__}_{key}"
    return copy


def prefetch(array: Any, first: int, last: int) -> None:
    """Ask the processor to load `array[first:last]` into its cache. This does nothing outside compiled code."""


@functools.cache
def register_prefetch() -> None:
    """Give `prefetch` its compiled form, which emits LLVM's prefetch instruction for each cache line."""
    import numba
    from llvmlite import ir
    from numba.core import cgutils
    from numba.extending import intrinsic, overload

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, cgutils.int32_t, cgutils.int32_t, cgutils.int32_t])
        flags = map(cgutils.int32_t, (0, 3, 1))  # to read, into every level, as data
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *flags])

    fetch_line = intrinsic(lambda _, array, at: (numba.void(array, numba.intp), generate))

    def fetch_lines(array, first, last):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda below
        per_line = _CACHE_LINE // array.itemsize
        for at in range(first, last + per_line - 1, per_line):
            fetch_line(array, at)

    overload(prefetch, jit_options={**NO_REFERENCE_COUNTING, "forceinline": True})(
        lambda array, first, last: fetch_lines
    )
