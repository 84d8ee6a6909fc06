"""Scoring a greedy policy, on an environment and seeds that training never touches."""

import math
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dqn.spaces.actions import MASK, find_mask, mask_method
from tdlab.config.schema import DEFAULT_CAP
from tdlab.config.targets import takes
from tdlab.learner import Policy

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
    if takes(policy.act, "mask"):
        return policy
    return SimpleNamespace(
        act=lambda observation, mask=None: policy.act(observation), q_values=lambda seen: policy.q_values(seen)
    )


def final_result(score: Score | None) -> dict[str, Any]:
    keys = {"eval_return": "mean", "eval_std": "std", "eval_episodes": "episodes", "eval_capped": "capped"}
    return {key: score and getattr(score, field) for key, field in keys.items()}


def play(policy: Policy, env: gym.Env, seed: int, cap: int | None) -> Iterator[tuple[float, bool]]:
    """One greedy episode within the action masks: (reward, ended) of the reset, and then of each step."""
    act, horizon = with_masks(policy).act, getattr(policy, "horizon", None)
    everywhere = getattr(policy, "_masked", False)  # only a deep agent learns with masks from beyond `info`
    method = mask_method(env) if everywhere else None
    observation, info = env.reset(seed=seed)
    yield 0.0, False
    for step in range(cap or (env.spec and env.spec.max_episode_steps) or DEFAULT_CAP):
        mask = find_mask(observation, info, method) if everywhere else info.get(MASK)
        given = {} if mask is None else {"mask": mask}
        if horizon:
            given["step"] = min(step, horizon - 1)
        observation, reward, terminated, truncated, info = env.step(act(observation, **given))
        yield reward.item() if isinstance(reward, np.ndarray) else float(reward), terminated or truncated
        if terminated or truncated:
            return


def evaluate(policy: Policy, env: gym.Env, seeds: list[int], max_episode_steps: int | None = None) -> Score:
    """One episode a seed, with undiscounted returns."""
    returns, steps, capped = [], 0, 0
    for seed in seeds:
        rewards, ends = zip(*play(policy, env, seed, max_episode_steps), strict=True)
        total = sum(rewards)
        if not math.isfinite(total):
            raise FloatingPointError("A reward is NaN or infinite.")
        returns.append(total)
        steps, capped = steps + len(rewards) - 1, capped + (not ends[-1])
    return Score(float(np.mean(returns)), float(np.std(returns)), steps / len(seeds), len(seeds), capped)


class Evaluator(NamedTuple):
    """A run's own evaluation."""

    env: gym.Env
    seed: int
    max_episode_steps: int | None
    clips: Callable[[Policy, int], bytes] | None = None

    def score(self, policy: Policy, episodes: int, *, final: bool) -> Score:
        return evaluate(policy, self.env, episode_seeds(self.seed, episodes, final=final), self.max_episode_steps)

    def clip(self, policy: Policy) -> bytes | None:
        """A GIF of the first periodic episode."""
        return self.clips(policy, *episode_seeds(self.seed, 1, final=False)) if self.clips else None
