"""The run of every planner: get the model or the simulator, solve it, and show the answer."""

import inspect
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import tabular
from tabular.errors import WrapperError
from tdlab.comparison.assessment import raise_if_the_baseline_failed
from tdlab.comparison.game_assessment import GameAssessment, assessment_for, game_of
from tdlab.config.schema import DEFAULT_GAMMA
from tdlab.config.targets import check_agent_keys, import_target, takes
from tdlab.config.traits import Need
from tdlab.console.planning import PlanDisplay, model_in_words
from tdlab.diagnosis.games import diagnose_game
from tdlab.diagnosis.verdicts import diagnose_assessment
from tdlab.envs.global_random import globals_set_aside, seed_globals
from tdlab.envs.making import time_limit
from tdlab.envs.models import check_keys_apply, warn_of_surprises, with_one_reward
from tdlab.envs.tracebacks import environment_traceback
from tdlab.errors import TdlabError, in_words, library_errors, with_key
from tdlab.evaluation.evaluator import Evaluator
from tdlab.evaluation.regret import NO_ANIMATION
from tdlab.job import Job
from tdlab.learner import Policy
from tdlab.planning.animating import animate
from tdlab.planning.conclusions import Conclusion, References, of_beliefs, of_front, of_game, of_solution
from tdlab.planning.simulation import Answer, Simulation, policy_of
from tdlab.planning.values import write_values
from tdlab.plots.plane import draw_plane
from tdlab.process import limit_threads
from tdlab.runs.folder import ANIMATION, ERROR, FINAL_POLICY, FRONT, FRONT_PLOT, HEAT_MAP, RunFolder, check_unused
from tdlab.runs.log import RunLog

_EVERY_ITERATION_UNTIL = 500  # after which each logged one is that many times later than the last:
_LOG_SPACING = 1.002
_BEGUN = 1e-6  # a planner doesn't know what share of its work is done
_ANSWERS: dict[Need, Any] = {Need.POMDP: tabular.BeliefSolution, Need.MOMDP: tabular.Front}
_NEEDS = {
    Need.POMDP: "a POMDP: env=tiger, or env=file with a .pomdp file. For an MDP, use agent=solve.",
    Need.MOMDP: ("a model with several objectives: env=deep_sea_treasure, or env=file with a reward column for each."),
}
_SAMPLED = "The error bound is for the sampled model, not for the environment."


