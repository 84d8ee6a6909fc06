"""Hooking sweeps into Hydra and into the command line. A single run imports this and none of the rest."""

import os
import re
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from tdlab.errors import TdlabError
from tdlab.process import find_users_modules

_MULTIRUN = ("-m", "--multirun")


class TdlabSweeper(Sweeper):
    # Hydra takes plugins from this namespace alone, but a wheel that wrote into it would have a fourth top level.
    __module__ = "hydra_plugins.tdlab"

    def __init__(self, max_batch_size: int | None, params: Mapping[str, str] | None) -> None:
        self._at_once, self._params = max_batch_size, params or {}

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._context, self._config = hydra_context, config

    def sweep(self, arguments: list[str]) -> None:
        from tdlab.sweeps.sweeper import Sweep

        find_users_modules()
        if self._at_once is not None and self._at_once < 1 and self._at_once != -1:
            raise TdlabError(f"hydra.sweeper.max_batch_size must be at least 1, not {self._at_once}.")
        listed = [f"{key}={values}" for key, values in self._params.items()]
        Sweep(self._config, self._context, listed + arguments, None if self._at_once == -1 else self._at_once).run()


def install_sweeper() -> None:
    """Hydra imports it by that name, also where no other plugin has made the namespace."""
    Plugins.instance().register(TdlabSweeper)
    namespace = module_from_spec(ModuleSpec("hydra_plugins", None, is_package=True))
    sys.modules.setdefault(namespace.__name__, namespace)
    sys.modules[TdlabSweeper.__module__] = sys.modules[__name__]


def may_change(argument: str) -> bool:
    """When a sweep is resumed."""
    return argument in _MULTIRUN or bool(
        re.match(
            r"[+~]*(hydra[./]launcher|hydra\.sweep\.dir=|run_dir=[^$,]*$|search\.trials=|hydra\.sweeper\.max_)",
            argument,
        )
    )


def sweep_arguments(arguments: list[str]) -> list[str]:
    """The command line as Hydra should see it. `resume=SWEEP` becomes that sweep's command, in its working folder."""
    for argument in arguments:
        if argument.startswith("resume=") and (folder := _sweep_in(argument)):
            return _resumed(folder, [each for each in arguments if each != argument])
    extended = []
    for argument in arguments:
        # Hydra first tries a sweep's keys on the default agent and environment, which may not have them. So each swept
        # choice gets its first option put before it. In the jobs, the sweep then overrides that.
        if first := re.match(r"((?:agent|env)=\w+),", argument):
            extended.append(first[1])
        extended.append(argument)
    implied = any(re.match(r"search[=.]|hydra/launcher=(?!basic)", each) for each in arguments)
    return ["-m"] * (implied and not any(each in arguments for each in (*_MULTIRUN, "--cfg", "-c"))) + extended


def _sweep_in(argument: str) -> Path | None:
    try:
        value = OverridesParser.create().parse_override(argument).value()
    except HydraException:
        return None
    folder = Path(str(value)).expanduser()
    return folder.resolve() if os.path.isfile(folder / "sweep.json") else None  # noqa: PTH113 (which can't raise)


def _resumed(folder: Path, given: list[str]) -> list[str]:
    from tdlab.console.screen import quoted
    from tdlab.sweeps.folder import Record

    record = Record.read(folder)
    for argument in given:
        moves = (
            argument.startswith(("run_dir=", "hydra.sweep.dir="))
            and Path(argument.partition("=")[2].strip("'")).expanduser().resolve() != folder
        )
        if (moves or not may_change(argument)) and argument not in record.arguments:
            raise TdlabError(
                f"{argument} can't apply when a sweep is resumed. Only its launcher and search.trials can change."
            )
    changes = [each for each in given if each not in _MULTIRUN and may_change(each) and "dir=" not in each]
    replaced = {"-m", "--multirun", "hydra.sweep.dir", *(each.partition("=")[0] for each in changes)}
    new_launcher = "hydra/launcher" in replaced and not set(changes) & set(record.arguments)
    kept = [
        each
        for each in record.arguments
        if each.partition("=")[0] not in replaced
        and not (may_change(each) and (each.startswith("run_dir=") or (new_launcher and "hydra.launcher" in each)))
    ]
    if Path(record.cwd).is_dir():
        os.chdir(record.cwd)
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    first = next((place for place, each in enumerate(kept) if "=" in each and not each.startswith("-")), len(kept))
    return ["-m", *kept[:first], f"hydra.sweep.dir={quoted(shown)}", *changes, *kept[first:]]
