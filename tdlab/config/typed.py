"""The one place where a composed config becomes typed objects."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

import dqn
from dqn.settings.unused import refuse_unused
from tdlab.config.checks import check_data, check_ranges, check_search, check_source, setting_errors
from tdlab.config.kinds import BUILT_IN_KINDS, Kind
from tdlab.config.migration import has_deep_settings, with_absent_keys
from tdlab.config.mistakes import bad_value, unknown_key
from tdlab.config.schema import (
    AVERAGE_STRETCH,
    MOST_STACKED_FRAMES,
    AgentConfig,
    Config,
    ConfigSchema,
    DataConfig,
    DQNConfig,
    EnvConfig,
    GridConfig,
    OtherEnvConfig,
    RunSettings,
    SearchConfig,
    leaves,
)
from tdlab.config.targets import import_target
from tdlab.config.undeclared import infer_kind
from tdlab.config.whole_numbers import as_whole
from tdlab.errors import TdlabError, did_you_mean

_HELD_OUT, _JUDGED_ON = 0.2, 0.3  # the latter for agent=auto, whose recommendation rests on it
_ROLLOUT_ENVS = 16  # without replay, it takes parallel environments to decorrelate the experience


def typed_config(
    composed: DictConfig,
    asked: frozenset[str] = frozenset(),
    *,
    in_own_files: Mapping[str, Any] | None = None,
    has_chosen_env: bool = True,
    has_chosen_view: bool = True,
) -> Config:
    """Checked, and with the defaults filled in that follow from other keys. Only `gamma` may wait for a model.

    `asked` are the agent's keys that the user set, and `in_own_files` has those of their agent files. An offline agent
    has no environment unless one was chosen, and one with memory sees a POMDP's observations unless another view was.
    """
    try:
        further = _further_agent_keys(composed, in_own_files or {})
        _check_keys(composed, composed, prefix="", allowed=[f"agent.{key}" for key in further])
        given = cast(ConfigSchema, OmegaConf.to_object(composed))
    except OmegaConfBaseException as error:
        raise TdlabError(bad_value(error, composed)) from error
    given.env.grid.bins, given.env.grid.actions = as_whole(given.env.grid.bins), as_whole(given.env.grid.actions)
    if isinstance(given.agent, dqn.Settings):
        if given.agent.offline and not has_chosen_env:
            given.env = EnvConfig(absent=True)
        given.agent.offline |= given.env.absent
    elif isinstance(given.agent, dict) and given.agent.get("_target_") == "tdlab.auto" and given.data.path:
        given.env = given.env if has_chosen_env else EnvConfig(absent=True)
        given.data.held_out = _JUDGED_ON if given.data.held_out is None else given.data.held_out
    check_source(given.env)
    check_ranges(given)
    if isinstance(given.agent, dqn.Settings):
        with setting_errors():
            refuse_unused(given.agent, asked, prefix="agent.")
    settings = {each.name: getattr(given, each.name) for each in fields(RunSettings)}
    config = Config(**settings, agent=replace(_typed_agent(given.agent, further), asked=asked))
    if config.criterion == "average":
        config = replace(config, eval=replace(config.eval, stretch=config.eval.stretch or AVERAGE_STRETCH))
    if config.agent.traits.needs_model or config.agent.traits.chooses_an_agent:
        return config
    if config.agent.traits.has_memory and not has_chosen_view and _is_a_pomdp(config.env):
        config = config.with_env_keys(observe="observation")  # with beliefs it would need no memory
    return with_learner_defaults(config)


def _is_a_pomdp(env: EnvConfig) -> bool:
    return env.problem == "tiger" or str(env.path).lower().endswith(".pomdp")


def typed_search(composed: DictConfig) -> SearchConfig:
    search = cast(SearchConfig, OmegaConf.to_object(composed.search))
    check_search(search)
    return replace(search, checks=sorted(set(search.checks) - {1}))


def typed_data(keys: Mapping[str, Any]) -> DataConfig:
    """From plain values, such as a stored config's. This follows no interpolation, so it needs no trust."""
    known = [each.name for each in fields(DataConfig)]
    if not isinstance(keys, Mapping):
        raise TdlabError("The run's config is damaged: data is not a group of keys.")
    for key, value in keys.items():
        if key not in known:
            raise TdlabError(
                f"Unknown key 'data.{key}'.{did_you_mean(f'data.{key}', [f'data.{each}' for each in known])}"
            )
        kind: Any = {
            "features": list | None,
            "categories": list,
            "ignore": list,
            "held_out": int | float | None,
            "keep": bool | None,
            "single_step": bool | None,
            "time_limit": bool,
            "reading": int,
        }
        if not isinstance(value, kind.get(key, str | None)):
            raise TdlabError(f"data.{key} can't be {value!r:.100}. A list is written as [a,b], and a name as it is.")
    return DataConfig(**keys)


def with_data_keys(config: DataConfig, keys: Mapping[str, Any]) -> DataConfig:
    """`keys` say how to read its log, as in {"data.action": "offer"}."""
    for key in keys:
        if not key.startswith("data.") or key in ("data.path", "data.held_out", "data.keep"):
            raise TdlabError(f"{key} is no key that says how to read a log, as data.action=NAME is.")
    changed = typed_data(vars(config) | {key.removeprefix("data."): value for key, value in keys.items()})
    with setting_errors():
        check_data(changed)
    return changed


