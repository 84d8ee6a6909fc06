"""One job: check its config, and then plan, train or resume."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from tdlab.config.kinds import Kind
from tdlab.config.overrides import key_of
from tdlab.config.request import Request
from tdlab.config.schema import Config, StopConfig, with_source
from tdlab.envs.making import env_name
from tdlab.envs.trial import checked_env, holding_if_single
from tdlab.errors import TdlabError
from tdlab.jobs.callbacks import build_callbacks
from tdlab.learner import Watch
from tdlab.runs.folder import MODEL, Names, RunFolder, check_unused
from tdlab.runs.stored import StoredRun
from tdlab.training.run import Training


class Given(NamedTuple):
    """What a caller in Python passes beside the config, since no file can hold it."""

    env: Callable[..., Any] | None = None  # makes the environment
    callbacks: Sequence[Any] = ()
    in_python: bool = False

    def applied_to(self, config: Config) -> Config:
        return replace(config, env=with_source(config.env, self.env)) if self.env else config


_NOTHING = Given()


def run_job(
    request: Request,
    given: Given = _NOTHING,
    *,
    folder: Path | None = None,
    watch: Watch | None = None,
    threads: int | None = None,
) -> Path:
    """Returns the run's folder. `folder` and a planner's `threads` apply where the config leaves them null."""
    if request.resume == "":
        raise TdlabError("resume needs a value: the folder of the run to go on with.")
    if request.resume is not None:
        return resume_job(StoredRun(request.resume), request, request.overrides, watch, given)
    config, in_sweep = given.applied_to(request.config()), folder is not None
    if config.run_dir is not None:
        folder = Path(config.run_dir).expanduser()
    if folder is not None:
        check_unused(folder, [MODEL] if config.env.log else [])
    check_suits_kind(config, request.agent)
    callbacks = build_callbacks(config, given.callbacks, in_sweep=in_sweep)
    with ExitStack() as held:
        config = replace(config, env=checked_env(config, held))
        names = _names(request.agent, request.env, config)
        if not config.agent.kind.is_planner:
            return Training(config, names, watch, callbacks, given.in_python).start(folder)
        from tdlab.planning.run import Planning  # imports tabular, which a deep run needn't wait for

        return Planning(config, names, folder, watch, callbacks, threads=config.threads or threads).run()


def check_suits_kind(config: Config, agent: str) -> None:
    """Refuse the keys that an agent of this kind would ignore."""
    kind = config.agent.kind
    _check_use_of_log(config, agent)
    if ((config.env.num_envs or 1) > 1 or config.env.processes) and kind != Kind.DEEP_LEARNER:
        raise TdlabError(f"env.num_envs and env.processes are for the deep agents, not agent={agent}. Leave them out.")
    if config.env.native and kind != Kind.DEEP_LEARNER:
        raise TdlabError(f"env.native is for the deep agents, not agent={agent}. Leave it out.")
    if kind.is_planner and config.init_from is not None:
        raise TdlabError(f"init_from is for learners, and agent={agent} is a planner. Leave it out.")
    if kind.is_planner and config.stop != StopConfig():
        raise TdlabError(f"stop.* is for learners, and agent={agent} is a planner. Limit it with its own keys.")
    if not kind.is_planner and (config.simulator.kind != "exact" or config.simulator.function):
        raise TdlabError(f"simulator.* is for planners, and agent={agent} is a learner. Leave it out.")


def _check_use_of_log(config: Config, agent: str) -> None:
    env, data = config.env, config.data
    if (data.path or env.absent) and config.agent.kind != Kind.DEEP_LEARNER:
        raise TdlabError(
            f"data.path and env=none are for the deep agents, such as agent=cql, and not for agent={agent}. A planner"
            " takes a log of finitely many states as env=log env.path=FILE."
        )
    if config.agent.is_offline and not data.path:
        raise TdlabError(
            f"agent={agent} learns from a log here. Give one: data.path=log.csv. tdlab collect writes one."
        )
    if env.absent and not config.agent.is_offline:
        raise TdlabError(f"agent={agent} needs an environment. With env=none, use agent=cql.")
    if config.agent.is_offline and ((env.num_envs or 1) > 1 or env.processes or env.native):
        raise TdlabError("An offline agent steps no environment. Leave out env.num_envs, env.processes and env.native.")
    if data.held_out and not env.absent:
        raise TdlabError("data.held_out goes with env=none. Here the environment evaluates the policy: leave it out.")
    if env.absent and config.agent.has_memory and (config.stop.eval_return, config.stop.patience) != (None, None):
        raise TdlabError(
            "stop.eval_return and stop.patience go by estimates from the log, and a policy with memory has none. Limit"
            " the run with steps or stop.seconds."
        )
    playing = {
        key: getattr(config.eval, key) for key in ("episodes", "final_episodes", "max_episode_steps", "truth", "video")
    }
    for key in (key for key, value in playing.items() if value and env.absent):
        raise TdlabError(
            f"eval.{key} needs an environment, and with env=none the policy's value is estimated. Leave it out."
        )


def _names(agent: str, env: str, config: Config) -> Names:
    return Names(agent, env, Path(str(config.data.path)).name if config.env.absent else env_name(config.env, env))


def resume_job(
    run: StoredRun, request: Request, overrides: Sequence[str], watch: Watch | None, given: Given = _NOTHING
) -> Path:
    config, changed = request.resumed(run, overrides)
    if config.agent.kind.is_planner:
        raise TdlabError(f"{run.path} is a planner's run, which has no checkpoints. Run its command again.")
    if given.env and not config.env.from_python:
        raise TdlabError(f"The run in {run.path} makes its own environment, {config.env.id}. Resume it without one.")
    agent, env = run.choices["agent"], run.choices["env"]
    check_suits_kind(config, agent)
    with closing(RunFolder(run.path).locked()) as folder, ExitStack() as held:
        result = run.result
        finished = _why_finished(run, result, config)
        if not finished:
            config = given.applied_to(config)
            callbacks = build_callbacks(config, given.callbacks, in_sweep=watch is not None)
            config = replace(config, env=holding_if_single(config, held))
            names = _names(agent, env, config)
            Training(config, names, watch, callbacks, given.in_python).resume(folder, result)
            return run.path
    changed = [each for each in changed if key_of(each) != "env.single"]  # which passing an object sets
    if changed:
        raise TdlabError(f"{changed[0]} can't apply. {finished}\ntdlab eval scores its policy again.")
    print(finished)
    return run.path


def _why_finished(run: StoredRun, result: Mapping[str, Any], config: Config) -> str | None:
    """None if there is something left to do. A run that a callback stopped may go on."""
    if result.get("status") != "finished":
        return None
    if result.get("steps") == config.steps:
        return f"{run.path} has finished its {config.steps:,} steps. To extend it, give more: steps={2 * config.steps}"
    key = str(result.get("stopped_by"))
    if key.startswith("stop.") and asdict(config.stop) == run.config["stop"]:
        return f"{run.path} has finished, since {result.get('stop_reason')}. To go on, change that, or give {key}=null."
    return None
