"""Scoring a greedy policy, on an environment and seeds that training never touches."""

import math
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from tdlab.learner import Policy

DEFAULT_CAP = 1_000  # steps, where an environment has no time limit: a greedy policy may never finish
# Branches of the run's seed, far from those that an agent spawns.
_PERIODIC_BRANCH, _FINAL_BRANCH = 1_000_001, 1_000_002


class Score(NamedTuple):
    mean: float
    std: float
    length: float
    episodes: int
    capped: int  # episodes that evaluation cut short


def episode_seeds(run_seed: int, episodes: int, *, final: bool) -> list[int]:
    """The periodic seeds pick the best policy, so the final score takes others."""
    branch = np.random.SeedSequence(run_seed, spawn_key=[_FINAL_BRANCH if final else _PERIODIC_BRANCH])
    return [int(word) >> 1 for word in branch.generate_state(episodes)]


def evaluate(policy: Policy, env: gym.Env, seeds: list[int], max_episode_steps: int | None = None) -> Score:
    """One episode a seed, with undiscounted returns."""
    cap = max_episode_steps or (env.spec and env.spec.max_episode_steps) or DEFAULT_CAP
    returns, steps, capped = [], 0, 0
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        total = 0.0
        for _step in range(cap):
            observation, reward, terminated, truncated, _ = env.step(policy.act(observation))
            total += reward.item() if isinstance(reward, np.ndarray) else float(reward)
            steps += 1
            if terminated or truncated:
                break
        else:
            capped += 1
        if not math.isfinite(total):
            raise FloatingPointError("A reward is NaN or infinite.")
        returns.append(total)
    return Score(float(np.mean(returns)), float(np.std(returns)), steps / len(seeds), len(seeds), capped)
