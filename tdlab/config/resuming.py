"""The config of a resumed run: the stored one, with those overrides that can still apply."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tdlab.config.mistakes import bad_value
from tdlab.config.schema import Config, leaves
from tdlab.errors import TdlabError
from tdlab.runs.stored import StoredRun

_MAY_CHANGE = ("steps", "device", "engine", "threads", "env.processes", "eval", "log", "checkpoint")
_SETTINGS = ("eval", "log", "checkpoint", "simulator", "search")  # whose newer keys an older run lacks


def resumed_config(run: StoredRun, composed: DictConfig, overrides: Sequence[str]) -> DictConfig:
    """Any other override must repeat what the run has, so that a job's own command can be given again with `resume`."""
    try:
        defaults = {group: OmegaConf.to_container(composed[group]) for group in _SETTINGS}
        config = cast(DictConfig, OmegaConf.merge(OmegaConf.structured(Config), defaults, run.config))
        for override in overrides:
            key, _, text = override.lstrip("+~").partition("=")
            if may_change(key):
                OmegaConf.update(config, key, OmegaConf.select(composed, key))
            elif not _repeats(key, text, run, composed, config):
                raise TdlabError(
                    f"{key} can't change when a run is resumed. Only {', '.join(_MAY_CHANGE)} can. For other settings,"
                    f" start a new run from its weights with init_from={run.path}."
                )
    except OmegaConfBaseException as error:
        raise TdlabError(f"Can't resume {run.path}. {bad_value(error)}") from error
    return config


def changes(override: str, run: StoredRun, config: DictConfig) -> bool:
    """Whether it makes the resumed `config` differ from the stored one."""
    key = override.lstrip("+~").partition("=")[0]
    given = _plain(OmegaConf.select(config, key)) if may_change(key) else None
    return given is not None and given != _plain(OmegaConf.select(OmegaConf.create(run.config), key))


def fixed_settings(config: Mapping[str, Any]) -> dict[str, str]:
    """By dotted key, those that decide what is learned. A checkpoint keeps them, to notice an edited config."""
    return {
        key: repr(value) for key, value in leaves(config) if not may_change(key) and key not in ("run_dir", "resume")
    }


def may_change(key: str) -> bool:
    return key in _MAY_CHANGE or key.split(".")[0] in _MAY_CHANGE


def _repeats(key: str, text: str, run: StoredRun, composed: DictConfig, config: DictConfig) -> bool:
    if key == "resume" or (
        key == "run_dir" and Path(composed.run_dir or "").expanduser().resolve() == run.path.resolve()
    ):
        return True
    if key in ("agent", "env"):
        return text == run.choices.get(key)
    if key == "preset":
        given = dict(leaves(_plain(composed.agent)))  # which may have keys that an older run lacks
        return all(given.get(name) == value for name, value in leaves(_plain(config.agent)))
    key = "agent.replay.kind" if key == "agent/replay" else key
    return bool(_plain(OmegaConf.select(composed, key)) == _plain(OmegaConf.select(config, key)))


def _plain(value: Any) -> Any:
    return (
        OmegaConf.to_container(value, resolve=True) if isinstance(value, Mapping) or OmegaConf.is_list(value) else value
    )
