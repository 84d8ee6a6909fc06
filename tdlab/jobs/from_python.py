"""Turning the arguments of `tdlab.train` into a job, which leaves the caller's process as it found it."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym

from tdlab.config.composing import as_override, as_overrides, compose_request
from tdlab.config.overrides import key_of
from tdlab.config.schema import config_folder
from tdlab.config.whole_numbers import accepting_whole_numbers
from tdlab.envs.global_random import globals_set_aside
from tdlab.envs.making import UNNAMED, require_env
from tdlab.envs.single import Lender
from tdlab.envs.two_players import in_self_play
from tdlab.errors import TdlabError
from tdlab.heuristics.heuristic import config_entry
from tdlab.jobs.starting import Given, run_job
from tdlab.process import as_a_guest


def run_from_python(
    env: Any,
    arguments: Mapping[str, Any],
    config: Mapping[str, Any] | None,
    callbacks: Iterable[Any],
    config_dir: str | os.PathLike[str] | None,
    data: Any,
    parts: Mapping[str, Any],
) -> tuple[Path, Given]:
    """Returns the run's folder, and what it was given that its config can't hold.

    `arguments` are the plain keys that `tdlab.train` has a parameter for, and `parts` are its heuristics and other
    environments. Both have None for those that were left out.
    """
    if not isinstance(config, Mapping | None):
        raise TdlabError(f'config must be a dict of keys, such as {{"agent.lr": 1e-3}}, not {config!r:.100}.')
    if not isinstance(arguments["agent"], str | None):
        raise TdlabError(f'agent must be a name, such as "dqn", not {arguments["agent"]!r:.100}.')
    config = dict(config or {})
    parts = {
        key: config.pop(key, None) if part is None else part
        for key, part in parts.items()
        if part is not None or config.get(key) is not None
    }
    heuristics: dict[str, Any] = {key: parts[key] for key in ("baseline", "guide") if key in parts}
    if data is None and is_data(config.get("data.path")):
        data = config.pop("data.path")
    if data is None and is_data(env):
        env, data = None, env
    overrides = [*as_overrides({key: value for key, value in arguments.items() if value is not None})]
    overrides += as_overrides(config)
    overrides += [as_override(key, config_entry(each)) for key, each in heuristics.items()]
    keys = [key_of(override) for override in overrides]
    resuming = "resume" in keys
    if data is not None and resuming:
        raise TdlabError("A resumed run reads its own log again. Leave data out.")
    if env is None and not resuming and "env" not in keys and (data is not None or "data.path" in keys):
        env = "none"
        overrides += [] if "agent" in keys else ["agent=cql"]
    if env is None and not resuming and "env" not in keys:
        raise TdlabError('tdlab.train needs an environment, as in tdlab.train("cartpole"), or a run to resume.')
    with ExitStack() as opened:
        for context in as_a_guest(), accepting_whole_numbers(), globals_set_aside(0):
            opened.enter_context(context)
        env_keys, make = _env_keys(env, config_dir, resuming, opened)
        if isinstance(make, Lender) and any(key.startswith("env.kwargs") for key in keys):
            raise TdlabError("env.kwargs can't reach an environment that is made already. Pass a function instead.")
        if make and "env.id" in keys:  # the user's own name for it
            env_keys.pop("env.id", None)
        if data is not None:
            from tdlab.data.reading import as_file  # Arrow and tabular, which other runs needn't wait for

            path = as_file(data, opened.enter_context(tempfile.TemporaryDirectory()))
            is_model = env_keys.get("env") == "log"
            env_keys |= {"env.path": path} if is_model else {"data.path": path}
            env_keys |= {"data.keep": True} if is_data(data) and not is_model else {}
        other_keys, sources = other_envs(env, parts, config_dir, opened)
        overrides += as_overrides(other_keys)
        keys += [*env_keys, *map(key_of, as_overrides(other_keys))]
        for key in keys:
            if keys.count(key) > 1:
                raise TdlabError(f"{key} is given twice, by an argument of tdlab.train or in config. Leave one out.")
        request = compose_request([*as_overrides(env_keys), *overrides], config_dir)
        request.check_preset()
        objects = {key: each for key, each in heuristics.items() if not isinstance(each, str | os.PathLike | Mapping)}
        given = Given(make, list(callbacks) if isinstance(callbacks, Iterable) else [callbacks], True, sources, objects)
        return run_job(request, given), given


def is_data(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns") or hasattr(given, "column_names")


def other_envs(
    env: Any, parts: Mapping[str, Any], config_dir: str | os.PathLike[str] | None, opened: ExitStack
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The config's keys for the `eval_env` and `test_env` among `parts`, and the functions that make them."""
    keys, sources = dict[str, Any](), dict[str, Any]()
    for key in "eval_env", "test_env":
        other = parts.get(key)
        if isinstance(other, Mapping):
            keys[key] = other
        elif other is not None and other is not env:
            own, make = _env_keys(other, config_dir, False, opened, key)
            if make:
                keys[key], sources[key] = {"id": key, "from_python": True}, make
            elif own.keys() & {"env.id", "env.path"}:
                keys[key] = {name: own[f"env.{name}"] for name in ("id", "path") if f"env.{name}" in own}
            else:
                raise TdlabError(f"{key} takes a Gymnasium id, module:name or a model's file, and not {other!r}.")
        env = env if other is None else other
    return keys, sources