def stored_env(stored: Mapping[str, Any]) -> EnvConfig | None:
    """The `env` of a stored config, or None if it is damaged. This follows no interpolation, so it needs no trust."""
    env = EnvConfig(**{each.name: stored[each.name] for each in fields(EnvConfig) if each.name in stored})
    grid = stored.get("grid")
    env.grid = GridConfig(actions=grid.get("actions") if isinstance(grid, dict) else None)  # a policy has its own bins
    sources = env.id, env.problem, env.path
    if any(sources) and all(isinstance(source, str | None) for source in sources) and isinstance(env.kwargs, dict):
        has_stack = type(env.frame_stack) is int and 1 <= env.frame_stack <= MOST_STACKED_FRAMES
        return env if has_stack and isinstance(env.wrappers, list) else None
    return None


def stored_other_env(stored: Any) -> OtherEnvConfig | None:
    """The same for its `eval_env` or `test_env`."""
    kinds: dict[str, Any] = {"id": str | None, "path": str | None, "kwargs": dict, "max_episode_steps": int | None}
    if isinstance(stored, dict) and all(isinstance(stored.get(key), kind) for key, kind in kinds.items()):
        return OtherEnvConfig(**{key: stored[key] for key in kinds}, from_python=stored.get("from_python") is True)
    return None


def _further_agent_keys(composed: DictConfig, in_own_files: Mapping[str, Any]) -> list[str]:
    """Those beyond a deep agent's schema that it may have. `dqn.DQN` takes none, so there they are only variables."""
    agent, known = composed.get("agent"), [each.name for each in fields(DQNConfig)]
    if not (isinstance(agent, DictConfig) and OmegaConf.get_type(agent) is DQNConfig):
        return []
    further = [str(key) for key in agent if key not in known]
    if agent.get("_target_") not in BUILT_IN_KINDS:
        return further
    written, used = {key.partition(".")[0] for key in in_own_files}, " ".join(map(str, in_own_files.values()))
    variables = [key for key in further if key in written and (f".{key}" in used or not did_you_mean(key, known))]
    for key in variables:
        if key != "_kind_" and f".{key}" not in used:
            warnings.warn(f"agent.{key} has no effect: only a _target_ of your own could take it.", stacklevel=1)
    return variables


def _check_keys(root: DictConfig, node: DictConfig, prefix: str, allowed: list[str]) -> None:
    """Hydra lets `+key=value` and `~key` past a schema."""
    schema: Any = OmegaConf.get_type(node)
    if not is_dataclass(schema):
        return
    known, present = [each.name for each in fields(schema)], list(node.keys())
    for key in present:
        if key not in known and f"{prefix}{key!s}" not in allowed:
            raise TdlabError(unknown_key(f"{prefix}{key!s}", root))
    for key in known:
        if key not in present or OmegaConf.is_missing(node, key):
            raise TdlabError(f"{prefix}{key} needs a value: {prefix}{key}=...")
        if isinstance(node[key], DictConfig):
            _check_keys(root, node[key], f"{prefix}{key}.", allowed)


def _typed_agent(given: Any, further: list[str]) -> AgentConfig:
    if isinstance(given, dqn.Settings):
        keys = asdict(given) | {key: getattr(given, key) for key in further}
        if "_kind_" in keys and _kind_of(keys) not in (Kind.DEEP_LEARNER, Kind.LEARNER):
            raise TdlabError(f"This agent has the keys of dqn, so its _kind_ is deep_learner, not {keys['_kind_']}.")
        return AgentConfig(Kind.DEEP_LEARNER, asdict(given) if keys["_target_"] in BUILT_IN_KINDS else keys)
    if not isinstance(given, dict) or not isinstance(given.get("_target_"), str):
        raise TdlabError("The agent's YAML file needs a _target_ that names its class, as in `_target_: my.Agent`.")
    if has_deep_settings(given):
        # A key that this file leaves to its default must be stored too, or it would pass for one that was added later.
        defaults = dict(leaves(asdict(dqn.Settings()), "agent."))
        return AgentConfig(Kind.DEEP_LEARNER, with_absent_keys({"agent": given}, defaults)["agent"])
    return AgentConfig(_kind_of(given), given)


def _kind_of(agent: Mapping[str, Any]) -> Kind:
    if "_kind_" not in agent:
        return BUILT_IN_KINDS.get(agent["_target_"]) or infer_kind(import_target(agent["_target_"]))
    declared, kinds = str(agent["_kind_"]), [kind.value for kind in Kind if kind is not Kind.SEARCH]
    if declared not in kinds:
        raise TdlabError(
            f"agent._kind_ must be one of {', '.join(kinds)}, not {declared!r}.{did_you_mean(declared, kinds)}"
        )
    built_in = BUILT_IN_KINDS.get(agent["_target_"])
    if built_in not in (None, declared):
        raise TdlabError(f"{agent['_target_']} is of the kind {built_in}, not {declared}. Leave agent._kind_ out.")
    return Kind(declared)


def with_learner_defaults(config: Config) -> Config:
    evaluation, log, env = config.eval, config.log, config.env
    if evaluation.every is None:
        evaluation = replace(evaluation, every=_interval(config.steps, least=10_000, times=20))
    if log.every is None:
        log = replace(log, every=_interval(config.steps, least=500, times=200))
    if env.num_envs is None:
        env = replace(
            env, num_envs=env.ray.workers or (_ROLLOUT_ENVS if config.agent.traits.needs_parallel_envs else 1)
        )
    data = config.data
    if env.absent and data.held_out is None:  # a policy with memory has no estimate to hold episodes out for
        data = replace(data, held_out=0.0 if config.agent.traits.has_memory else _HELD_OUT)
    return replace(config, eval=evaluation, log=log, env=env, data=data)


def _interval(steps: int, *, least: int, times: int) -> int:
    """A multiple of `least` that comes about that many `times` in the run."""
    return least * max(1, steps // (least * times))
