"""How kernels are compiled and cached.

Kernels use strict IEEE arithmetic, with no `fastmath`: freshly compiled and cached code then give the same bits, and
a NaN can't be optimized away. Sums that need reordering to be fast go through BLAS.
"""

import functools
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from dqn.jit.cache_key import cache_key
from dqn.jit.numba_internals import LEAN_OPTIONS, LINKED_ONLY, cached, compile_for, on_compile, with_cache_key

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", **LEAN_OPTIONS}
_IMPLEMENTATIONS: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk. A @kernel allocates nothing."""
    try:
        keyed = with_cache_key(function, cache_key(Path(inspect.getfile(function))))
        return cast(Function, cached(numba.njit(**_OPTIONS)(keyed)))
    except (RuntimeError, OSError):  # no folder is writable, or the sources can't be read
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """For a function that only kernels call. It needs no entry from Python, so it compiles sooner."""
    return cast(Function, register_jitable(**_OPTIONS, **LINKED_ONLY)(function))


def inlined(function: Function) -> Function:
    """For one that returns a slice, which a subroutine can't, or that only joins others, which would compile twice."""
    return cast(Function, numba.njit(inline="always")(function))


def by_type(declaration: Function) -> Function:
    """For a subroutine with one `implementation` for each class of its first argument, which is a named tuple.

    Only the implementations that a run uses are compiled. Nor is the block under
    `if argument is not None` compiled for an argument that is.
    """
    by_class = _IMPLEMENTATIONS.setdefault(declaration, {})

    def choose(*kinds: Any) -> Any:
        return by_class[kinds[0].instance_class]

    overload(declaration, jit_options=_OPTIONS | LINKED_ONLY, strict=False)(choose)
    return declaration


def implementation(declaration: Callable[..., Any], of: type) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        _IMPLEMENTATIONS[declaration][of] = function
        return function

    return register


def specialize(function: Function, *examples: object) -> Function:
    """Compile a kernel now, for arguments typed like `examples`, and return it without the type check of each call."""
    return cast(Function, compile_for(function, *examples))


def _announce(function: Callable[..., Any]) -> None:
    is_never_cached = function.__module__.startswith(("dqn.compiled.", "dqn.jit.closures"))  # they call a user's code
    if function.__module__.startswith("dqn.") and not is_never_cached:
        _explain_the_pause()


@functools.cache  # so that it is said once
def _explain_the_pause() -> None:
    logging.getLogger("dqn").warning("Compiling kernels for this CPU. It takes some seconds, and is cached.")


on_compile(_announce)
