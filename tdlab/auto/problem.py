"""What a problem is like, from its spaces and a little play. Its name is never looked at."""

import math
from contextlib import closing, suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import dqn
from dqn.spaces.actions import describe_actions
from dqn.spaces.goals import has_goals
from dqn.spaces.observations import Description, describe_observations, encode, feature_count, images_in, number_flags
from dqn.spaces.set_reading import describe
from tdlab.auto.grids import Ranges, bounds_of, ranges_of
from tdlab.auto.memory import history_helps
from tdlab.auto.sampling import Sample, sample_play
from tdlab.console.words import counted
from tdlab.diagnosis.baselines import Actions, RandomPolicy
from tdlab.envs.factory import EnvFactory
from tdlab.envs.global_random import globals_set_aside
from tdlab.envs.splits import Splits
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import Step
from tdlab.heuristics.heuristic import Heuristic
from tdlab.heuristics.player import Player

_MOST_PROBED_FEATURES = 200
_LEAST_ROWS = 3
_RARE = 0.01  # gains for each episode


class Problem(NamedTuple):
    """Its fields are plain values, so that a resumed search reads the problem as it did."""

    features: int | None  # of a flat observation, or None if it can't be one
    has_images: bool
    rows: int  # that agent=deepsets can read, or 0
    table_size: int | None  # the states, if the observation is only categories
    entries: int  # of an action
    continuous_entries: int
    combinations: float  # of the entries that are not continuous
    bounds: Ranges | None  # of the entries, if they are quantities
    baseline_actions: Ranges | None
    is_masked: bool
    episode_length: float  # of random play or the baseline's, whichever is longer
    terminates: bool
    is_truncated: bool
    pays_at_the_end: bool
    is_silent: bool  # random play hardly ever gained, and otherwise saw at most two different rewards
    history_helps: bool
    step_seconds: float
    can_be_copied: bool
    has_goals: bool = False  # that hindsight can relabel

    def in_words(self) -> str:
        seen = "images" if self.has_images else counted(self.features or 0, "feature")
        words = ["a set of rows" if self.features is None else seen + ", which hold a set of rows" * bool(self.rows)]
        if self.entries > 1 or self.continuous_entries:
            words.append(f"actions of {self.entries:,} entries, {self.continuous_entries or 'none'} of them continuous")
        else:
            words.append(f"{self.combinations:,.0f} actions")
        words += (
            ["goals"] * self.has_goals
            + ["masks"] * self.is_masked
            + ["earlier observations help to predict"] * self.history_helps
        )
        ending = "end" if self.terminates else "are cut short"
        words.append(f"episodes {ending} after about {self.episode_length:,.0f} steps")
        return "; ".join([*words, f"{1e6 * self.step_seconds:,.0f} µs a step"])


