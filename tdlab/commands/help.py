"""`tdlab train --help`: every key with its default and a line about it."""

import argparse
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tdlab.config.composing import compose_request
from tdlab.config.descriptions import describe_key
from tdlab.config.kinds import BUILT_IN_KINDS
from tdlab.config.overrides import GROUPS, as_argument, key_of
from tdlab.config.request import Request
from tdlab.config.schema import config_folder

_OPENING = """Train an agent, for example:  tdlab train agent=dqn env=cartpole seed=1 agent.lr=1e-3
Or solve a model:             tdlab train agent=value_iteration env=frozenlake

== Choices (group=option) =="""
_CLOSING = """
`tdlab agents` and `tdlab envs` say what the choices are, and which go together.
Add agent=NAME or env=NAME to --help for the keys of that one. Hydra's own flags are under --hydra-help."""
_WHOLE = ("kwargs", "rule_kwargs", "space", "thresholds")  # dicts that are one value
_COLUMN = 42


def show_help(arguments: Sequence[str]) -> None:
    """The defaults are those of the chosen agent and environment. What a preset changes is listed apart."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--config-dir", "-cd")
    flags, rest = parser.parse_known_args(arguments)
    choices = [each for each in rest if key_of(each) in GROUPS and "=" in each and "," not in each]
    request = compose_request(choices, flags.config_dir)
    without_preset = [*(each for each in choices if key_of(each) != "preset"), "preset=none"]
    defaults = _values(compose_request(without_preset, flags.config_dir))
    print(_OPENING)
    for group in GROUPS:
        folders = [config_folder() / group, *([Path(flags.config_dir, group)] if flags.config_dir else [])]
        options = sorted({path.stem for folder in folders for path in folder.glob("*.yaml")})
        words = ", ".join(options) + (
            ", or AGENT/ENV, which is the default where it exists" if group == "preset" else ""
        )
        print(textwrap.fill(f"{group}: {words}", 118, subsequent_indent="  "))
    print(f"\n== Keys (key=value), with the defaults for agent={request.agent} env={request.env} ==")
    kind = BUILT_IN_KINDS.get(request.target)
    for key, value in defaults.items():
        print(f"{f'{key}={value}':<{_COLUMN}} {describe_key(key, kind)}".rstrip())
    changed = [f"{key}={value}" for key, value in _values(request).items() if defaults.get(key) != value]
    if changed:
        print(f"\n== The preset {request.preset} changes these, unless preset=none ==")
        print("\n".join(changed))
    print(_CLOSING)


def _values(request: Request) -> dict[str, str]:
    return dict(_flattened(request.as_written(), ""))


def _flattened(node: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in node.items():
        if isinstance(value, Mapping) and name not in _WHOLE:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value if isinstance(value, str) else as_argument(value)
