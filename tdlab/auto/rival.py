"""Scoring the candidates for a game. Soon all beat random play, so they play the first policy that the search got."""

import shutil
from contextlib import closing
from pathlib import Path

from tdlab.comparison.game_assessment import OPENING
from tdlab.comparison.matches import AsOpponent, Board
from tdlab.config.schema import DEFAULT_CAP
from tdlab.envs.global_random import globals_set_aside
from tdlab.envs.making import time_limit
from tdlab.evaluation.episodes import episode_seeds
from tdlab.job import Job
from tdlab.runs.folder import FINAL_POLICY, replacing
from tdlab.runs.policies import load

_RIVAL, _MOST_ROUNDS = "rival", 1_000
_OPENING = 2 * OPENING  # moves, so that many rounds differ


def returns_against_the_rival(job: Job, candidate: Path, seconds: float) -> list[float]:
    """The mean of both seats for each seed. The rival's folder lies beside the candidate's."""
    rival, config = candidate.parent / _RIVAL, job.config
    if not (rival / FINAL_POLICY).exists():
        rival.mkdir(exist_ok=True)
        with replacing(rival / FINAL_POLICY) as draft:
            shutil.copyfile(candidate / FINAL_POLICY, draft)
    assert job.splits is not None
    with globals_set_aside(config.seed), closing(job.splits.evaluation()) as env:
        board = Board(env, config.eval.max_episode_steps or time_limit(env) or DEFAULT_CAP)
        players = load(candidate, trust=True), [AsOpponent(load(rival, trust=True))]
        rounds = board.match(*players, episode_seeds(config.seed, _MOST_ROUNDS, final=False), seconds, _OPENING)
    return [(first.total + second.total) / 2 for first, second in rounds]
