"""The config of a resumed run: the stored one, with those overrides that can still apply."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

import dqn
from tdlab.config.migration import ABSENT_DEEP_AGENT_KEYS, ADDED_TO_PRESETS
from tdlab.config.mistakes import bad_value
from tdlab.config.overrides import escape_interpolations, key_of
from tdlab.config.schema import ConfigSchema, leaves
from tdlab.errors import TdlabError

_MAY_CHANGE: tuple[str, ...] = (
    "steps",
    "device",
    "engine",
    "threads",
    "deterministic",
    "callbacks",
    "env.processes",
    "env.native",
)
_MAY_CHANGE += ("env.single", "eval", "stop", "log", "checkpoint", "baseline", "compare", "trust", "data.path")
_MAY_CHANGE += ("env.ray.address", "env.ray.timeout", "env.ray.cpus", "agent.ray_address")


class StoredConfig(Protocol):
    """What resuming needs of a stored run."""

    path: Path
    config: dict[str, Any]  # migrated
    choices: dict[str, str]


def resumed_config(run: StoredConfig, composed: DictConfig, overrides: Sequence[str]) -> DictConfig:
    """Any other override must repeat what the run has, so that a job's own command can be given again with `resume`."""
    schema = OmegaConf.structured(ConfigSchema)
    try:
        search = {"search": OmegaConf.to_container(composed.search)}  # which no run stores
        config = cast(DictConfig, OmegaConf.merge(schema, search, run.config | {"data": _literal(run.config["data"])}))
        for override in overrides:
            key = key_of(override)
            if may_change(key):
                given = OmegaConf.select(composed, key)
                OmegaConf.update(config, key, _literal(given) if key == "data.path" else given, merge=key != "baseline")
            elif not _repeats(override, run, composed, config):
                raise TdlabError(
                    f"{key} can't change when a run is resumed. Only {', '.join(_MAY_CHANGE)} can. For other settings,"
                    f" start a new run from its weights with init_from={run.path}."
                )
    except OmegaConfBaseException as error:
        raise TdlabError(f"Can't resume {run.path}. {bad_value(error, schema)}") from error
    return config


def _literal(value: Any) -> Any:
    """A stored config has been resolved, so `${` in a log's path or a heading is those two characters."""
    if isinstance(value, dict):
        return {key: _literal(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_literal, value))
    return escape_interpolations(value) if isinstance(value, str) else value


def changed_overrides(run: StoredConfig, resumed: DictConfig, overrides: Sequence[str]) -> list[str]:
    """Those that make the resumed config differ from the stored one."""
    changeable = [override for override in overrides if may_change(key_of(override))]
    if not changeable:
        return []
    stored = OmegaConf.create(run.config | {"data": _literal(run.config["data"])})
    return [each for each in changeable if _value(resumed, key_of(each)) not in (None, _value(stored, key_of(each)))]


def fixed_settings(config: Mapping[str, Any]) -> dict[str, str]:
    """By dotted key, those that decide what is learned. A checkpoint keeps them, to notice an edited config."""
    return {key: repr(value) for key, value in leaves(config) if is_fixed(key)}


def is_fixed(key: str) -> bool:
    return not may_change(key) and key not in ("run_dir", "resume")


def may_change(key: str) -> bool:
    return key in _MAY_CHANGE or key.split(".")[0] in _MAY_CHANGE


def _repeats(override: str, run: StoredConfig, composed: DictConfig, config: DictConfig) -> bool:
    key, text = key_of(override), override.partition("=")[2]
    if key == "resume":
        return True
    if key == "run_dir" and Path(composed.run_dir or "").expanduser().resolve() == run.path.resolve():
        return True
    if key in ("agent", "env"):
        return text == run.choices.get(key)
    if key == "preset":
        return _same_agent_settings(composed, config, but=ADDED_TO_PRESETS.get(text, ()))
    if key == "agent/replay":
        key = "agent.replay.kind"
    return bool(_value(composed, key) == _value(config, key))


def _same_agent_settings(composed: DictConfig, config: DictConfig, *, but: Sequence[str]) -> bool:
    """Where both leave a key to its default, that default may have changed."""
    given = dict(leaves(_value(composed, "agent"), "agent."))
    defaults = dict(leaves(asdict(dqn.Settings()), "agent."))
    for key, stored in leaves(_value(config, "agent"), "agent."):
        both_default = key in defaults and (given.get(key), stored) == (defaults[key], ABSENT_DEEP_AGENT_KEYS.get(key))
        if given.get(key) != stored and not both_default and key not in but:
            return False
    return True


def _value(config: DictConfig, key: str) -> Any:
    value = OmegaConf.select(config, key)
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
