"""One candidate's turn: an ordinary run whose length fits its time, and then its score where choices are made."""

import io
import pickle
import shutil
import time
import warnings
from contextlib import ExitStack, closing, redirect_stdout, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import cloudpickle
import gymnasium as gym

from tdlab.auto.grids import ranges_of
from tdlab.auto.peak import Peak
from tdlab.auto.portfolio import GUIDED, Candidate, Portfolio
from tdlab.auto.race import is_clear, paired
from tdlab.auto.sampling import sample_play
from tdlab.config.composing import as_overrides, compose_request
from tdlab.config.schema import DEFAULT_GAMMA, StopConfig
from tdlab.config.typed import with_learner_defaults
from tdlab.config.whole_numbers import accept_whole_numbers
from tdlab.envs.global_random import globals_set_aside
from tdlab.envs.splits import Splits
from tdlab.errors import TdlabError, in_words
from tdlab.evaluation.episodes import episode_seeds
from tdlab.evaluation.evaluator import Evaluator
from tdlab.job import Job
from tdlab.process import prepare_worker
from tdlab.runs.callbacks import Callbacks
from tdlab.runs.checkpoints import stored_checkpoints
from tdlab.runs.folder import RunFolder
from tdlab.runs.policies import load
from tdlab.runs.stored import StoredRun, stored_result
from tdlab.training.run import Training

STOP = "stop"  # a file beside the candidates' folders
_ENV_KEYS = "num_envs", "empty_masks"
_PACED_STEPS, _PACED_SHARE, _MOST_PACED_SECONDS = 2_000, 0.05, 1.5
_SCORING_SHARE, _LEAST_SCORING_SECONDS, _MOST_SCORED_EPISODES = 0.1, 0.2, 2_000
CURVE_EPISODES = 10
_OVERHEAD_SECONDS, _OVERRUN = 0.5, 1.08  # of a run beside its training, and how much longer it may train than planned

Found = dict[str, Any]


class Order(NamedTuple):
    candidate: Candidate
    folder: Path
    seconds: float  # for all of it, from when its kernels are ready
    deadline: float  # by `time.time`, whatever that took
    most_steps: int
    correction: float  # the ratio of a whole run's speed to its pace at the start
    evaluations: int  # periodic ones, if any


def sendable(job: Job) -> bytes | None:
    """None where a worker could not make the environment or the heuristics again."""
    assert job.splits is not None
    if any(envs.is_single for envs in job.splits):
        return None
    bare = {key: replace(getattr(job, key), actor=None) for key in ("baseline", "guide") if getattr(job, key)}
    specs = {envs.config.id: gym.registry[envs.config.id] for envs in job.splits if envs.config.id in gym.registry}
    with suppress(Exception):
        return bytes(cloudpickle.dumps((job._replace(callbacks=Callbacks(), watch=None, **bare), specs)))
    return None


def received(sent: bytes) -> Job:
    """What `sendable` gave, in a worker process, which this sets up for it."""
    prepare_worker()
    accept_whole_numbers()
    job, specs = cast(tuple[Job, dict[str, Any]], pickle.loads(sent))
    gym.registry.update(specs | gym.registry)
    return job._replace(**{key: getattr(job, key).another() for key in ("baseline", "guide") if getattr(job, key)})


def candidate_job(job: Job, portfolio: Portfolio, candidate: Candidate, steps: int, **more: Any) -> Job:
    """The search's own job, with the candidate in the place of its agent."""
    own, keys = job.config, portfolio.keys(candidate, steps) | more
    chosen = compose_request(
        [*as_overrides(keys), f"criterion={own.criterion}", f"++env.self_play={own.env.self_play}"]
    ).config()
    grid = replace(own.env.grid, actions=keys.get("env.grid.actions", own.env.grid.actions))
    is_guided, guide = GUIDED in candidate.changes, job.guide or job.baseline
    entry = (own.baseline if own.guide is None else own.guide) if is_guided else None
    gamma = keys.get("gamma", DEFAULT_GAMMA if own.gamma is None else own.gamma)
    config = replace(own, agent=chosen.agent, steps=steps, gamma=gamma, guide=entry)
    env_keys = {"grid": grid} | {key: keys.get(f"env.{key}", getattr(own.env, key)) for key in _ENV_KEYS}
    config = config.with_env_keys(**env_keys)
    config = with_learner_defaults(replace(config, stop=StopConfig()))
    assert job.splits is not None
    splits = job.splits.with_keys(**env_keys | {"num_envs": config.env.num_envs})
    return job._replace(
        config=config, splits=splits, guide=replace(guide.another(), role="guide") if guide and is_guided else None
    )


def attempt(job: Job, portfolio: Portfolio, order: Order) -> dict[str, Any]:
    """What came of it, as plain values. With an "error" it has failed, and if it "is_partial" it was told to stop."""
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(record=True) as heard:
        try:
            found = _attempt(job, portfolio, order)
        except Exception as error:
            found = {"error": str(error) if isinstance(error, TdlabError) else in_words(error)}
    return found | {"warnings": list(dict.fromkeys(str(each.message) for each in heard))}