def _env_keys(
    env: Any, config_dir: str | os.PathLike[str] | None, resuming: bool, opened: ExitStack, key: str = "env"
) -> tuple[dict[str, Any], Any]:
    """The config's keys for this `env`, and the function that makes it if no key can say how."""
    if env is None:
        return {}, None
    if isinstance(env, str | os.PathLike):
        return _keys_for_name(env, config_dir), None
    if type(env).__module__ == "tabular.games.game" and hasattr(env, "solve"):
        env = env.env
    elif type(env).__module__.startswith("tabular.") and not isinstance(env, gym.Env):
        return ({} if resuming else _keys_for_model(env, opened)), None  # the run keeps a copy
    make = env = in_self_play(getattr(env, "env", env) if isinstance(env, ModuleType) else env)
    if isinstance(env, gym.Env) or not callable(env):
        require_env(env, key)
        make = Lender(env)
    single = {"env.single": True} if isinstance(make, Lender) else {}
    return single | ({} if resuming else {"env": "gym", "env.id": UNNAMED, "env.from_python": True}), make


def _keys_for_name(name: str | os.PathLike[str], config_dir: str | os.PathLike[str] | None) -> dict[str, Any]:
    folders = [config_folder(), *([] if config_dir is None else [Path(config_dir)])]
    if any(path.stem == name for folder in folders for path in folder.glob("env/*.yaml")):
        return {"env": name}
    if isinstance(name, str) and name.startswith(("pettingzoo.", "classic/")) and not Path(name).exists():
        return {"env": "pettingzoo", "env.id": name}
    if isinstance(name, os.PathLike) or (":" not in name[2:] and Path(name).suffix[1:].isalpha()):
        if isinstance(name, str) and not Path(name).exists() and all(map(str.isidentifier, name.split("."))):
            raise TdlabError(
                f"There is no file {name}. For a class or function, write {':'.join(name.rsplit('.', 1))}."
            )
        return {"env": "file", "env.path": name}
    if name.isidentifier() and name.islower() and name not in gym.registry:
        return {"env": name}  # which Hydra refuses with the nearest choice
    return {"env": "gym", "env.id": name}


def _keys_for_model(model: Any, opened: ExitStack) -> dict[str, Any]:
    if not hasattr(model, "save") or not hasattr(model, "tables"):
        raise TdlabError(f"env takes a {type(model).__name__} as the path of its file, or from env.problem.")
    path = Path(opened.enter_context(tempfile.TemporaryDirectory()), "mdp.npz")
    model.save(path)
    return {"env": "file", "env.path": path}
