"""A hash of all that the machine code of a file's kernels depends on.

Numba checks only a kernel's own file for changes, so a kernel would keep an outdated copy of what it imports. Nor
does it know that the size of a tile follows the processor's features, or watch its own settings.
"""

import functools
import hashlib
import os
import re
from pathlib import Path

import llvmlite
import numpy as np

from dqn.jit.numba_internals import cpu_features

_PACKAGE = Path(__file__).parent.parent
# Parsing the files instead would add a fifth of a second to each start.
_IMPORT = re.compile(r"\n *(?:from (dqn\b[\w.]*) import (\([^)]*\)|.*)|import (dqn\b[\w.]*))")
_SETTINGS_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS")  # on the compiled code


@functools.cache
def cache_key(file: Path) -> str:
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and name not in _SETTINGS_WITHOUT_EFFECT
    )
    digest = hashlib.sha256(repr((cpu_features(), settings, llvmlite.__version__, np.__version__)).encode())
    for source in sorted(map(_source, dependencies(file))):
        digest.update(source.encode())
    return digest.hexdigest()[:12]


def dependencies(file: Path) -> set[Path]:
    """The file, and every file of this package that it imports, directly or through others."""
    found, pending = set(), [file]
    while pending:
        path = pending.pop()
        if path not in found:
            found.add(path)
            pending += _imports(path)
    return found


@functools.cache
def _imports(file: Path) -> list[Path]:
    """A file that declares a subroutine `by_type` also depends on the implementations, which import it in turn."""
    modules, files = _modules(), []
    for module, names, whole in _IMPORT.findall("\n" + _source(file)):
        for name in re.findall(r"\w+", names) or [""]:
            files.append(modules.get(f"{module}.{name}") or modules.get(module or whole))
    if "\n@by_type" in _source(file):
        files += [path for path in modules.values() if "\n@implementation" in _source(path)]
    return [path for path in files if path]


@functools.cache
def _modules() -> dict[str, Path]:
    """The file of each, by its dotted name."""
    depth = len(_PACKAGE.parent.parts)
    return {re.sub(r"(\.__init__)?\.py$", "", ".".join(path.parts[depth:])): path for path in _PACKAGE.rglob("*.py")}


@functools.cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")
