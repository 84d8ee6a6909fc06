"""Turning a composed config into typed objects, and refusing what is out of range before anything slow is imported."""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

import dqn
from dqn.errors import check_choice, check_count, check_number
from dqn.settings import MOST_ENVS
from tdlab.config.mistakes import bad_value, unknown_choice, unknown_key
from tdlab.config.schema import GAMES, Config, EnvConfig, SimulatorConfig
from tdlab.errors import TdlabError

MOST_THREADS = 1_024
MOST_EPISODES = 10**7


def typed_config(composed: DictConfig) -> Config:
    try:
        _check_keys(composed, composed, prefix="")
        config = cast(Config, OmegaConf.to_object(composed))
    except OmegaConfBaseException as error:
        raise TdlabError(bad_value(error)) from error
    _check_source(config.env)
    try:
        _check_ranges(config)
    except dqn.SettingError as error:
        raise TdlabError(str(error)) from error
    return config


def check_preset(hydra_config: Any) -> None:
    """A preset is optional, so Hydra would pass over one that was asked for by a wrong name."""
    if any(override.startswith("preset=") for override in hydra_config.overrides.task):
        sources = hydra_config.runtime.config_sources
        folders = [Path(source.path, "preset") for source in sources if source.schema == "file"]
        known = [path.relative_to(top).with_suffix("").as_posix() for top in folders for path in top.rglob("*.yaml")]
        if (name := hydra_config.runtime.choices["preset"]) not in known:
            raise TdlabError(unknown_choice("preset", name, sorted(known)))


def _check_keys(root: DictConfig, node: DictConfig, prefix: str) -> None:
    """Hydra lets `+key=value` and `~key` past a schema."""
    schema: Any = OmegaConf.get_type(node)
    if not is_dataclass(schema):
        return
    known, present = [each.name for each in fields(schema)], list(node.keys())
    for key in present:
        if key not in known:
            raise TdlabError(unknown_key(f"{prefix}{key!s}", root))
    for key in known:
        if key not in present or OmegaConf.is_missing(node, key):
            raise TdlabError(f"{prefix}{key} needs a value: {prefix}{key}=...")
        if isinstance(node[key], DictConfig):
            _check_keys(root, node[key], f"{prefix}{key}.")


def _check_source(env: EnvConfig) -> None:
    given = [f"env.{key}" for key in ("id", "problem", "path") if getattr(env, key)]
    if not given:
        raise TdlabError(
            "With env=gym, env.id needs a value: env.id=CartPole-v1, or my_module:MyEnv-v0 for your own.\n"
            "With env=file or env=log, env.path needs a value: env.path=model.csv"
        )
    if len(given) > 1:
        raise TdlabError(f"{' and '.join(given)} are both set. env.path goes with env=file, and env.id with env=gym.")
    if env.log and not env.path:
        raise TdlabError("env.log goes with a file: env=log env.path=transitions.csv")
    if env.game and env.id not in GAMES:
        raise TdlabError("env.game goes with env=atari or env=minatar. Add one of them.")
    if env.path and env.kwargs:
        raise TdlabError("env=file takes no env.kwargs: the file says it all. Leave them out.")


def _check_simulator(simulator: SimulatorConfig) -> None:
    check_choice("simulator.kind", simulator.kind, ["exact", "linear", "features", "local"])
    check_count("simulator.cell_samples", simulator.cell_samples, most=10**6)
    check_count("simulator.rounds", simulator.rounds)
    check_number("simulator.epsilon", simulator.epsilon, most=1)
    if simulator.noise and simulator.kind == "exact":
        raise TdlabError("simulator.noise is for a learned simulator. Add simulator.kind=linear, or leave it out.")
    if simulator.function and simulator.kind != "exact":
        raise TdlabError(
            f"simulator.function is set, and simulator.kind={simulator.kind} would learn one. Add simulator.kind=exact."
        )


def _check_ranges(config: Config) -> None:
    check_count("seed", config.seed, least=0, most=2**64 - 1)
    check_count("steps", config.steps)
    if config.gamma is not None:
        check_number("gamma", config.gamma, most=1)
    check_choice("engine", config.engine, ["auto", "fused", "torch"])
    if config.threads is not None:
        check_count("threads", config.threads, most=MOST_THREADS)
    check_count("eval.every", config.eval.every or 0, least=0)
    check_count("eval.episodes", config.eval.episodes, most=MOST_EPISODES)
    check_count("eval.final_episodes", config.eval.final_episodes, most=MOST_EPISODES)
    limits = {f"{group}.max_episode_steps": getattr(config, group).max_episode_steps for group in ("eval", "env")}
    for key, count in (limits | {"log.every": config.log.every}).items():
        if count is not None:
            check_count(key, count)
    if config.env.num_envs is not None:
        check_count("env.num_envs", config.env.num_envs, most=MOST_ENVS)
    check_choice("env.observe", config.env.observe, ["belief", "observation", "state"])
    check_count("env.processes", config.env.processes, least=0, most=MOST_THREADS)
    check_count("checkpoint.every", config.checkpoint.every or 0, least=0)
    check_number("checkpoint.seconds", config.checkpoint.seconds or 0)
    check_count("checkpoint.keep", config.checkpoint.keep, least=0)
    _check_simulator(config.simulator)
    if isinstance(config.agent, dqn.Settings):
        config.agent.check("agent.")
    elif not isinstance(config.agent, dict) or not isinstance(config.agent.get("_target_"), str):
        raise TdlabError("The agent's YAML file needs a _target_ that names its class, as in `_target_: my.Agent`.")
