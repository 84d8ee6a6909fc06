"""SciPy's BLAS, without the rest of scipy.linalg, whose import would add a tenth to a short run."""

import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

_NAME = "scipy.linalg.cython_blas"


@cache
def cython_blas() -> ModuleType:
    """It is kept out of `sys.modules`, so that a later import of it, which gives the same module, loads its package."""
    spec = PathFinder.find_spec(_NAME, [str(Path(import_module("scipy").__path__[0], "linalg"))])
    if spec and spec.loader and _NAME not in sys.modules:
        with suppress(ImportError):
            try:
                module = module_from_spec(spec)
                spec.loader.exec_module(module)
                return module
            finally:
                if "scipy.linalg" not in sys.modules:  # in some releases it imports its package after all
                    sys.modules.pop(_NAME, None)
    return import_module(_NAME)
