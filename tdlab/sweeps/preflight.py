"""Trying a sweep's settings before any job starts."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import gymnasium as gym

from tdlab.config.schema import DEFAULT_GAMMA, Config, leaves
from tdlab.config.suitability import check_suits_agent
from tdlab.config.targets import PLANNER_OPTIONS, check_agent_keys, import_target
from tdlab.envs.factory import EnvFactory
from tdlab.envs.running_statistics import running_statistics_problem
from tdlab.envs.splits import check_splits, split
from tdlab.errors import TdlabError, library_errors
from tdlab.jobs.starting import open_heuristics
from tdlab.sweeps.composer import Composer
from tdlab.training.agents import build_learner


class Preflight:
    def __init__(self, composer: Composer) -> None:
        self.composer, self._tried = composer, set[str]()
        self.threads: int | None = None  # the most that any job asks for
        self.specs: dict[str, Any] = {}  # of the environments
        self.groups: dict[tuple[str, ...], dict[str, Any]] = {}  # the settings that were checked, by their overrides

    def check(self, overrides: Sequence[str], where: str = "") -> None:
        """`where` says which part of the sweep these settings are."""
        try:
            request = self.composer.request(overrides)
            request.check_preset()
            if request.resume is None:
                config = request.config()
                self.groups[tuple(overrides)] = dict(leaves(config.as_dict()))
                ignored = self.composer.lenient_keys and request.refusal_of(self.composer.lenient_keys)
                if ignored:
                    warnings.warn(f"With {where}, {ignored.removesuffix(' Leave it out.')}", stacklevel=1)
                self.threads = max(self.threads or 0, config.threads or 0) or None
                check_suits_agent(config, request.agent)
                check_agent_keys(config.agent)
                if self._is_new(config.baseline, config.guide):
                    open_heuristics(config, {})
                if config.env.absent:
                    self._try_log(config)
                else:
                    envs = EnvFactory(config.env, gamma=config.gamma, data=config.data)
                    self._try_env(envs)
                    if self._is_new(config.env, config.eval_env, config.test_env):
                        check_splits(split(envs, config, {}))
                    _try_agent(config, envs)
        except TdlabError as error:
            place = f"That is with {where}. " if where else ""
            raise TdlabError(f"{error}\n{place}No job was started.") from error

    def _is_new(self, *settings: object) -> bool:
        """Whether these have not been tried yet. From now on they count as tried."""
        is_new = repr(settings) not in self._tried
        self._tried.add(repr(settings))
        return is_new

    def _try_log(self, config: Config) -> None:
        """With an environment, its job reads the log, in that environment's terms."""
        if self._is_new(config.data):
            from tdlab.training.logs import read_for

            with warnings.catch_warnings(action="ignore"):  # its job will say so
                read_for(config)

    def _try_env(self, envs: EnvFactory) -> None:
        env = envs.config
        if env.path and not Path(env.path).expanduser().is_file():
            raise TdlabError(f"env.path {env.path} is not a file.")
        if env.id and self._is_new(env.id, env.game, env.kwargs, env.weights, env.wrappers, env.frame_stack):
            with closing(envs()) as made:  # only its job steps it, since a step may crash the process
                problem = running_statistics_problem(made)
            if problem:
                raise TdlabError(problem)
            if env.id in gym.registry:
                self.specs[env.id] = gym.registry[env.id]


def _try_agent(config: Config, envs: EnvFactory) -> None:
    """A deep agent's schema has checked its values. The agents of `tabular` check theirs when they are called."""
    agent = config.agent
    if agent.traits.is_quick_to_build:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its job will say so
            gamma = DEFAULT_GAMMA if config.gamma is None else config.gamma
            with closing(envs()) as env:
                build_learner(replace(config, gamma=gamma), env)
    elif agent.from_tabular:
        from tabular.bellman_operators.monitor import check_options

        with library_errors("agent.", PLANNER_OPTIONS):
            check_options(cast(Any, {key: value for key, value in agent.keywords.items() if key in PLANNER_OPTIONS}))
    elif not (agent.traits.has_network or agent.traits.chooses_an_agent):  # the first would load torch
        import_target(agent.target)
