"""A search's best settings as a preset."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from tdlab.runs.folder import replacing
from tdlab.sweeps.composer import Composer

PRESET = "best"
_NOT_SETTINGS = ("seed", "run_dir", "resume")


def write_preset(folder: Path, composer: Composer, overrides: list[str], about: str) -> list[str]:
    """Write all that differs from `preset=none`, since it replaces any other preset. Returns its agent and env."""
    best = composer.request(overrides)
    choices = [f"agent={best.agent}", f"env={best.env}"]
    chosen = {key: value for key, value in best.unchecked(resolve=False).items() if key not in _NOT_SETTINGS}
    changes = _changes(chosen, composer.request([*choices, "preset=none"]).unchecked(resolve=False))
    for own in composer.own_config_folders:  # since a command takes only one --config-dir
        for file in (*own.glob("agent/**/*.yaml"), *own.glob("env/**/*.yaml")):
            copy = folder / "conf" / file.relative_to(own)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())
    path = folder / "conf/preset" / f"{PRESET}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        body = yaml.safe_dump(changes, sort_keys=False, allow_unicode=True)
        draft.write_text(f"# @package _global_\n# For {' '.join(choices)}. {about}\n{body}", encoding="utf-8")
    return choices


def _changes(chosen: Mapping[str, Any], plain: Mapping[str, Any]) -> dict[str, Any]:
    changed = {key: value for key, value in chosen.items() if key not in plain or plain[key] != value}
    return {
        key: _changes(value, plain[key]) if isinstance(value, dict) and isinstance(plain.get(key), dict) else value
        for key, value in changed.items()
    }
