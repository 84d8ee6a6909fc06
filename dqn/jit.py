"""How kernels are compiled and cached.

Kernels use strict IEEE arithmetic, with no `fastmath`: freshly compiled and cached code then give the same bits, and
a NaN can't be optimized away. Sums that need reordering to be fast go through BLAS.
"""

import functools
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# With nothing allocated there are no references to count, which would cost an atomic operation per array view.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


@functools.cache
def _cache_folder() -> str:
    """A folder named after the source of all kernels.

    Numba checks only a kernel's own file for changes, so a kernel would keep an outdated copy of one that it calls.
    """
    package = Path(__file__).parent
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    digest = hashlib.sha256(
        b"".join(source for source in sources if re.search(rb"@kernel|@subroutine|llvmlite", source))
    ).hexdigest()
    return str(Path(numba.config.CACHE_DIR or package / "__pycache__") / f"kernels-{digest[:12]}")


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk. A @kernel allocates nothing."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def subroutine(function: Function) -> Function:
    """For a function that only kernels call. It needs no entry from Python, so it compiles sooner."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For one that returns a slice, which a subroutine can't, or that only joins others, which would compile twice."""
    return cast(Function, numba.njit(inline="always")(function))


def specialize(function: Function, *examples: object) -> Function:
    """Compile a kernel now, for arguments typed like `examples`, and return it without the type check of each call."""
    signature = tuple(numba.typeof(example) for example in examples)
    return cast(Function, cast(Any, function).compile(signature))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the pause when a kernel is first compiled. Loading one from the cache raises no event."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("dqn."):
            self.announced = True
            logging.getLogger("dqn").warning("Compiling kernels for this CPU. It takes some seconds, and is cached.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
