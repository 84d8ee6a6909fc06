"""Reading an environment's goal interface for hindsight, and trying it before the run."""

from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.acting.async_collector import AsyncCollector
from dqn.acting.collector import Collector
from dqn.acting.recorder import Recorder
from dqn.errors import SettingError
from dqn.replay.goal_task import GoalTask, OnGoals, refusal
from dqn.settings import Hindsight
from dqn.spaces.actions import action_decoder, allowed_by, find_mask, mask_method, one_among
from dqn.spaces.goals import ACHIEVED, DESIRED, GoalColumns, has_goals, owned_by

_TRIED_EPISODES = 3


def read_goals(source: Recorder, settings: Hindsight) -> tuple[GoalColumns, GoalTask]:
    """From here on, the source scales a desired goal as it does an achieved one, which may take its place."""
    if not isinstance(source, Collector | AsyncCollector) or isinstance(source.envs, gym.vector.VectorEnv):
        raise SettingError(
            "Hindsight asks an environment's compute_reward, so it needs separate copies that the agent steps itself,"
            " and no vector environment, log or loop of your own."
        )
    env: Any = source.envs.example()
    if not has_goals(env):
        raise SettingError(
            f"Hindsight needs Gymnasium-Robotics' goal interface: a Dict observation with {ACHIEVED} and {DESIRED},"
            " and a method compute_reward(achieved_goal, desired_goal, info). Add those, or use agent=dqn."
        )
    owner, compute_reward = owned_by(env, "compute_reward")
    if owner.observation_space != env.observation_space and any(
        key not in getattr(owner.observation_space, "spaces", ())
        or owner.observation_space[key] != env.observation_space[key]
        for key in (ACHIEVED, DESIRED)
    ):
        raise SettingError(
            "A wrapper or env.frame_stack changes the goals, so compute_reward would misread them. Leave the goals as"
            " they are, or give that wrapper a compute_reward of its own."
        )
    layer = env
    while layer is not owner:
        if isinstance(layer, gym.RewardWrapper | gym.wrappers.NormalizeReward):
            raise SettingError(
                f"{type(layer).__name__} changes the rewards, so compute_reward would give other goals the wrong ones."
                " Leave it out, since the agent scales rewards itself, or give it a compute_reward of its own."
            )
        layer = layer.env
    columns = GoalColumns(source.encoder.observations, env.observation_space)
    if source.encoder.normalizer:
        source.encoder.normalizer.scale_alike(columns.desired, columns.achieved)
    examples = _examples(env, source)
    try:
        reward = OnGoals(compute_reward, *examples)
    except Exception as error:
        raise refusal("compute_reward", error) from error
    says_ends, compute_terminated = None, owned_by(env, "compute_terminated")[1]
    try:
        with suppress(NotImplementedError):  # as that of Gymnasium-Robotics' base class
            says_ends = OnGoals(compute_terminated, *examples) if callable(compute_terminated) else None
    except Exception as error:
        raise refusal("compute_terminated", error) from error
    return columns, GoalTask(reward, says_ends, settings.goal_ends, *examples[1:])


def _examples(env: gym.Env, source: Recorder) -> tuple[dict[str, Any], NDArray, NDArray]:
    """The `info` of a real step, and pairs of an achieved and a desired goal, of which some are reached."""
    achieved, desired, actions = [], [], source.actions
    for seed in range(_TRIED_EPISODES):
        observation, info = env.reset(seed=seed)
        goal = np.array(observation[DESIRED])
        achieved += [np.array(observation[ACHIEVED]), goal]
        desired += [goal, goal]
    mask = find_mask(observation, info, mask_method(env)) if source.encoder.mask_size else None
    legal = np.arange(actions["n"]) if mask is None else np.flatnonzero(allowed_by(actions, mask))
    info = env.step(action_decoder(actions)(one_among(actions, legal, lambda _: 0)))[4]
    if len(achieved) in np.shape(goal):  # or a function for one pair could pass for one that takes many
        achieved, desired = achieved[1:], desired[1:]
    return dict(info), np.array(achieved), np.array(desired)
