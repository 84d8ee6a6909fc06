"""The run of every planner: get the model, solve it, and show the answer."""

import inspect
import time
import traceback
import warnings
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any

import tabular
from tdlab.agents import import_target, limit_threads, takes
from tdlab.config.schema import Config
from tdlab.environments import load_model, make_env
from tdlab.errors import TdlabError, did_you_mean, in_words, with_key
from tdlab.output.folder import ERROR, FINAL_POLICY, HEAT_MAP, RunFolder
from tdlab.output.heat_map import draw_heat_map
from tdlab.output.log import RunLog
from tdlab.output.plan_console import PlanDisplay
from tdlab.output.values import write_values

_SHARED_KEYS = ("tol", "max_iterations")
_EVERY_ITERATION_UNTIL = 500  # after which each logged one is that many times later than the last:
_LOG_SPACING = 1.002


class Planning:
    def __init__(
        self, config: Config, resolved: dict[str, Any], *, agent: str, title: str, name: str, folder: Path | None
    ) -> None:
        self._config, self._resolved = config, resolved
        self._agent, self._title, self._name, self._folder = agent, title, name, folder
        self._files, self._display = ExitStack(), PlanDisplay()
        self._started, self._iterations, self._logged = 0.0, 0, 0

    def run(self) -> None:
        keywords = dict(self._config.agent)
        planner = import_target(keywords.pop("_target_"))
        self._check_keys(planner, keywords)
        mdp, time_limit = self._model()
        if "horizon" in keywords and keywords["horizon"] is None:
            keywords["horizon"] = self._resolved["agent"]["horizon"] = mdp.horizon or time_limit
            if keywords["horizon"] is None:
                raise TdlabError("This model has no horizon and no time limit. Give one, as in agent.horizon=100.")
        self._resolved["gamma"] = mdp.gamma
        own = {"threads": self._config.threads, "progress": self._iterated}
        keywords |= {key: value for key, value in own.items() if takes(planner, key)}
        keywords |= {"seed": self._config.seed} if "seed" in inspect.signature(planner).parameters else {}
        limit_threads(1)  # the kernels' threads would compete with those of BLAS
        self._display.header(self._title, mdp)
        with self._files:
            self._started = time.perf_counter()
            self._conclude(self._solve(planner, mdp, keywords), time.perf_counter() - self._started)

    @staticmethod
    def _check_keys(planner: Any, keywords: dict[str, Any]) -> None:
        """Hydra lets `+agent.key=value` past the YAML file."""
        if planner.__module__.startswith("tabular."):
            known = [*inspect.signature(planner).parameters, *(key for key in _SHARED_KEYS if takes(planner, key))]
            known = [f"agent.{key}" for key in known if key not in ("mdp", "options", "seed", "threads", "progress")]
            for key in {f"agent.{key}" for key in keywords}.difference(known):
                raise TdlabError(f"Unknown key {key!r}.{did_you_mean(key, known)} This one takes {', '.join(known)}.")

    def _model(self) -> tuple[tabular.MDP, int | None]:
        """And the time limit of its environment."""
        config = self._config
        if not config.env.id:
            return load_model(config.env, config.gamma), config.env.max_episode_steps
        with closing(make_env(config.env)) as env:
            try:
                return tabular.MDP.from_env(env, config.gamma), env.spec.max_episode_steps if env.spec else None
            except tabular.ModelError as error:
                other = "A learner such as agent=dqn needs no model, and env=frozenlake or env=file has one."
                raise TdlabError(f"{error} {other}") from error

    def _solve(self, planner: Any, mdp: tabular.MDP, keywords: dict[str, Any]) -> tabular.Solution:
        try:
            with self._display.progress(), warnings.catch_warnings():
                warnings.simplefilter("ignore", tabular.NotConvergedWarning)  # the summary says so
                solution = planner(mdp, **keywords)
            if not isinstance(solution, tabular.Solution):
                raise TypeError(f"the planner returned a {type(solution).__name__}, not a tabular.Solution.")
        except KeyboardInterrupt:
            self._end("interrupted", {})
            raise
        except Exception as error:
            told = isinstance(error, tabular.ModelError)
            cause = with_key(error, "agent.", keywords) if told else in_words(error)
            if self._iterations:
                (self._run[0].path / ERROR).write_text(traceback.format_exc(), encoding="utf-8")
                self._end("failed", {"error": cause})
            raise TdlabError(cause) from error
        return solution

    @cached_property
    def _run(self) -> tuple[RunFolder, RunLog]:
        """Made at the first iteration, so that what a planner refuses leaves no folder."""
        folder = RunFolder.create(self._folder, name=self._name, config=self._resolved)
        log = RunLog(folder.path, self._resolved | {"agent_name": self._agent}, episodes=False)
        return folder, self._files.enter_context(closing(log))

    def _iterated(self, iteration: int, residual: float, bound: float | None) -> None:
        self._iterations, seconds = iteration, time.perf_counter() - self._started
        self._display.iterated(iteration, seconds, residual, bound)
        if iteration <= _EVERY_ITERATION_UNTIL or iteration >= self._logged * _LOG_SPACING:
            self._log(iteration, seconds, residual, bound)

    def _log(self, iteration: int, seconds: float, residual: float, bound: float | None) -> None:
        scalars = {"plan/residual": residual} | ({} if bound is None else {"plan/error_bound": bound})
        self._run[1].scalars(iteration, seconds, scalars)
        self._logged = iteration

    def _conclude(self, solution: tabular.Solution, seconds: float) -> None:
        (folder, log), count = self._run, solution.iterations
        if count > self._logged:
            self._log(count, seconds, float(solution.residuals[-1]), solution.error_bound)
        log.scalars(count, seconds, {"plan/start_value": solution.start_value})
        write_values(folder.path, solution)
        folder.save_policy(FINAL_POLICY, tabular.Policy.of(solution))
        if grid := solution.mdp.tables.grid:
            draw_heat_map(folder.path / HEAT_MAP, self._title, solution, grid)
            log.image(count, "plan/values", folder.path / HEAT_MAP)
        names = "method", "start_value", "error_bound", "converged", "note", "iterations"
        self._end("finished", {name: getattr(solution, name) for name in names} | {"solve_seconds": seconds})
        self._display.summary(solution, seconds, folder.path)

    def _end(self, status: str, details: dict[str, Any]) -> None:
        folder, log = self._run
        unreached = {"start_value": None, "error_bound": None, "converged": False, "iterations": self._iterations}
        folder.write_result(status, unreached | details)
        log.end(succeeded=status == "finished")
