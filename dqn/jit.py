"""How kernels are compiled and cached.

Kernels use strict IEEE arithmetic, with no `fastmath`: freshly compiled and cached code then give the same bits, and
a NaN can't be optimized away. Sums that need reordering to be fast go through BLAS.
"""

import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.extending import overload, register_jitable

from dqn.numba_internals import LEAN_OPTIONS, cached_in, compile_for, cpu_features, on_compile

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", **LEAN_OPTIONS}
_PACKAGE = Path(__file__).parent
_IMPLEMENTATIONS: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}
_COMPILED_CODE = r"@kernel|@subroutine|@inlined|@by_type|@implementation|llvmlite|import numba"
_SETTINGS_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS")  # on the compiled code


@functools.cache
def _cache_name() -> str:
    """The name of a cache folder that follows from all that the machine code depends on.

    Numba checks only a kernel's own file for changes, so a kernel would keep an outdated copy of what it imports. Nor
    does it know that the size of a tile follows the processor's features, or watch its own settings.
    """
    sources = {path: path.read_text(encoding="utf-8") for path in _PACKAGE.rglob("*.py")}
    compiled = {path for path, source in sources.items() if re.search(_COMPILED_CODE, source)}
    modules = [name for path in compiled for name in re.findall(r"^from dqn\.([\w.]+) import", sources[path], re.M)]
    imported = {_PACKAGE.joinpath(*name.split(".")).with_suffix(".py") for name in modules}
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and name not in _SETTINGS_WITHOUT_EFFECT
    )
    code = [sources.get(path) for path in sorted(compiled | imported)]
    described = repr((code, cpu_features(), settings, llvmlite.__version__, np.__version__))
    return f"kernels-{hashlib.sha256(described.encode()).hexdigest()[:12]}"


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk. A @kernel allocates nothing."""
    with cached_in(_cache_name(), default=_PACKAGE / "__pycache__"):
        try:
            return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
        except RuntimeError:  # no folder is writable
            return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """For a function that only kernels call. It needs no entry from Python, so it compiles sooner."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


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

    overload(declaration, jit_options=_OPTIONS, strict=False)(choose)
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
    if function.__module__.startswith("dqn."):
        _explain_the_pause()


@functools.cache  # so that it is said once
def _explain_the_pause() -> None:
    logging.getLogger("dqn").warning("Compiling kernels for this CPU. It takes some seconds, and is cached.")


on_compile(_announce)
