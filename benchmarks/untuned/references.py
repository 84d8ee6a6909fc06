"""The returns of optimal and of random play on the tasks that have no published threshold.

`python -m benchmarks.untuned.references` prints the figures that those tasks' thresholds were computed from.
"""

from collections import deque
from collections.abc import Callable
from statistics import fmean
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.ndimage import map_coordinates

from benchmarks.bench import print_table
from benchmarks.untuned.episodes import EPISODES, FIRST_SEED, mean_return
from benchmarks.untuned.models import GAMMA, Policy
from benchmarks.untuned.tasks import PUBLISHED, TASKS, Task

TORQUES = np.linspace(-2, 2, 5)
RANDOM_EPISODES = 300


def _policy(act: Callable[[Any], Any]) -> Policy:
    return SimpleNamespace(act=lambda observation, mask=None: act(observation))


def pendulum_policy(points: int = 121, sweeps: int = 300) -> Policy:
    """Value iteration on Pendulum's equations, with values interpolated over a grid of angles and speeds."""
    values = np.zeros((points, points))

    def q_values(angle: Any, speed: Any) -> Any:
        angle, speed = np.asarray(angle)[..., None], np.asarray(speed)[..., None]
        cost = angle**2 + 0.1 * speed**2 + 0.001 * TORQUES**2
        speed = np.clip(speed + 0.05 * (15 * np.sin(angle) + 3 * TORQUES), -8, 8)
        position = np.array([(angle + 0.05 * speed + np.pi) / (2 * np.pi) % 1, (speed + 8) / 16]) * (points - 1)
        return GAMMA * map_coordinates(values, position, order=1, mode="nearest") - cost

    grid = np.meshgrid(np.linspace(-np.pi, np.pi, points), np.linspace(-8, 8, points), indexing="ij")
    for _ in range(sweeps):
        values = q_values(*grid).max(axis=-1)
    return _policy(lambda seen: TORQUES[[q_values(np.arctan2(seen[1], seen[0]), seen[2]).argmax()]])


def searched_policy(env: gym.Env, actions: list[int]) -> Policy:
    """A memoryless policy that takes a shortest path to a positive reward, where only the start is random.

    An observation keeps the action that an earlier path gave it, since a partial view can hide which state it is of.
    """
    table: dict[bytes, int] = {}

    def replay(seed: int, plan: tuple[int, ...]) -> tuple[list[bytes], float, bool]:
        observations, reward, terminated = [env.reset(seed=seed)[0].tobytes()], 0.0, False
        for action in plan:
            observation, paid, terminated, _, _ = env.step(action)
            observations.append(observation.tobytes())
            reward = float(paid)
        return observations, reward, terminated

    def search(seed: int) -> None:
        first = env.reset(seed=seed)[0].tobytes()
        plans: deque[tuple[tuple[int, ...], bytes]] = deque([((), first)])
        visited = {first}
        while plans:
            plan, last = plans.popleft()
            for action in [table[last]] if last in table else actions:
                observations, reward, terminated = replay(seed, (*plan, action))
                if reward > 0:
                    table.update(zip(observations[:-1], (*plan, action), strict=True))
                    return
                if not terminated and observations[-1] not in visited:
                    visited.add(observations[-1])
                    plans.append(((*plan, action), observations[-1]))

    for seed in range(FIRST_SEED, FIRST_SEED + EPISODES):
        search(seed)
    return _policy(lambda observation: table[observation.tobytes()])


def random_policy(actions: Any) -> Policy:
    generator = np.random.default_rng(0)
    return _policy(lambda observation: actions[generator.integers(len(actions))])


def reference_returns(task: Task) -> tuple[float, float]:
    """Of the best policy and of random play."""
    env = gym.make(task.env_id, **task.scoring_kwargs)
    if task.name == "pendulum":
        return task.score(pendulum_policy()), mean_return(env, random_policy(TORQUES[:, None]), RANDOM_EPISODES)
    actions = list(range(gym.spaces.flatdim(env.action_space)))
    if task.name == "noisy_bandit":
        means = []
        for action in actions:
            env.reset()
            means.append(float(env.step(action)[1]))
        return max(means), fmean(means)
    return task.score(searched_policy(env, actions)), mean_return(env, random_policy(actions), RANDOM_EPISODES)


def _row(task: Task) -> list[str]:
    if task.model:
        returns = [task.model.optimum, task.model.random_play, task.model.best_constant]
        return [task.name, *(f"{value:.6g}" for value in returns)]
    return [task.name, *(f"{value:.4g}" for value in reference_returns(task)), ""]


def main() -> None:
    rows = (_row(task) for task in TASKS if task.source != PUBLISHED)
    print_table(["task", "optimum", "random play", "best constant action"], rows)


if __name__ == "__main__":
    main()
