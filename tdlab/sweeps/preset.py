"""A search's best settings as a preset."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf

from tdlab.runs.folder import replacing
from tdlab.sweeps.preflight import Preflight

PRESET = "best"
_NOT_SETTINGS = ("hydra", "search", "seed", "run_dir", "resume")


def write_preset(folder: Path, preflight: Preflight, overrides: list[str], about: str) -> list[str]:
    """It takes the place of any other preset, so it has all that differs from none. Returns the choices it is for."""
    best = preflight.compose(overrides)
    choices = [f"{group}={best.hydra.runtime.choices[group]}" for group in ("agent", "env")]
    chosen, plain = (
        cast(dict, OmegaConf.to_container(each)) for each in (best, preflight.compose([*choices, "preset=none"]))
    )
    changes = _changes({key: value for key, value in chosen.items() if key not in _NOT_SETTINGS}, plain)
    for source in best.hydra.runtime.config_sources:  # since a command takes only one --config-dir
        own = Path(source.path)
        for file in (
            (*own.glob("agent/**/*.yaml"), *own.glob("env/**/*.yaml")) if source.provider == "command-line" else ()
        ):
            (copy := folder / "conf" / file.relative_to(own)).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())
    (path := folder / "conf/preset" / f"{PRESET}.yaml").parent.mkdir(parents=True, exist_ok=True)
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
