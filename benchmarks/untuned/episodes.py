"""Sampled returns, for the tasks that have no model."""

from statistics import fmean

import gymnasium as gym

from benchmarks.untuned.models import Policy, time_limit

EPISODES = 100
FIRST_SEED = 7_000_000  # far from the seeds of training


def episode_return(env: gym.Env, policy: Policy, seed: int) -> float:
    observation, info = env.reset(seed=seed)
    total = 0.0
    if hasattr(policy, "reset"):
        policy.reset()
    for _ in range(time_limit(env)):
        action = policy.act(observation, mask=info.get("action_mask"))
        observation, reward, terminated, truncated, info = env.step(action)
        total += float(reward)
        if terminated or truncated:
            break
    return total


def mean_return(env: gym.Env, policy: Policy, episodes: int = EPISODES) -> float:
    """Every policy meets the same seeds."""
    return fmean(episode_return(env, policy, FIRST_SEED + episode) for episode in range(episodes))
