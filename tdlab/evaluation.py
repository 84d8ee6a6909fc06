"""Scoring a greedy policy, on an environment and seeds that training never touches."""

import inspect
import math
from types import SimpleNamespace
from typing import Any, NamedTuple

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


def with_masks(policy: Policy) -> Any:
    """A user's policy may know nothing of masks. Then it gets none."""
    parameters = inspect.signature(policy.act).parameters.values()
    if any(each.name == "mask" or each.kind is each.VAR_KEYWORD for each in parameters):
        return policy
    return SimpleNamespace(
        act=lambda observation, mask=None: policy.act(observation), q_values=lambda seen: policy.q_values(seen)
    )


def final_result(score: Score | None) -> dict[str, Any]:
    keys = {"eval_return": "mean", "eval_std": "std", "eval_episodes": "episodes", "eval_capped": "capped"}
    return {key: score and getattr(score, field) for key, field in keys.items()}


def evaluate(policy: Policy, env: gym.Env, seeds: list[int], max_episode_steps: int | None = None) -> Score:
    """One episode a seed, with undiscounted returns. The policy keeps to `info["action_mask"]`."""
    cap = max_episode_steps or (env.spec and env.spec.max_episode_steps) or DEFAULT_CAP
    act, returns, steps, capped = with_masks(policy).act, [], 0, 0
    for seed in seeds:
        observation, info = env.reset(seed=seed)
        total = 0.0
        for _step in range(cap):
            mask = info.get("action_mask")
            action = act(observation) if mask is None else act(observation, mask=mask)
            observation, reward, terminated, truncated, info = env.step(action)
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
