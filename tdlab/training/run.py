"""A learner's run from start or checkpoint to its end, which leaves a whole folder however it comes."""

import time
import traceback
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym

import dqn
from tdlab.comparison.assessment import raise_if_the_baseline_failed
from tdlab.comparison.game_assessment import GameAssessment, assessment_for
from tdlab.config.resuming import fixed_settings, may_change
from tdlab.config.schema import DEFAULT_GAMMA, Config
from tdlab.console.screen import resume_call, resume_command
from tdlab.console.training import Display
from tdlab.envs.episode_ends import EpisodeEnds
from tdlab.envs.global_random import seed_globals
from tdlab.envs.models import warn_of_surprises
from tdlab.envs.running_statistics import warn_of_running_statistics
from tdlab.envs.splits import Splits
from tdlab.envs.tracebacks import environment_traceback
from tdlab.errors import TdlabError, in_words
from tdlab.evaluation.evaluator import Evaluator
from tdlab.evaluation.lockstep import Copies
from tdlab.evaluation.regret import Scoring
from tdlab.evaluation.rendering import Clips
from tdlab.heuristics.advising import advised
from tdlab.heuristics.reliance import Reliance
from tdlab.job import Job
from tdlab.plots.learning_curve import draw_learning_curve
from tdlab.plots.painter import Painter
from tdlab.runs.callbacks import CallbackError
from tdlab.runs.checkpoints import Checkpoints, newest_state
from tdlab.runs.folder import CONFIG, CURVE, ERROR, SCHEMA, RunFolder, check_unused
from tdlab.runs.log import RunLog
from tdlab.runs.policies import UnfinishedRunError, policy_file
from tdlab.training.agents import build_learner, warn_if_nothing_is_learned
from tdlab.training.game_judge import GameJudge
from tdlab.training.judges import EpisodeJudge, Judge
from tdlab.training.loop import Runner

if TYPE_CHECKING:
    from tdlab.training.logs import RunData

_LEAST_PACED_STEPS = 64


