"""Trying a sweep's settings before any job starts."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict
from omegaconf.errors import OmegaConfBaseException

import dqn
from tdlab.config.checks import check_preset, typed_config
from tdlab.config.mistakes import explain
from tdlab.config.schema import DEFAULT_GAMMA, Config
from tdlab.config.targets import build_agent, check_keys, import_target, is_planner
from tdlab.envs.making import make_env
from tdlab.envs.models import load_model
from tdlab.errors import TdlabError, library_errors
from tdlab.jobs.starting import check_parallel

_PLANNER_OPTIONS = ("tol", "max_iterations")


class Preflight:
    def __init__(self, config: DictConfig, context: HydraContext) -> None:
        self._config, self._loader, self._made = config, context.config_loader, set[str]()
        self.threads: int | None = None  # the most that any job asks for
        self.specs: dict[str, Any] = {}  # of the environments

    def compose(self, overrides: Sequence[str]) -> DictConfig:
        try:
            return self._loader.load_sweep_config(self._config, list(overrides))
        except (HydraException, OmegaConfBaseException) as error:
            raise TdlabError(explain(error, overrides)) from error

    def check(self, overrides: Sequence[str], where: str = "") -> None:
        """`where` says which part of the sweep these settings are."""
        try:
            composed = self.compose(overrides)
            check_preset(composed.hydra)
            if composed.resume is None:
                agent = composed.hydra.runtime.choices["agent"]
                with open_dict(composed):
                    del composed["hydra"]
                self._check(config := typed_config(composed), agent)
                _try_tabular(composed.agent, config)
        except TdlabError as error:
            raise TdlabError(f"{error}\n{where and f'That is with {where}. '}No job was started.") from error

    def _check(self, config: Config, agent: str) -> None:
        self.threads = max(self.threads or 0, config.threads or 0) or None
        check_parallel(config, agent)
        if not isinstance(config.agent, dqn.Settings):
            check_keys(import_target(config.agent["_target_"]), [key for key in config.agent if key != "_target_"])
        env = config.env
        if env.path and not Path(env.path).expanduser().is_file():
            raise TdlabError(f"env.path {env.path} is not a file.")
        if env.id and (identity := repr((env.id, env.game, env.kwargs, env.weights))) not in self._made:
            self._made.add(identity)
            make_env(env).close()
            if env.id in gym.registry:
                self.specs[env.id] = gym.registry[env.id]


def _try_tabular(node: DictConfig, config: Config) -> None:
    """Unlike the deep agents, these check their values themselves."""
    if not node["_target_"].startswith("tabular."):
        return
    if is_planner(config):
        from tabular.bellman_operators.monitor import check_options

        with library_errors("agent.", _PLANNER_OPTIONS):
            check_options(cast(Any, {key: node[key] for key in _PLANNER_OPTIONS if key in node}))
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its job will say so
        model = None if config.env.id else load_model(config.env, config.gamma)
        config.gamma = DEFAULT_GAMMA if config.gamma is None else config.gamma
        with closing(make_env(config.env, model)) as env:
            build_agent(node, config, env)
