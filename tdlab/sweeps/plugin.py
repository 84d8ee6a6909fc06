"""Registering tdlab's sweeper with Hydra, and telling a single run from a sweep. Such a run needs none of the rest.

Hydra accepts plugins only from the namespace `hydra_plugins`, and composes every config twice. The workarounds here
are the only places where tdlab relies on how Hydra works inside, which is why pyproject.toml bounds Hydra's version.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

from hydra._internal.hydra import Hydra
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from tdlab.errors import TdlabError
from tdlab.process import find_users_modules


class TdlabSweeper(Sweeper):
    # A wheel that really had a module there would install a fourth top-level package.
    __module__ = "hydra_plugins.tdlab"

    def __init__(self, max_batch_size: int | None, params: Mapping[str, str] | None) -> None:
        self._at_once, self._params = max_batch_size, params or {}

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._context, self._config = hydra_context, config

    def sweep(self, arguments: list[str]) -> None:
        from tdlab.sweeps.composer import Composer
        from tdlab.sweeps.sweeper import Sweep

        find_users_modules()
        if self._at_once is not None and self._at_once < 1 and self._at_once != -1:
            raise TdlabError(f"hydra.sweeper.max_batch_size must be at least 1, not {self._at_once}.")
        listed = [f"{key}={values}" for key, values in self._params.items()]
        at_once = None if self._at_once == -1 else self._at_once
        Sweep(Composer(self._config, self._context), listed + arguments, at_once).run()


def install_sweeper() -> None:
    """Make the sweeper importable as `hydra_plugins.tdlab`, also where no other plugin has made that namespace."""
    Plugins.instance().register(TdlabSweeper)
    namespace = module_from_spec(ModuleSpec("hydra_plugins", None, is_package=True))
    sys.modules.setdefault(namespace.__name__, namespace)
    sys.modules[TdlabSweeper.__module__] = sys.modules[__name__]


@contextmanager
def composing_once(arguments: Sequence[str]) -> Iterator[None]:
    """Hydra first composes a config only to read `hydra.mode`, which plain keys and tdlab's own files never set."""
    asking = Hydra.get_mode
    if not any(each.startswith("-") or "hydra" in each.partition("=")[0] for each in arguments):
        Hydra.get_mode = lambda *_, **__: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = asking  # type: ignore[method-assign]