class Training:
    """Everything that can be refused is checked before a folder is made or changed."""

    def __init__(self, job: Job) -> None:
        config, names = job.config, job.names
        self._job, self._config, self._splits, self._names = job, config, job.splits, names
        self._display, self._ends = (
            Display(config.steps, config.agent.traits.is_offline, config.env.self_play),
            EpisodeEnds(),
        )
        self._title, self._open = f"{names.title}, seed {config.seed}", ExitStack()
        self._data: RunData | None = None
        self._reliance: Reliance | None = None
        self._resumed: Path | None = None

    def start(self, path: Path | None) -> Path:
        config, about = self._config, {}
        with self._open:
            self._start_painter()
            self._build(config)
            if config.init_from is not None:
                self._start_from(config.init_from)
                about["weights"] = f"from {config.init_from}"
            if path is not None:
                check_unused(path, getattr(self._learner, "files", dict)())
            folder = RunFolder.create(path, self._names, self._config.as_dict(), suffix=f"-seed{config.seed}")
            self._train(self._open.enter_context(closing(folder)), None, about)
        return folder.path

    def resume(self, folder: RunFolder, result: Mapping[str, Any]) -> None:
        config, (state, damaged) = self._config, newest_state(folder.path)
        step, self._resumed = int(state["step"]) if state else 0, folder.path
        self._check_resumable(folder.path, state, result)
        with self._open:
            self._start_painter()
            self._build(folder.with_kept_inputs(config))
            if not hasattr(self._learner, "load_state_dict"):
                raise TdlabError(
                    f"agent={self._names.agent} has no state_dict and load_state_dict, so it can't resume."
                )
            if state:
                self._load(state.pop("learner"), folder)
            elif config.init_from is not None:
                self._start_from(config.init_from)
            folder.reopen(self._names, self._config.as_dict(), damaged)
            where = f"at step {step:,}" if state else "at step 0, since it has no checkpoint"
            self._train(folder, state or {}, {"resumed": where})

    def pace(self, seconds: float) -> float:
        """The steps a second of the later half of so many seconds of training. It leaves no folder."""
        with self._open:
            self._build(self._config)
            learner, size, marks = self._learner, 1, [(0, time.perf_counter())]
            while marks[-1][1] < marks[0][1] + seconds or learner.steps < _LEAST_PACED_STEPS:
                learner.advance(size)
                marks.append((learner.steps, time.perf_counter()))
                size *= 2 if marks[-1][1] - marks[-2][1] < seconds / 16 else 1
        first = next(mark for mark in marks[::-1] if mark[0] <= learner.steps // 2)
        return (marks[-1][0] - first[0]) / (marks[-1][1] - first[1])

    def _check_resumable(self, run: Path, state: Mapping[str, Any] | None, result: Mapping[str, Any]) -> None:
        step, steps = int(state["step"]) if state else 0, self._config.steps
        reached = max(step, result.get("steps") or 0)
        if reached > steps:
            raise TdlabError(f"steps is {steps:,}, but the run has taken {reached:,}. It can only be extended.")
        if not state and (result.get("status") in ("finished", "interrupted") or not self._config.checkpoint.keep):
            raise TdlabError(f"{run} has no checkpoint. To go on from its weights, use init_from={run}.")
        # Only the checkpoint's own keys are compared. One that was added since has its value from the migration.
        now = fixed_settings(self._config.as_dict())
        for key, value in (state["settings"] if state else {}).items():
            if now.get(key) != value and not may_change(key):
                raise TdlabError(f"{run / CONFIG} is cut short or was edited: {key} must be {value}. Put that back.")
        if reached > step:
            warnings.warn(f"The run had reached step {reached:,}. It goes back to step {step:,}.", stacklevel=1)

    def _start_painter(self) -> None:
        """A program or a sweep makes many runs, and so had better import Matplotlib itself, once."""
        is_alone = self._job.draws and not self._job.in_python and self._job.watch is None
        self._painter = self._open.enter_context(closing(Painter(aside=is_alone)))

    def _build(self, config: Config) -> None:
        """Build the environments and the learner, from a config that may name the run's own copies of its inputs."""
        seed_globals(config.seed)
        splits = self._splits
        model = splits.training.model if splits else None
        if model is not None:
            warn_of_surprises(model, learning=True)
        if config.gamma is None:
            gamma = DEFAULT_GAMMA if model is None else model.gamma
            config, self._config = replace(config, gamma=gamma), replace(self._config, gamma=gamma)
        if splits is None:
            data = self._read_log(config, None)
            data.try_out(self._job.baseline)
            self._learner = build_learner(config, data.training)
            self._scoring = Scoring(self._learner)
            return
        envs = splits.evaluation
        eval_env = self._open.enter_context(closing(envs()))
        warn_of_running_statistics(eval_env)
        self._assessment = assessment_for(config, splits, self._job.baseline, self._display.pulse)
        log = self._read_log(config, eval_env).training if config.data.path else None
        train_env, log = (log, None) if config.agent.traits.is_offline else (self._training_env(splits, eval_env), log)
        self._clips = None
        if config.eval.video:
            self._clips = self._open.enter_context(closing(Clips(envs)))
        self._learner = build_learner(config, train_env, demonstrations=log, guide=self._reliance)
        if isinstance(self._assessment, GameAssessment):
            self._scoring = Scoring(self._learner, words=self._assessment.truth[1])
        elif hasattr(model, "sensor"):
            from tdlab.evaluation.belief_regret import scoring_in

            self._scoring = scoring_in(cast(Any, eval_env.unwrapped), config, self._learner)
        else:
            self._scoring = Scoring.of(config, self._learner, eval_env)
        if config.log.animation:
            self._scoring.animate()
        copies = self._open.enter_context(closing(Copies.of(envs, eval_env, config.eval.epsilon)))
        self._evaluator = Evaluator(
            eval_env, config.eval, seed=config.seed, steps=config.steps, pulse=self._display.pulse, copies=copies
        )

    def _training_env(self, splits: Splits, eval_env: gym.Env) -> Any:
        config, envs, guide = self._config, splits.training, self._job.guide
        like_it = eval_env if envs is splits.evaluation else self._open.enter_context(closing(envs()))
        if guide:
            self._assessment.try_out(guide, envs, episodes=1)
            self._reliance = reliance = Reliance(config.steps, envs.count)
            envs = advised(envs, guide, factored=config.agent.traits.is_factored, is_wanted=lambda: reliance.weight > 0)
        train_env = envs.for_both_players().for_training(like_it, self._open, self._ends, config.threads or 1)
        self._config = config.with_env_keys(native=isinstance(train_env, gym.vector.VectorEnv))
        return train_env

    def _read_log(self, config: Config, env: Any) -> "RunData":
        from tdlab.training.logs import RunData  # Arrow, SciPy and tabular, which other runs needn't wait for

        self._data = RunData(config, env, self._splits.training if self._splits else None, self._resumed)
        self._display.log_summary(Path(str(config.data.path)).name, self._data.log, self._data.describe())
        return self._data

    def _judge(self, folder: Path) -> Judge:
        config, data = self._config, self._data
        if self._splits is None:
            assert data is not None
            return data.judge(folder, self._display, self._job.baseline)
        returns = data.log.returns if data and config.agent.traits.is_offline else None
        scorers = self._splits.evaluation, self._evaluator, self._assessment, self._scoring
        return (GameJudge if config.env.self_play else EpisodeJudge)(
            config, self._learner, *scorers, self._display, folder, self._clips, returns, self._job.advice
        )

    def _start_from(self, run: str) -> None:
        try:
            path = policy_file(Path(run).expanduser(), best=False)
        except UnfinishedRunError as error:
            raise UnfinishedRunError(run, f"resume={run} finishes it") from error
        if not hasattr(self._learner, "start_from"):
            raise TdlabError(f"agent={self._names.agent} can't start from a policy's weights. Leave init_from out.")
        try:
            self._learner.start_from(path)
        except ValueError as error:
            raise TdlabError(
                f"init_from: {error} Give that run's agent and env too: they are not taken over."
            ) from error

    def _load(self, state: Any, folder: RunFolder) -> None:
        try:
            self._learner.load_state_dict(state)
        except Exception as error:
            shown = environment_traceback(error)
            if shown:
                cause = f"The environment failed as its episode was played again. {folder.path} is unchanged."
                raise TdlabError(f"{cause}\n{shown}") from error
            if not isinstance(error, LookupError | TypeError | ValueError):
                raise
            cause = f"{in_words(error).rstrip('.')}. Was its config or its environment changed?"
            raise TdlabError(f"The checkpoint of {folder.path} doesn't fit the agent. {cause}") from error

    def _train(self, folder: RunFolder, state: dict[str, Any] | None, about: dict[str, str]) -> None:
        """`state` is None for a new run, and empty for one that begins again."""
        config, display, job = self._config, self._display, self._job
        if self._data:
            folder.write_json(SCHEMA, self._data.log.schema.to_json())
        is_single = self._splits is not None and self._splits.evaluation_waits
        truth = {"truth": self._scoring.words} if self._scoring.words else {}
        parts = {**getattr(self._learner, "describe", dict)(), **truth, **job.describe(), **about}
        if config.env.native and "environments" in parts:
            parts["environments"] += " (env.native=false steps them one by one)"
        if is_single:
            parts["evaluation"] = "between training episodes, on the only copy of the environment"
        display.header(f"{self._title}, {config.steps:,} {display.unit}s", parts, folder.path)
        described = self._config.as_dict() | {"agent_name": self._names.agent}
        start = {"sizes": state["log"], "step": state["step"]} if state else {"sizes": state}
        log = self._open.enter_context(closing(RunLog(folder.path, described, self._job.callbacks, **start)))
        checkpoints = Checkpoints(folder.path, config, fixed_settings(self._config.as_dict()))
        judge = self._judge(folder.path)
        others = self._reliance.metrics if self._reliance else dict
        runner = Runner(
            config, self._learner, judge, checkpoints, folder, log, display, self._ends, others, is_single=is_single
        )
        resume = (
            resume_call(folder.path, job.passed_from_python) if self._job.in_python else resume_command(folder.path)
        )
        if state:
            runner.load_state_dict(state)
        warn_if_nothing_is_learned(config)

        def conclude(status: str, **details: str) -> dict[str, Any]:
            result = runner.result() | (self._data.result() if self._data else {}) | details
            if status == "finished":
                judge.write_files(self._title, log)
            if job.draws:
                how: Any = {
                    "is_offline": config.agent.traits.is_offline,
                    "estimate_interval": result.get("estimate_interval"),
                }
                self._painter.draw(draw_learning_curve, folder.path / CURVE, self._title, log.history, **how)
            log.end(self._learner.steps, folder.write_result(status, result))
            display.summary(status, result, folder.path, checkpoints.last_step, resume)
            return result

        with runner.signals.put_off(getattr(self._job.watch, "signals", ())):
            try:
                with display.progress():
                    runner.run(self._job.watch)
            except KeyboardInterrupt:
                runner.stop()
                conclude("interrupted")
                raise
            except Exception as error:
                told = isinstance(error, dqn.NonFiniteError | dqn.SettingError | TdlabError)
                words = str(error) if isinstance(error, dqn.WorkerError) else in_words(error)
                cause = str(error) if told else f"Step {self._learner.steps:,}: {words}"
                shown = environment_traceback(error)
                try:
                    (folder.path / ERROR).write_text(traceback.format_exc(), encoding="utf-8")
                    runner.salvage(is_whole=shown is not None or isinstance(error, dqn.WorkerError | CallbackError))
                    conclude("failed", error=cause)
                except OSError as unwritable:  # a full disk must not hide the first cause
                    fix = f"Once it can, go on with resume={folder.path}"
                    raise TdlabError(f"{cause}\nThe run's result could not be written: {unwritable}. {fix}") from error
                if shown:
                    cause += f"\n{shown}"
                    if runner.can_resume():
                        cause += f"\nOnce you have fixed the environment, go on with: {resume}"
                elif not told:
                    cause += f"\nThe traceback is in {folder.path / ERROR}."
                raise TdlabError(cause) from error
            raise_if_the_baseline_failed(conclude("finished"), folder.path)