def read_problem(splits: Splits, heuristic: Heuristic | None, seconds: float) -> Problem:
    """`heuristic` is the baseline or the guide, whose episodes may be more like a good policy's than random ones."""
    envs, ruled = splits.training, Sample([], 0.0)
    with globals_set_aside(envs.seed), closing(envs()) as env:
        try:
            actions = describe_actions(env.action_space, 2, factored=True)
            finer = describe_actions(env.action_space, 3, factored=True)
            flat, rows = _observations(env, actions)
        except dqn.SettingError as error:
            raise TdlabError(str(error)) from error
        at_random = RandomPolicy(Actions(env.action_space, None, factored=True), np.random.default_rng(0))
        random, spaces = sample_play(at_random, env, seconds / 2), (env.observation_space, env.action_space)
        goals = has_goals(env) and envs.config.frame_stack == 1
    if heuristic:
        with globals_set_aside(envs.seed), closing(envs.with_keys(**heuristic.view)()) as env:
            ruled = sample_play(Player(heuristic.another(), env, envs.action_grid), env, seconds / 2)
    if rows and not all(_has_spaces(each, spaces) for each in splits[1:] if each is not envs):
        flat = None  # only a set's policy acts on other numbers of rows
    sizes = [list(map(len, each["axes"])) if "axes" in each else [each["n"]] for each in (actions, finer)]
    whole = [coarse for coarse, fine in zip(*sizes, strict=True) if coarse == fine]
    steps, has_images = random.steps + ruled.steps, bool(flat and images_in(flat))
    is_probed = flat and not has_images and not rows and feature_count(flat) <= _MOST_PROBED_FEATURES
    is_masked = any(episode[0][0].mask is not None for episode in random.episodes)
    bounds = None if is_masked else bounds_of(spaces[1])
    return Problem(
        features=None if flat is None else feature_count(flat),
        has_images=has_images,
        rows=rows,
        table_size=_table_size(flat) if flat and not has_images and not any(number_flags(flat)) else None,
        entries=len(sizes[0]),
        continuous_entries=len(sizes[0]) - len(whole),
        combinations=math.prod(map(float, whole)) if len(whole) < 50 else 1e30,
        bounds=bounds,
        baseline_actions=ranges_of(ruled.actions) if bounds and ruled.actions else None,
        is_masked=is_masked,
        episode_length=max(random.episode_length, ruled.episode_length),
        terminates=any(step.terminated for step in steps),
        is_truncated=any(step.truncated for step in steps),
        pays_at_the_end=_pays_at_the_end((ruled if ruled.episodes else random).steps),
        is_silent=_is_silent(random),
        history_helps=bool(flat and is_probed and _history_helps(flat, random.episodes)),
        step_seconds=random.step_seconds,
        can_be_copied=not envs.is_single,
        has_goals=goals,
    )


def _is_silent(random: Sample) -> bool:
    rewards = [step.reward for step in random.steps]
    is_rare = sum(reward > 0 for reward in rewards) <= _RARE * len(random.episodes)
    return is_rare and len({reward for reward in rewards if reward <= 0}) <= 2


def _pays_at_the_end(steps: list[Step]) -> bool:
    last = sum(abs(step.reward) for step in steps if step.truncated or (step.terminated and step.reward > 0))
    return last > sum(abs(step.reward) for step in steps) / 2


def _observations(env: gym.Env, actions: Description) -> tuple[Description | None, int]:
    """Their flat description if they have one, and the rows of the set that they hold, if any."""
    rows = None
    with suppress(dqn.SettingError):
        rows = describe(env.observation_space, actions, dqn.Rows(as_set=True))["set"]
    try:
        flat = describe_observations(env.observation_space)
    except dqn.SettingError:
        if rows is None:
            raise
        return None, int(rows["capacity"])
    is_one_vector = rows and not rows["context"] and len(rows["columns"]) == 1 and not rows["columns"][0].get("shape")
    count = rows["capacity"] if rows and not is_one_vector and not images_in(flat) else 0
    return flat, count if count >= _LEAST_ROWS else 0


def _has_spaces(envs: EnvFactory, spaces: tuple[gym.Space, gym.Space]) -> bool:
    with globals_set_aside(0), closing(envs()) as env:
        return bool(env.action_space == spaces[1] and env.observation_space.shape == spaces[0].shape)


def _table_size(observations: Description) -> int:
    if observations["type"] == "parts":
        return math.prod(map(_table_size, observations["parts"]))
    return math.prod(np.ravel(observations["n"]).tolist())


def _history_helps(observations: Description, episodes: list[list[tuple[Step, Any]]]) -> bool:
    with suppress(ValueError, TypeError, FloatingPointError):  # a candidate will say what is wrong with them
        tables = [
            (
                np.array([encode(observations, step.observation, np.float64) for step, _ in episode]),
                np.array([np.ravel(action) for _, action in episode[1:]], float),
                np.array([step.reward for step, _ in episode[1:]]),
            )
            for episode in episodes
        ]
        return history_helps(tables)
    return False