class Planning:
    def __init__(
        self, job: Job, folder: Path | None, *, always_plays: bool = False, game: tabular.Game | None = None
    ) -> None:
        """`game` is the model of the job's game, if that has been searched already."""
        config, names, self._always_plays, self._game = job.config, job.names, always_plays, game
        assert job.splits is not None
        self._job, self._config, self._splits, self._folder = job, config, job.splits, folder
        self._envs = job.splits.training
        self._agent, self._title = names.agent, names.title
        self._files, self._display = ExitStack(), PlanDisplay()
        self._started, self._seconds = 0.0, 0.0  # the latter of solving alone
        self._iterations, self._logged = 0, 0  # over all rounds
        self._planner, self._needs = import_target(config.agent.target), config.agent.traits.needs
        self._takes_model, self._answer = self._needs is Need.MDP, _ANSWERS.get(self._needs, Answer)
        self._keywords: dict[str, Any] = {}  # that the planner is called with
        check_agent_keys(config.agent)

    def run(self) -> Path:
        config = self._config
        seed_globals(config.seed)
        with self._files:
            if not self._envs.is_model and self._needs in _NEEDS:
                raise TdlabError(f"agent={self._agent} needs {_NEEDS[self._needs]} agent=dqn needs no model.")
            env = None if self._envs.is_model else self._files.enter_context(closing(self._envs()))
            if config.env.self_play:
                self._on_game()
            elif env and _has_continuous_states(env):
                self._on_simulator(env)
            elif self._needs is Need.SIMULATOR:
                raise TdlabError(
                    f"agent={self._agent} needs continuous states, as env=mountaincar has. For finite ones, agent=solve"
                    " plans on a model, and agent=q_learning needs none. For images, use agent=dqn."
                )
            elif config.simulator.kind != "exact" or config.simulator.function:
                raise TdlabError(
                    "simulator.* is for continuous states. agent=model_based learns a model of finite ones."
                )
            elif self._needs is Need.POMDP:
                self._on_hidden_states()
            elif self._needs is Need.MOMDP:
                self._on_objectives()
            else:
                self._on_model(env)
        if config.log.animation and not (self._run[0].path / ANIMATION).exists():
            warnings.warn(NO_ANIMATION, stacklevel=1)
        return self._run[0].path

    def _on_model(self, env: gym.Env | None) -> None:
        config = self._config
        try:
            written = tabular.MDP.from_env(env, config.gamma) if env else self._envs.written_model()
        except WrapperError as error:  # there is a model, and the message says how to plan on it
            raise TdlabError(str(error)) from error
        except tabular.ModelError as error:
            other = "A learner such as agent=q_learning or agent=dqn needs no model, and env=frozenlake has one."
            raise TdlabError(f"{error} {other}") from error
        mdp = with_one_reward(written, self._envs.config)
        if isinstance(mdp, tabular.POMDP):
            raise TdlabError(
                f"agent={self._agent} must see the states, and this is a POMDP. Use agent=point_based, agent=qmdp or"
                " agent=incremental_pruning, or reveal them with env.observe=state."
            )
        warn_of_surprises(mdp, learning=False)
        solution = self._plan(mdp, mdp.horizon or (time_limit(env) if env else None))
        conclusion = of_solution(solution, mdp, written, config, self._run[0].path, self._title)
        if config.log.animation:
            animate(partial(self._planner, mdp, **self._keywords), solution, self._run[0].path, self._title)
        self._conclude(solution, conclusion, solution.mdp.horizon)

    def _on_game(self) -> None:
        try:
            game = self._game or game_of(self._envs, self._config.gamma)
        except tabular.ModelError as error:
            raise TdlabError(f"{error} agent=dqn and agent=q_learning learn it by self-play.") from error
        self._planner, self._answer = tabular.Game.solve, tabular.GameSolution
        self._prepare(game.mdp.gamma, None)
        self._keywords = {key: self._keywords[key] for key in ("tol", "max_iterations")}
        if (
            isinstance(self._assessment, GameAssessment)
            and self._splits.evaluation is self._envs
            and game.mdp.gamma == 1
        ):
            self._assessment.truth = game, ""
        sizes = f"{np.count_nonzero(~game.mdp.terminal):,} positions, {game.mdp.n_actions:,} actions"
        self._display.header(self._title, self._in_words({"game": sizes, "gamma": f"{game.mdp.gamma:.12g}"}))
        solution = self._guarded(partial(self._solve, game))
        self._conclude(solution, of_game(solution, self._run[0].path), plays=True)

    def _on_hidden_states(self) -> None:
        config = self._config
        pomdp = self._envs.written_model()
        if not isinstance(pomdp, tabular.POMDP):
            raise TdlabError(f"agent={self._agent} needs {_NEEDS[self._needs]}")
        check_keys_apply(self._envs.config, hidden=True, objectives=False)
        if self._envs.config.observe != "belief":
            raise TdlabError(f"agent={self._agent} acts on beliefs. Leave env.observe out.")
        solution, horizon = self._plan(pomdp), self._keywords.get("horizon")
        conclude = partial(of_beliefs, solution, horizon, config, self._run[0].path, self._title, self._display.scored)
        conclusion = self._guarded(conclude)
        self._conclude(solution, conclusion, horizon)

    def _on_objectives(self) -> None:
        config = self._config
        momdp = self._envs.written_model(objectives=True)
        if not isinstance(momdp, tabular.MOMDP):
            raise TdlabError(f"agent={self._agent} needs {_NEEDS[self._needs]}")
        check_keys_apply(self._envs.config, hidden=False, objectives=True)
        if self._folder:
            check_unused(self._folder, [FRONT, FRONT_PLOT])
        references = References(momdp, self._envs.config)
        self._config = config.with_env_keys(weights=references.weights.tolist())
        self._splits = self._splits.with_keys(weights=self._config.env.weights)
        front = self._plan(momdp)
        self._conclude(front, of_front(front, references, self._run[0].path, self._title))

    def _plan(self, model: tabular.MDP | tabular.POMDP | tabular.MOMDP, limit: int | None = None) -> Any:
        self._prepare(model.gamma, limit or self._envs.config.max_episode_steps)
        self._display.header(self._title, self._in_words(model_in_words(model)))
        return self._guarded(partial(self._solve, model))

    def _on_simulator(self, env: gym.Env) -> None:
        config = self._config
        gamma, grid = DEFAULT_GAMMA if config.gamma is None else config.gamma, asdict(self._envs.config.grid)
        simulation = Simulation(config, env, grid, cells=self._takes_model)
        self._prepare(gamma, time_limit(env))
        if not self._takes_model:
            self._keywords |= {
                key: value for key, value in [("gamma", gamma), ("grid", grid)] if takes(self._planner, key)
            }
        cells = {"grid": f"{simulation.spaces.n_states:,} cells, {simulation.spaces.n_actions:,} actions"}
        rows = simulation.describe() | (cells if self._takes_model else {}) | {"gamma": f"{gamma:.12g}"}
        self._display.header(self._title, self._in_words(rows))

        def solve(simulator: tabular.Simulator) -> Any:
            if not self._takes_model:
                return self._solve(simulator)
            with library_errors():
                mdp = tabular.discretize(
                    simulator, grid, gamma, samples=config.simulator.cell_samples, seed=config.seed
                )
            return self._solve(mdp)

        answer = self._guarded(partial(simulation.plan, solve))
        write_values(self._run[0].path, answer)
        draw_plane(self._run[0].path / HEAT_MAP, self._title, answer)
        note = f"{answer.note} {_SAMPLED}".strip() if self._takes_model else answer.note
        tried = Conclusion(policy_of(answer), {"note": note, "steps": simulation.steps}, [])
        self._conclude(answer, tried, answer.mdp.horizon if isinstance(answer, tabular.Solution) else None, plays=True)

    def _in_words(self, rows: dict[str, str]) -> dict[str, str]:
        if self._config.criterion == "average":
            rows = {name: words for name, words in rows.items() if name != "gamma"}
        return rows | self._job.describe()

    def _prepare(self, gamma: float, limit: int | None) -> None:
        """Fill in the keys that wait for the model, before the config is written, and gather the planner's keywords."""
        agent = self._config.agent
        if "horizon" in agent.keys and agent.keys["horizon"] is None:
            if limit is None:
                raise TdlabError("This model has no horizon and no time limit. Give one, as in agent.horizon=100.")
            agent = agent.with_key("horizon", limit)
        self._config = replace(self._config, gamma=gamma, agent=agent)
        self._keywords = agent.keywords
        if takes(self._planner, "threads"):
            self._keywords["threads"] = self._config.threads or self._job.threads
        if self._config.criterion != "discounted":
            self._keywords["criterion"] = self._config.criterion
        if "seed" in inspect.signature(self._planner).parameters:
            self._keywords["seed"] = self._config.seed
        self._assessment = assessment_for(self._config, self._splits, self._job.baseline, self._display.pulse)
        limit_threads(1)  # the kernels' threads would compete with those of BLAS

    def _guarded(self, work: Callable[[], Any]) -> Any:
        """Do the work so that a run's folder, once it was made, gets a result.json however the work ends."""
        try:
            with self._display.progress(), warnings.catch_warnings():
                warnings.simplefilter("ignore", tabular.NotConvergedWarning)  # the summary says so
                return work()
        except KeyboardInterrupt:
            self._end("interrupted", {})
            raise
        except Exception as error:
            told = isinstance(error, tabular.ModelError | TdlabError)
            cause = with_key(error, "agent.", self._keywords) if told else f"{in_words(error)} ({_where(error)})"
            if self._iterations:
                (self._run[0].path / ERROR).write_text(traceback.format_exc(), encoding="utf-8")
                self._end("failed", {"error": cause})
            shown = None if told else environment_traceback(error)
            raise TdlabError(f"{cause}\n{shown}" if shown else cause) from error

    def _solve(self, problem: object) -> Any:
        earlier, self._started = self._iterations, time.perf_counter() - self._seconds
        progress = {"progress": partial(self._iterated, earlier)} if takes(self._planner, "progress") else {}
        answer = self._planner(problem, **self._keywords | progress)
        self._seconds = time.perf_counter() - self._started
        if not isinstance(answer, self._answer):
            wanted = _ANSWERS.get(self._needs, tabular.Solution).__name__
            raise TypeError(f"the planner returned a {type(answer).__name__}, not a tabular.{wanted}.")
        self._iterations = earlier + answer.iterations
        if self._iterations > self._logged:
            self._log(self._seconds, float(answer.residuals[-1]), answer.error_bound)
        return answer

    @cached_property
    def _run(self) -> tuple[RunFolder, RunLog]:
        """The folder and the log. They are made at the first iteration, so that a refused problem leaves no folder."""
        config = self._config.as_dict()
        folder = self._files.enter_context(closing(RunFolder.create(self._folder, self._job.names, config)))
        log = RunLog(folder.path, config | {"agent_name": self._agent}, self._job.callbacks, episodes=False)
        return folder, self._files.enter_context(closing(log))

    def _iterated(self, earlier: int, iteration: int, residual: float, bound: float | None) -> None:
        self._iterations, seconds = earlier + iteration, time.perf_counter() - self._started
        self._display.iterated(self._iterations, seconds, residual, bound)
        if self._iterations <= _EVERY_ITERATION_UNTIL or self._iterations >= self._logged * _LOG_SPACING:
            self._log(seconds, residual, bound)
        if self._job.watch:
            self._job.watch(_BEGUN, False)

    def _log(self, seconds: float, residual: float, bound: float | None) -> None:
        scalars = {"plan/residual": residual} | ({} if bound is None else {"plan/error_bound": bound})
        self._run[1].scalars(self._iterations, seconds, scalars)
        self._logged = self._iterations
        self._run[1].tell_callbacks()

    def _conclude(
        self, answer: Any, conclusion: Conclusion, horizon: int | None = None, *, plays: bool = False
    ) -> None:
        """The policy of a finite model `plays` episodes only for a baseline or in another environment."""
        (folder, log), names = self._run, ("method", "start_value", "error_bound", "converged", "note", "iterations")
        result: dict[str, Any] = {name: getattr(answer, name, None) for name in names}
        result |= {"solve_seconds": self._seconds} | conclusion.result
        exact = {"gain": answer.gain} if getattr(answer, "gain", None) is not None else {}
        scalars = {f"plan/{name}": value for name, value in (exact or {"start_value": result["start_value"]}).items()}
        log.scalars(self._iterations, self._seconds, scalars)
        folder.save_policy(FINAL_POLICY, conclusion.policy)
        if plays or self._always_plays or self._job.baseline or self._splits.test is not self._envs:
            result |= self._guarded(partial(self._assess, conclusion.policy))
        if exact and not plays and self._splits.test is self._envs:  # an estimate from playing would add nothing
            result = {key: value for key, value in result.items() if not key.startswith("gain")}
        result = exact | result | {f"model_{name}": value for name, value in exact.items()}
        picture = folder.path / (FRONT_PLOT if self._needs is Need.MOMDP else HEAT_MAP)
        if picture.exists():
            log.image(self._iterations, "plan/values", picture.read_bytes())
        if conclusion.rows:
            self._display.table(conclusion.rows)
        log.control.policy = lambda: conclusion.policy
        self._guarded(log.tell_callbacks)
        self._end("finished", result)
        self._display.summary(result, horizon, folder.path)
        raise_if_the_baseline_failed(result, folder.path)

    def _assess(self, policy: Policy) -> dict[str, Any]:
        config = self._config
        self._display.evaluating()
        with globals_set_aside(config.seed), closing(self._splits.evaluation()) as env:
            evaluator = Evaluator(env, config.eval, seed=config.seed, steps=config.steps, pulse=self._display.pulse)
            assessed = self._assessment.assess(policy, evaluator, self._seconds)
        self._run[1].scalars(self._iterations, self._seconds, assessed.scalars)
        findings = diagnose_assessment(assessed.result, config) if config.eval.diagnose else None
        if findings is not None and config.env.self_play:
            findings += diagnose_game(assessed.result, config)
        return assessed.result | {"diagnosis": None if findings is None else [each._asdict() for each in findings]}

    def _end(self, status: str, details: dict[str, Any]) -> None:
        folder, log = self._run
        unreached = {"start_value": None, "error_bound": None, "converged": False, "iterations": self._iterations}
        log.end(self._iterations, folder.write_result(status, unreached | details))


def _where(error: Exception) -> str:
    """The file and line that raised. A user's planner may fail before there is a folder for the traceback."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{frame.filename}, line {frame.lineno}"


def _has_continuous_states(env: gym.Env) -> bool:
    space = env.observation_space
    return isinstance(space, gym.spaces.Box) and np.issubdtype(space.dtype, np.floating)
