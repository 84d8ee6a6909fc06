"""Setting up a process that runs jobs."""

import atexit
import gc
import inspect
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import threadpoolctl

_MANY_OBJECTS, _MANY_MODULES = 100_000, 300
_shown_warnings: set[str] = set()  # in this job
_undo: ContextVar[ExitStack | None] = ContextVar("undo", default=None)


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""


def prepare_process() -> None:
    _prepare()
    signal.signal(signal.SIGTERM, _terminate)


@cache
def prepare_worker() -> None:
    """Set up a sweep's worker process. Its signal handlers are left to its launcher."""
    _prepare()


def free_last_job() -> None:
    """Free the last job's replay buffer, which may be in a reference cycle, and freeze the imports' many objects."""
    _shown_warnings.clear()
    gc.collect()
    if len(gc.get_objects()) > _MANY_OBJECTS:
        gc.freeze()


def find_users_modules() -> None:
    """Make modules in the working folder importable. It goes last on the path, so that they shadow nothing."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


@contextmanager
def as_a_guest() -> Iterator[None]:
    """Run jobs in the user's own process. What the functions here change within the block is undone after it."""
    with ExitStack() as undo:
        undo.callback(_undo.reset, _undo.set(undo))
        undo.callback(setattr, warnings, "formatwarning", warnings.formatwarning)
        warnings.formatwarning = _plain_warning
        _shown_warnings.clear()
        if str(Path.cwd()) not in sys.path:
            find_users_modules()
            undo.callback(sys.path.remove, str(Path.cwd()))
        if sys.modules.get("torch"):  # an environment may draw from its generator
            undo.enter_context(sys.modules["torch"].random.fork_rng(devices=[]))
        yield


@contextmanager
def lasting_imports() -> Iterator[None]:
    """In a process of tdlab's own, the objects of an import as large as torch's are never searched for garbage.

    That import also asks `inspect` for the module of a frame, which would resolve the path of every module so far.
    """
    if not gc.isenabled() or gc.get_threshold()[0] != _MANY_OBJECTS:
        yield
        return
    modules, search = len(sys.modules), inspect.getmodule

    def module_of(thing: Any, _filename: str | None = None) -> ModuleType | None:
        return (inspect.isframe(thing) and sys.modules.get(thing.f_globals.get("__name__", ""))) or search(
            thing, _filename
        )

    gc.disable()
    inspect.getmodule = module_of  # type: ignore[assignment]
    try:
        yield
    finally:
        inspect.getmodule = search
        if len(sys.modules) > modules + _MANY_MODULES:
            gc.freeze()
        gc.enable()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def limit_threads(threads: int) -> None:
    """NumPy, SciPy and torch each bring a thread pool. Only loaded ones can be set, so import the agent first."""
    undo, torch = _undo.get() or ExitStack(), sys.modules.get("torch")
    if torch:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
    undo.callback(threadpoolctl.threadpool_limits(threads).restore_original_limits)
    if torch:
        torch.set_num_threads(threads)


def use_deterministic_algorithms() -> None:
    """For an agent that has loaded torch. cuBLAS reads its variable when CUDA is first used."""
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    undo, torch = _undo.get() or ExitStack(), sys.modules.get("torch")
    if torch and not torch.are_deterministic_algorithms_enabled():
        undo.callback(torch.use_deterministic_algorithms, False)
        torch.use_deterministic_algorithms(True)


def _prepare() -> None:
    # Importing torch makes a million lasting objects. Searching them again and again costs a short run a tenth.
    gc.set_threshold(_MANY_OBJECTS)
    atexit.register(gc.freeze)
    warnings.formatwarning = _plain_warning


def _plain_warning(message: Warning | str, *_: object, **__: object) -> str:
    """Gymnasium puts colour codes and a prefix of its own into the message itself. Each copy repeats it."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(message))
    if text in _shown_warnings:
        return ""
    _shown_warnings.add(text)
    return f"warning: {text.removeprefix('WARN: ')}\n"


def _terminate(*_: object) -> None:
    raise Terminated
