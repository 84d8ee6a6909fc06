"""One job: check its config, and then plan, train or resume."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from tdlab.config.overrides import key_of
from tdlab.config.request import Request
from tdlab.config.schema import Config
from tdlab.config.suitability import check_suits_agent
from tdlab.envs.factory import EnvFactory
from tdlab.envs.splits import Sources, Splits, check_splits, split
from tdlab.envs.trial import resolve_env
from tdlab.errors import TdlabError
from tdlab.heuristics.heuristic import Heuristic, open_heuristic
from tdlab.job import Job
from tdlab.jobs.callbacks import build_callbacks
from tdlab.learner import Watch
from tdlab.runs.folder import MODEL, Names, RunFolder, check_unused
from tdlab.runs.stored import StoredRun
from tdlab.training.run import Training

if TYPE_CHECKING:
    from tdlab.auto.from_log.search import LogSearch
    from tdlab.auto.search import Search


class Given(NamedTuple):
    """What a caller in Python passes beside the config, since no file can hold it."""

    env: Callable[..., Any] | None = None  # makes the environment
    callbacks: Sequence[Any] = ()
    in_python: bool = False
    other_envs: Sources = MappingProxyType({})
    heuristics: Mapping[str, Any] = MappingProxyType({})  # by the key that each is given for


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
    config, in_sweep = request.config(), folder is not None
    if config.run_dir is not None:
        folder = Path(config.run_dir).expanduser()
    if folder is not None:
        check_unused(folder, [MODEL] if config.env.log else [])
    check_suits_agent(config, request.agent)
    callbacks = build_callbacks(config, given.callbacks, in_sweep=in_sweep)
    heuristics = open_heuristics(config, given.heuristics)
    with ExitStack() as held:
        envs = resolve_env(config, given.env, held)
        if envs and envs.config.self_play and not config.env.self_play:
            config = request.in_self_play().config()
            check_suits_agent(config, request.agent)
        names = _names(request.agent, request.env, config, envs)
        if envs:  # the run stores what was decided, so that it resumes with the same
            config = replace(config, env=envs.config)
        splits = _checked_splits(envs, config, given)
        job = Job(config, splits, names, callbacks, *heuristics, watch, threads, given.in_python, request.overrides)
        return start_run(job, folder)


def start_run(job: Job, folder: Path | None) -> Path:
    """Run any agent to its end, with the runner that gives it what it needs. Returns the run's folder."""
    if not job.config.agent.traits.needs_model:
        return _resumable_runner(job).start(folder)
    from tdlab.planning.run import Planning  # imports tabular, which a deep run needn't wait for

    return Planning(job, folder).run()


def open_heuristics(config: Config, given: Mapping[str, Any]) -> tuple[Heuristic | None, Heuristic | None]:
    """The baseline and the guide. If they are one object, the guide gets a copy, so that neither disturbs the other."""
    baseline, guide = (
        None if entry is None else open_heuristic(entry, key, given=given.get(key), trust=config.trust)
        for key, entry in [("baseline", config.baseline), ("guide", config.guide)]
    )
    return baseline, guide.another() if guide and baseline and guide.actor is baseline.actor else guide


def _resumable_runner(job: Job) -> "Training | Search | LogSearch":
    if not job.config.agent.traits.chooses_an_agent:
        return Training(job)
    if job.splits is None:
        from tdlab.auto.from_log.search import LogSearch

        return LogSearch(job)
    from tdlab.auto.search import Search  # imports Numba, which a planner needn't wait for

    return Search(job)


def _checked_splits(envs: EnvFactory | None, config: Config, given: Given) -> Splits | None:
    if envs is None:
        return None
    splits = split(envs, config, given.other_envs)
    traits = config.agent.traits
    check_splits(splits, reads_sets=traits.reads_sets or traits.chooses_an_agent)
    return splits


def _names(agent: str, env: str, config: Config, envs: EnvFactory | None) -> Names:
    return Names(agent, env, envs.name(env) if envs else Path(str(config.data.path)).name)


def resume_job(
    run: StoredRun, request: Request, overrides: Sequence[str], watch: Watch | None, given: Given = _NOTHING
) -> Path:
    config, changed = request.resumed(run, overrides)
    if config.agent.traits.needs_model:
        raise TdlabError(f"{run.path} is a planner's run, which has no checkpoints. Run its command again.")
    if given.env and not config.env.from_python:
        raise TdlabError(f"The run in {run.path} makes its own environment, {config.env.id}. Resume it without one.")
    agent, env = run.choices["agent"], run.choices["env"]
    check_suits_agent(config, agent)
    with closing(RunFolder(run.path).locked()) as folder, ExitStack() as held:
        result = run.result
        finished = _why_finished(run, result, config)
        if not finished:
            callbacks = build_callbacks(config, given.callbacks, in_sweep=watch is not None)
            heuristics, kept = open_heuristics(config, given.heuristics), folder.with_kept_inputs(config)
            envs = resolve_env(kept, given.env, held, is_resumed=True)
            parts = _checked_splits(envs, kept, given), _names(agent, env, config, envs), callbacks, *heuristics
            _resumable_runner(Job(config, *parts, watch, in_python=given.in_python)).resume(folder, result)
            return run.path
    changed = [each for each in changed if key_of(each) != "env.single"]  # which passing an object sets
    if changed:
        raise TdlabError(f"{changed[0]} can't apply. {finished}\ntdlab eval and tdlab compare score its policy.")
    print(finished)
    return run.path


def _why_finished(run: StoredRun, result: Mapping[str, Any], config: Config) -> str | None:
    """None if there is something left to do. A run that a callback stopped may go on."""
    if result.get("status") != "finished":
        return None
    if "recommendation" in result:
        return f"{run.path} has finished. For another answer, start a new run."
    if result.get("steps") == config.steps:
        return f"{run.path} has finished its {config.steps:,} steps. To extend it, give more: steps={2 * config.steps}"
    key = str(result.get("stopped_by"))
    if key.startswith("stop.") and asdict(config.stop) == run.config["stop"]:
        return f"{run.path} has finished, since {result.get('stop_reason')}. To go on, change that, or give {key}=null."
    return None
