"""`tdlab collect`."""

import argparse
import os
import tempfile
from pathlib import Path
from statistics import fmean

import gymnasium as gym
import numpy as np

from tabular.logs.sources.minari import storage_class
from tdlab.commands.opened import OpenedRun
from tdlab.config.checks import setting_errors
from tdlab.config.schema import DEFAULT_CAP
from tdlab.console.screen import Screen
from tdlab.data.matching import Terms
from tdlab.data.minari_writing import dataset_id, write_minari
from tdlab.data.reading import reading_errors
from tdlab.data.writing import SUFFIXES, Recorded, feature_names, write_log
from tdlab.envs.making import time_limit
from tdlab.errors import TdlabError
from tdlab.evaluation.exploring import Exploring
from tdlab.evaluation.off_policy.choices import refuse_factored
from tdlab.runs.target import writing

_BRANCH = 1_000_004  # of the seed, apart from training and evaluation
_EPISODES = 100


def run(arguments: argparse.Namespace) -> None:
    path, screen = arguments.out or arguments.run / "log.csv", Screen(None)
    suffix = path.suffix.lower()
    if suffix and suffix not in SUFFIXES:
        raise TdlabError(
            f"--out must end in {', '.join(SUFFIXES)}, or for Minari be a folder with no suffix, not {path}."
        )
    if os.path.lexists(path) and not (arguments.force and suffix):
        raise TdlabError(
            f"{path} exists already. Choose another name with --out{', or add --force' if suffix else ''}."
        )
    opened = OpenedRun(arguments)
    refuse_factored(opened.policy)
    with opened.envs() as env, screen.progress():
        with setting_errors():
            terms = Terms.of(env, opened.envs.action_grid)
            feature_names(terms.observations)
        if suffix:
            with writing(path) as draft:
                episodes = _play(opened, env, terms, arguments, screen)
                write_log(draft, suffix, episodes, terms.observations)
        else:
            with reading_errors():
                storage_class()
            episodes = _play(opened, env, terms, arguments, screen)
            _write_folder(path, env, episodes)
    rows = {
        "transitions": f"{sum(len(episode.rewards) for episode in episodes):,}",
        "episodes": f"{len(episodes):,}, at epsilon {arguments.epsilon:g}",
        "mean return": f"{fmean(sum(episode.rewards) for episode in episodes):.6g}",
    }
    screen.section(f"Wrote {path}", rows)


def _play(
    opened: OpenedRun, env: gym.Env, terms: Terms, arguments: argparse.Namespace, screen: Screen
) -> list[Recorded]:
    rng = np.random.default_rng(np.random.SeedSequence(opened.seed, spawn_key=[_BRANCH]))
    policy, episodes, steps = Exploring(opened.policy, terms.actions, arguments.epsilon, rng), list[Recorded](), 0
    cap = opened.cap or time_limit(env) or opened.scored_cap or DEFAULT_CAP
    most_episodes = arguments.episodes or (np.inf if arguments.steps else _EPISODES)
    most_steps = arguments.steps or np.inf
    while len(episodes) < most_episodes and steps < most_steps:
        episodes.append(policy.episode(env, int(rng.integers(2**31)), int(min(cap, most_steps - steps))))
        steps += len(episodes[-1].rewards)
        screen.pulse(f"{len(episodes):,} episodes, {steps:,} steps")
    return episodes


def _write_folder(path: Path, env: gym.Env, episodes: list[Recorded]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".draft") as parent:
            draft = Path(parent, path.name)
            draft.mkdir()
            write_minari(draft, dataset_id(path), env, episodes)
            draft.rename(path)
    except OSError as error:
        raise TdlabError(f"Can't write {path}: {error.strerror or error}. Choose another place with --out.") from error
