"""One job from start to end: check, build, plan or train, and leave a whole run folder however it ends."""

import traceback
from contextlib import closing
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

import dqn
from tdlab.agents import build_agent, is_planner
from tdlab.config.checks import typed_config
from tdlab.config.schema import DEFAULT_GAMMA
from tdlab.environments import env_name, load_model, make_env, warn_of_surprises
from tdlab.errors import TdlabError, in_words
from tdlab.output.console import Display
from tdlab.output.curve import draw_learning_curve
from tdlab.output.folder import CURVE, ERROR, MODEL, RunFolder, check_unused
from tdlab.output.log import RunLog
from tdlab.runner import Runner
from tdlab.scoring import Scoring


def run_job(composed: DictConfig, *, agent: str, env: str, folder: Path | None = None) -> None:
    """`agent` and `env` are the names of the choices. `folder` is for a config that has no `run_dir`."""
    config = typed_config(composed)
    if config.run_dir is not None:
        folder = Path(config.run_dir).expanduser()
    if folder is not None:
        check_unused(folder, [MODEL] * config.env.log)
    resolved = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))
    title = f"{agent} on {env_name(config.env, env)}"
    name = f"{agent}-{env_name(config.env, env) if env in ('gym', 'file', 'log') else env}"
    if is_planner(config):
        from tdlab.planning import Planning  # imports tabular, which a deep run needn't wait for

        Planning(config, resolved, agent=agent, title=title, name=name, folder=folder).run()
        return

    title, name = f"{title}, seed {config.seed}", f"{name}-seed{config.seed}"
    if config.simulator.kind != "exact" or config.simulator.function:
        raise TdlabError(f"simulator.* is for planners, and agent={agent} learns in the environment. Leave it out.")
    if model := None if config.env.id else load_model(config.env, config.gamma):
        warn_of_surprises(model, learning=True)
    if config.eval.every is None:
        config.eval.every = resolved["eval"]["every"] = _interval(config.steps, least=10_000, times=20)
    if config.log.every is None:
        config.log.every = resolved["log"]["every"] = _interval(config.steps, least=500, times=200)
    if config.gamma is None:
        config.gamma = resolved["gamma"] = DEFAULT_GAMMA if model is None else model.gamma
    with closing(make_env(config.env, model)) as train_env, closing(make_env(config.env, model)) as eval_env:
        learner = build_agent(composed.agent, config, train_env)
        scoring = Scoring.of(config, learner, eval_env)
        if folder is not None:
            check_unused(folder, getattr(learner, "files", dict)())
        run = RunFolder.create(folder, name=name, config=resolved)
        display = Display(config.steps)
        parts = {**getattr(learner, "describe", dict)(), **({"truth": scoring.words} if scoring.words else {})}
        display.header(f"{title}, {config.steps:,} steps", parts, run.path)
        with closing(RunLog(run.path, resolved | {"agent_name": agent})) as log:
            runner = Runner(config, learner, eval_env, scoring, run, log, display)
            _train(runner, run, log, display, title)


def _interval(steps: int, *, least: int, times: int) -> int:
    """A multiple of `least` that comes about that many `times` in the run."""
    return least * max(1, steps // (least * times))


def _train(runner: Runner, run: RunFolder, log: RunLog, display: Display, title: str) -> None:
    def conclude(status: str, **details: str) -> None:
        result = runner.result() | details
        run.write_result(status, result)
        if status == "finished":
            runner.scoring.draw(run.path, title, log)
        log.end(succeeded=status == "finished")
        draw_learning_curve(run.path / CURVE, title, log.history)
        display.summary(status, result, run.path)

    try:
        with display.progress():
            runner.run()
    except KeyboardInterrupt:
        runner.save()
        conclude("interrupted")
        raise
    except Exception as error:
        told = isinstance(error, dqn.NonFiniteError | TdlabError)
        cause = str(error) if told else f"Step {runner.learner.steps:,}: {in_words(error)}"
        try:
            (run.path / ERROR).write_text(traceback.format_exc(), encoding="utf-8")
            conclude("failed", error=cause)
        except OSError as unwritable:  # a full disk must not hide the first cause
            raise TdlabError(f"{cause}\nThe run's result could not be written: {unwritable}") from error
        raise TdlabError(cause if told else f"{cause}\nThe traceback is in {run.path / ERROR}.") from error
    conclude("finished")
