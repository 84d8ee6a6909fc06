"""Hydra's and OmegaConf's errors, told again by the key or choice that was wrong and the nearest one that exists."""

import argparse
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from tdlab.config.schema import config_folder
from tdlab.errors import did_you_mean, in_words, needs_extra

_GROUPS = ["agent", "agent/replay", "env", "preset", "search"]
_LAUNCHER_EXTRAS = {"joblib": "sweep", "ray": "ray", "submitit_local": "slurm", "submitit_slurm": "slurm"}


def explain(error: Exception, arguments: Sequence[str]) -> str:
    """The message for an error that came from composing the config of this command line."""
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher" and name in _LAUNCHER_EXTRAS:
            return str(needs_extra(f"{group}={name}", _LAUNCHER_EXTRAS[name]))
        return unknown_choice(group, name, error.options)
    if isinstance(error, OverrideParseException):
        return (
            f"Can't read the argument {error.override!r}. Write key=value, and put a value with special characters"
            """ in two pairs of quotes, as in "run_dir='runs/a (1)'"."""
        )
    if isinstance(error, UnicodeDecodeError):
        return _not_utf8(arguments) or in_words(error)
    if listed := re.match(r"Ambiguous value for argument '(.*)'", str(error)):
        return (
            f"{listed[1]} has several values. To sweep over them, add -m. A list goes in brackets, and text in quotes."
        )
    if preset := re.match(r"In '(preset/.*)': .*\nKey 'preset' not in", str(error)):
        return f"The first line of {preset[1]}.yaml must be `# @package _global_`, with no byte-order mark before it."
    failed = re.match(r"(Could not override|Error merging override) '?\+*([^='\s]+)", str(error))
    if failed and failed[2] in _GROUPS:
        return f"{failed[2]} is not a choice that this agent has. Leave it out."
    cause = error.__cause__ or error
    if failed and failed[2].startswith(("agent", "env")) and any(each.startswith("resume=") for each in arguments):
        return (
            f"{failed[2]} can't change when a run is resumed. Leave it out, or to repeat it give agent= and env= too."
        )
    if failed and (failed[1] == "Could not override" or isinstance(cause, ConfigAttributeError | ConfigKeyError)):
        return unknown_key(failed[2], _defaults(arguments))
    if isinstance(cause, OmegaConfBaseException):
        return bad_value(cause, failed[2] if failed else None)
    if failed:
        return f"{failed[2]} can't take that value: {_first_line(cause)}."
    return str(error).split("\nConfig search path")[0].strip()


def unknown_key(key: str, config: DictConfig) -> str:
    if key.startswith("env.kwargs."):
        return f"To hand {key.removeprefix('env.kwargs.')!r} to the environment, put a + before it: +{key}=..."
    known = [
        *_GROUPS,
        *(each for each in _keys(OmegaConf.to_container(config)) if not f"{each}.".startswith(f"{key}.")),
    ]
    # The right name at the wrong level, as in lr for agent.lr, is nearer than any spelling.
    misplaced = {_as_typed(each) for each in known if each.split(".")[-1] == key.split(".")[-1]}
    hint = f" Did you mean {misplaced.pop()!r}?" if len(misplaced) == 1 else did_you_mean(key, known)
    return f"Unknown key {key!r}.{hint} --help lists the keys."


def bad_value(error: OmegaConfBaseException, key: str | None = None) -> str:
    key, reason = key or error.full_key or "The config", _first_line(error)
    if "converted to Integer" in reason:
        return f"{key} must be a whole number written in digits, such as 100000. {reason}."
    if "to ListConfig" in reason or "not a ListConfig" in reason:
        return f"{key} must be a list in brackets, such as [64,64]."
    if "is not a subclass of" in reason and _as_typed(key) != key:
        return f"{key} is chosen with a slash: {_as_typed(key)}=..."
    if "is not a subclass of" in reason:
        return f"{key} is a group of keys, so it takes no single value. --help lists them."
    return f"{key} has a bad value. {reason}."


def unknown_choice(group: str, name: str, options: Sequence[str]) -> str:
    other = " For any other Gymnasium environment, use env=gym env.id=ID." if group == "env" else ""
    return f"Unknown {group} {name!r}.{did_you_mean(name, options)} The choices are {', '.join(options)}.{other}"


def _not_utf8(arguments: Sequence[str]) -> str | None:
    """Hydra doesn't say which of the user's files it failed to decode."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--config-dir", "-cd", default=config_folder(), type=Path)
    for path in sorted(parser.parse_known_args(arguments)[0].config_dir.rglob("*.yaml")):
        try:
            path.read_bytes().decode("utf-8")
        except UnicodeDecodeError as error:
            line = error.object.count(b"\n", 0, error.start) + 1
            return f"{path} is not UTF-8 text (line {line}). Save it as UTF-8."
    return None


def _as_typed(key: str) -> str:
    """A group that is chosen from files is written with slashes."""
    return key.replace(".", "/") if key.replace(".", "/") in _GROUPS else key


def _defaults(arguments: Sequence[str]) -> DictConfig:
    """The config with only the command line's choices applied, for the keys that it has."""
    choices = [argument for argument in arguments if argument.partition("=")[0] in _GROUPS]
    sweeping = GlobalHydra.instance().is_initialized()
    with nullcontext() if sweeping else initialize_config_dir(str(config_folder()), version_base="1.3"):
        with suppress(HydraException):
            return compose("config", choices)
        return compose("config")


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0].rstrip(".")