def _attempt(job: Job, portfolio: Portfolio, order: Order) -> dict[str, Any]:
    resumes, pace = bool(stored_checkpoints(order.folder)), None
    pacing = min(_PACED_SHARE * order.seconds, _MOST_PACED_SECONDS)
    if not resumes:
        shutil.rmtree(order.folder, ignore_errors=True)
        early = {} if order.candidate.agent == "q_learning" else {"agent.learning_starts": 16}
        with warnings.catch_warnings(action="ignore"):
            pace = Training(_in_the_race(candidate_job(job, portfolio, order.candidate, _PACED_STEPS, **early))).pace(
                pacing
            )
    whole = min(order.seconds - pacing, order.deadline - time.time())
    scoring = max(_SCORING_SHARE * min(whole, 30 + whole / 10), _LEAST_SCORING_SECONDS)
    seconds = max(whole - scoring - _OVERHEAD_SECONDS, 0.1) / _OVERRUN
    steps = (
        min(_rounded(pace * order.correction * seconds), order.most_steps)
        if pace
        else StoredRun(order.folder).config["steps"]
    )
    own = candidate_job(job, portfolio, order.candidate, steps)
    own = _in_the_race(own, None if resumes else seconds * _OVERRUN, evaluations=order.evaluations)
    peak = Peak(order.folder)
    if order.evaluations and not (resumes or own.config.env.self_play):
        own = own._replace(callbacks=Callbacks([peak]))
    is_partial = _train(own._replace(watch=partial(_stop_if_asked, order.folder)), order.folder, resumes=resumes)
    result = stored_result(order.folder)
    found = {"planned_steps": steps, "steps": result["steps"]}
    if peak.step not in (None, result["steps"]) and not is_partial:
        found |= _score_of_the_better(own, order.folder, peak, scoring)
    else:
        found |= _score(own, order.folder, _LEAST_SCORING_SECONDS if is_partial else scoring)
    speed = result["steps"] / max(result["train_seconds"], 1e-6)
    is_telling = pace and result["train_seconds"] > 2 * pacing
    return found | {"is_partial": is_partial, "correction": speed / pace if pace and is_telling else order.correction}


def _in_the_race(job: Job, seconds: float | None = None, *, evaluations: int = 0) -> Job:
    """It sees neither the baseline nor test_env, and leaves the scoring to the search."""
    config, splits = job.config, job.splits
    assert splits is not None
    quick: dict[str, Any] = {"every": 0, "episodes": 2, "final_episodes": 1, "diagnose": False, "video": False}
    if evaluations:
        quick |= {"every": max(config.steps // evaluations, 1), "episodes": CURVE_EPISODES}
    evaluation = replace(config.eval, use_test_env=False, truth=False, **quick)
    stop, checkpoint = StopConfig(seconds=seconds), replace(config.checkpoint, every=None if evaluations else 0, keep=1)
    config = replace(config, eval=evaluation, baseline=None, stop=stop, checkpoint=checkpoint)
    config = replace(config, log=replace(config.log, animation=False))
    splits = Splits(splits.training, splits.evaluation, splits.evaluation)
    return job._replace(config=config, splits=splits, baseline=None, callbacks=Callbacks(), watch=None, draws=False)


def _train(job: Job, path: Path, *, resumes: bool) -> bool:
    """Returns whether it was interrupted."""
    try:
        with ExitStack() as opened:
            if resumes:
                Training(job).resume(opened.enter_context(closing(RunFolder(path).locked())), {})
            else:
                Training(job).start(path)
    except KeyboardInterrupt:
        if not stored_result(path):
            raise
        return True
    return False


def _score_of_the_better(job: Job, folder: Path, peak: Peak, seconds: float) -> dict[str, Any]:
    """The run goes back to its peak if that is clearly ahead, on other episodes than those which made it the peak."""
    last, best = (_score(job, each, seconds / 2) for each in (folder, peak.folder))
    lead = paired(best["returns"], last["returns"])[CURVE_EPISODES:]
    if len(lead) < 2 or lead.mean() <= 0 or not is_clear(lead):
        return last
    peak.restore()
    keys = {"eval.every": job.config.eval.every, "eval.episodes": CURVE_EPISODES, "stop.eval_return": peak.score}
    return best | {"peak": {"step": peak.step, "keys": keys}}


def _score(job: Job, folder: Path, seconds: float) -> dict[str, Any]:
    """The returns on as many of the periodic evaluations' seeds as there is time for, and what else they show."""
    config, policy, returns, steps = job.config, load(folder, trust=True), list[float](), 0
    seeds = episode_seeds(config.seed, _MOST_SCORED_EPISODES, final=False)
    assert job.splits is not None
    with globals_set_aside(config.seed), closing(job.splits.evaluation()) as env:
        evaluator = Evaluator(env, config.eval, seed=config.seed, steps=0, pulse=lambda _: None)
        started = time.perf_counter()
        for episode in evaluator.episodes(policy, seeds, seconds, least=2):
            returns.append(episode.total)
            steps += len(episode.rewards)
            if len(returns) > 1 and time.perf_counter() > started + seconds:
                break
        found = {"returns": returns, "episode_seconds": (time.perf_counter() - started) / len(returns)}
        actions = sample_play(policy, env, seconds / 8).actions if isinstance(config.env.grid.actions, list) else []
    return found | {"length": steps / len(returns), "actions": ranges_of(actions) if actions else None}


def _rounded(steps: float) -> int:
    """Down to two digits, so that the command that repeats the run reads well."""
    unit: int = 10 ** max(len(str(int(steps))) - 2, 0)
    return max(int(steps) // unit * unit, 20)


def _stop_if_asked(folder: Path, share: float, _evaluated: bool) -> None:
    if share and (folder.parent / STOP).exists():
        raise KeyboardInterrupt
