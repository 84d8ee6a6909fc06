"""A sweep's command line: when -m is implied, and what `resume=SWEEP` stands for."""

import os
import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from tdlab.config.overrides import quoted
from tdlab.errors import TdlabError

_MULTIRUN = ("-m", "--multirun")


def may_change(argument: str) -> bool:
    """Whether this argument may differ from the original command's when a sweep is resumed."""
    return argument in _MULTIRUN or bool(
        re.match(
            r"[+~]*(hydra[./]launcher|hydra\.sweep\.dir=|run_dir=[^$,]*$|search\.trials=|hydra\.sweeper\.max_)",
            argument,
        )
    )


def sweep_arguments(arguments: list[str]) -> list[str]:
    """The command line as Hydra should see it. `resume=SWEEP` becomes that sweep's command, in its working folder."""
    for argument in arguments:
        folder = _sweep_in(argument) if argument.startswith("resume=") else None
        if folder:
            return _resumed(folder, [each for each in arguments if each != argument])
    extended = []
    for argument in arguments:
        # Hydra first tries a sweep's keys on the default agent and environment, which may not have them. So each swept
        # choice gets its first option put before it. In the jobs, the sweep then overrides that.
        first = re.match(r"((?:agent|env)=\w+),", argument)
        if first:
            extended.append(first[1])
        extended.append(argument)
    implied = any(re.match(r"search[=.]|hydra/launcher=(?!basic)", each) for each in arguments)
    if implied and not any(each in arguments for each in (*_MULTIRUN, "--cfg", "-c")):
        return ["-m", *extended]
    return extended


def _sweep_in(argument: str) -> Path | None:
    try:
        value = OverridesParser.create().parse_override(argument).value()
    except HydraException:
        return None
    folder = Path(str(value)).expanduser()
    return folder.resolve() if os.path.isfile(folder / "sweep.json") else None  # noqa: PTH113 (which can't raise)


def _resumed(folder: Path, given: list[str]) -> list[str]:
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
