"""Scoring a greedy policy, on an environment and seeds that training never touches."""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from itertools import chain, islice
from types import SimpleNamespace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import MASK, find_mask, mask_method
from tdlab.config.schema import DEFAULT_CAP
from tdlab.config.targets import takes
from tdlab.learner import Policy

# Branches of the run's seed, far from those that an agent spawns.
_PERIODIC_BRANCH, _FINAL_BRANCH = 1_000_001, 1_000_002
_MOST_KEPT_EPISODES = 200  # of the final evaluation, for the diagnosis


class Episode(NamedTuple):
    seed: int
    total: float
    rewards: NDArray[np.float64]
    terminated: bool
    capped: bool  # evaluation cut it short
    first_observation: Any
    first_mask: Any
    last_observation: Any


class Score(NamedTuple):
    mean: float
    std: float
    length: float
    episodes: int
    capped: int  # episodes that evaluation cut short


def episode_seeds(run_seed: int, episodes: int, *, final: bool) -> list[int]:
    """The seeds of evaluation episodes. The periodic ones select the best policy, so the final ones are held out."""
    branch = np.random.SeedSequence(run_seed, spawn_key=[_FINAL_BRANCH if final else _PERIODIC_BRANCH])
    return [int(word) >> 1 for word in branch.generate_state(episodes)]


def with_masks(policy: Policy) -> Any:
    """The policy with an `act` that takes a mask. A user's policy that takes none is not given it."""
    if takes(policy.act, "mask"):
        return policy
    return SimpleNamespace(
        act=lambda observation, mask=None: policy.act(observation), q_values=lambda seen: policy.q_values(seen)
    )


def final_result(score: Score | None) -> dict[str, Any]:
    keys = {"eval_return": "mean", "eval_std": "std", "eval_episodes": "episodes", "eval_capped": "capped"}
    return {key: score and getattr(score, field) for key, field in keys.items()}


def episode_cap(env: gym.Env, max_episode_steps: int | None) -> int:
    return max_episode_steps or (env.spec and env.spec.max_episode_steps) or DEFAULT_CAP


def play(policy: Policy, env: gym.Env, seed: int, cap: int | None) -> Iterator[tuple[Any, Any, float, bool, bool]]:
    """One greedy episode within the action masks.

    Gives (observation, mask, reward, terminated, truncated) after the reset, and then after each step.
    """
    act, horizon = with_masks(policy).act, getattr(policy, "horizon", None)
    # A policy that says that it did not learn with masks from beyond `info` gets only those in `info`.
    everywhere = getattr(policy, "masked", getattr(policy, "_masked", True))
    method = mask_method(env) if everywhere else None
    observation, info = env.reset(seed=seed)
    reward, terminated, truncated = 0.0, False, False
    for step in range(episode_cap(env, cap)):
        mask = find_mask(observation, info, method) if everywhere else info.get(MASK)
        yield observation, mask, reward, False, False
        given = {} if mask is None else {"mask": mask}
        if horizon:
            given["step"] = min(step, horizon - 1)
        observation, paid, terminated, truncated, info = env.step(act(observation, **given))
        reward = paid.item() if isinstance(paid, np.ndarray) else float(paid)
        if terminated or truncated:
            break
    yield observation, None, reward, terminated, truncated


def play_episode(policy: Policy, env: gym.Env, seed: int, cap: int | None) -> Episode:
    steps, rewards = play(policy, env, seed, cap), []
    first_observation, first_mask = deepcopy(next(steps)[:2])  # an environment may reuse its arrays
    for step in steps:
        rewards.append(step[2])
    total = sum(rewards)
    if not math.isfinite(total):
        raise FloatingPointError("A reward is NaN or infinite.")
    last_observation, _, _, terminated, truncated = step
    ending = bool(terminated), not (terminated or truncated)
    observed = first_observation, first_mask, deepcopy(last_observation)
    return Episode(seed, total, np.array(rewards, float), *ending, *observed)


def evaluate(policy: Policy, env: gym.Env, seeds: list[int], max_episode_steps: int | None = None) -> Score:
    """One episode for each seed, with undiscounted returns."""
    return _score_of(play_episode(policy, env, seed, max_episode_steps) for seed in seeds)


def _score_of(episodes: Iterable[Episode]) -> Score:
    returns, steps, capped = [], 0, 0
    for episode in episodes:
        returns.append(episode.total)
        steps += len(episode.rewards)
        capped += episode.capped
    return Score(float(np.mean(returns)), float(np.std(returns)), steps / len(returns), len(returns), capped)


class Evaluator(NamedTuple):
    """A run's own evaluation."""

    env: gym.Env
    seed: int
    max_episode_steps: int | None
    clips: Callable[[Policy, int], bytes] | None = None

    def periodic(self, policy: Policy, episodes: int) -> Score:
        return evaluate(policy, self.env, episode_seeds(self.seed, episodes, final=False), self.max_episode_steps)

    def final(self, policy: Policy, episodes: int) -> tuple[Score, list[Episode]]:
        """The score on held-out seeds, and the first of its episodes."""
        seeds = episode_seeds(self.seed, episodes, final=True)
        played = (play_episode(policy, self.env, seed, self.max_episode_steps) for seed in seeds)
        kept = list(islice(played, _MOST_KEPT_EPISODES))
        return _score_of(chain(kept, played)), kept

    def clip(self, policy: Policy) -> bytes | None:
        """A GIF of the first periodic episode."""
        return self.clips(policy, *episode_seeds(self.seed, 1, final=False)) if self.clips else None
