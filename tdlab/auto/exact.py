"""Planning in the place of learning, where the environment has a model that can be trusted."""

from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tdlab.comparison.game_assessment import game_of
from tdlab.config.composing import compose_request
from tdlab.config.schema import StopConfig
from tdlab.envs.global_random import globals_set_aside
from tdlab.job import Job

if TYPE_CHECKING:
    from tabular import Game

_MOST_POSITIONS = 200_000  # of a game
_SHARE_FOR_BELIEFS = 0.5  # of the time


def planners_job(job: Job, seconds: float) -> Job | None:
    """None if there is no such model."""
    assert job.splits is not None
    config, envs = job.config, job.splits.training
    if envs.is_model:
        has_beliefs = hasattr(envs.model, "sensor")
        if has_beliefs and config.env.observe != "belief":
            return None
        arguments = ["agent=point_based", f"agent.time_limit={_SHARE_FOR_BELIEFS * seconds}"] if has_beliefs else []
    elif _has_true_model(job):
        arguments = []
    else:
        return None
    return with_planner(job, arguments)


def with_planner(job: Job, arguments: list[str]) -> Job:
    agent = compose_request([*(arguments or ["agent=solve"]), "preset=none"]).config().agent
    return job._replace(config=replace(job.config, agent=agent, stop=StopConfig(), guide=None), guide=None)


def small_game(job: Job, seconds: float) -> "Game | None":
    """The model of the job's game, if it has one or a search finds it in time."""
    assert job.splits is not None
    try:
        return game_of(job.splits.training, job.config.gamma, max_positions=_MOST_POSITIONS, seconds=seconds)
    except Exception:  # a candidate will report an error of the environment's own
        return None


def _has_true_model(job: Job) -> bool:
    """`Truth` steps the environment to check its table. A planner reads no masks, so its plan must keep to them."""
    assert job.splits is not None
    criterion: Any = job.config.criterion
    with globals_set_aside(0), closing(job.splits.training()) as env:
        if not hasattr(env.unwrapped, "P") and not hasattr(env.unwrapped, "mdp"):
            return False
        import tabular

        try:
            truth = tabular.Truth(env, job.config.gamma, criterion=criterion)
        except Exception:  # a user's `P` may be anything
            return False
    states = truth.counted.nonzero()[0]
    return bool(truth.masks[states, truth.optimum.policy[states]].all())
