"""Wrappers that normalize by running statistics, which are neither shared with evaluation nor saved."""

import warnings

import gymnasium as gym
from gymnasium.wrappers.utils import RunningMeanStd


def running_statistics_problem(env: gym.Env) -> str | None:
    """Words about the first such wrapper, or None. One whose statistics are frozen is the same in every copy."""
    while isinstance(env, gym.Wrapper):
        has_statistics = any(isinstance(value, RunningMeanStd) for value in vars(env).values())
        if has_statistics and getattr(env, "update_running_mean", True):
            what = "rewards" if hasattr(env, "return_rms") else "observations"
            return (
                f"The wrapper {type(env).__name__} keeps running statistics. Each copy of the environment has its own"
                " and none are saved, so training, evaluation and tdlab eval would disagree. Remove the wrapper. With"
                f" agent.normalize_{what}=true, a deep agent normalizes by itself and saves the statistics."
            )
        env = env.env
    return None


def warn_of_running_statistics(env: gym.Env) -> None:
    """A new run refuses such a wrapper. A stored one still opens."""
    problem = running_statistics_problem(env)
    if problem:
        warnings.warn(problem, stacklevel=1)
