"""Logs of random, mediocre and mixed play, as D4RL's arrays. They are written here, and not by `tdlab collect`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import dqn
from benchmarks.untuned.tasks import TASKS, Task

REPORTED = ("cartpole", "lunarlander", "admission", "inventory")
TUNED_ON = ("acrobot", "autoscaling", "maintenance", "pricing", "mountaincar_sensors")
KINDS = ("random", "mediocre", "mixed")
ROWS, EPSILON = 50_000, 0.1
_TRAINING_STEPS, _EPISODES_OF_A_SNAPSHOT = 100_000, 10
_KEYS = ("observations", "actions", "rewards", "next_observations", "terminals", "timeouts", "action_probability")
BY_NAME = {task.name: task for task in TASKS}


class OnFlatObservations:
    """A function of flat float32 vectors, as a policy for the task's own observations."""

    def __init__(self, task: Task, choose: Any) -> None:
        self._space, self._choose = task.make().observation_space, choose

    def act(self, observation: Any, *, mask: Any = None) -> int:
        return int(self._choose(np.asarray(gym.spaces.flatten(self._space, observation), np.float32)))


def log_path(folder: Path, task: Task, kind: str, seed: int) -> Path:
    """A mixed log has equal numbers of rows from random play, the mediocre policy and a trained one."""
    path = folder / f"{task.name}-{kind}-{seed}.npz"
    if not path.exists():
        mediocre, trained = _logging_policies(folder, task)
        policies: Any = {"random": [None], "mediocre": [mediocre], "mixed": [None, mediocre, trained]}[kind]
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        rows = [row for policy in policies for row in played_rows(task, policy, ROWS // len(policies), rng)]
        np.savez(path, **as_arrays(rows))
    return path


def as_arrays(rows: Iterable[tuple[Any, ...]]) -> dict[str, Any]:
    return dict(zip(_KEYS, map(np.array, zip(*rows, strict=True)), strict=True))


def logged_return(path: Path) -> float:
    """The mean undiscounted return of the log's episodes."""
    with np.load(path) as log:
        return float(log["rewards"].sum() / (log["terminals"] | log["timeouts"]).sum())


def _logging_policies(folder: Path, task: Task) -> tuple[dqn.Policy, dqn.Policy]:
    """Of one run of the default agent: the snapshot nearest to halfway from random play to the end, and the last."""
    paths = [folder / f"{task.name}-{name}.safetensors" for name in ("mediocre", "trained")]
    if not all(path.exists() for path in paths):
        agent, snapshots = dqn.DQN(task.make(), steps=_TRAINING_STEPS, seed=100), []
        agent.advance(1_000)
        while agent.steps < _TRAINING_STEPS:
            agent.advance(min(max(agent.steps // 10, 100), _TRAINING_STEPS - agent.steps))
            snapshots.append((task.score(agent.policy(), _EPISODES_OF_A_SNAPSHOT), agent.policy()))
        rows = list(played_rows(task, None, 5_000, np.random.default_rng(0)))
        random = sum(row[2] for row in rows) / sum(row[4] or row[5] for row in rows)
        halfway = (random + snapshots[-1][0]) / 2
        min(snapshots, key=lambda snapshot: abs(snapshot[0] - halfway))[1].save(paths[0])
        snapshots[-1][1].save(paths[1])
    return dqn.Policy.load(paths[0]), dqn.Policy.load(paths[1])


def played_rows(
    task: Task, policy: Any, least: int, rng: np.random.Generator, epsilon: float = EPSILON
) -> Iterator[tuple[Any, ...]]:
    """Whole ε-greedy episodes, until there are `least` rows. With no policy, they are uniformly random."""
    env, epsilon, count = task.make(), epsilon if policy else 1.0, 0
    actions = gym.spaces.flatdim(env.action_space)

    def flat(observation: Any) -> Any:
        return np.asarray(gym.spaces.flatten(env.observation_space, observation), np.float32)

    while count < least:
        (observation, _), ended = env.reset(seed=int(rng.integers(2**20))), False
        while not ended:
            greedy = policy.act(observation) if policy else 0
            action = int(rng.integers(actions)) if rng.random() < epsilon else greedy
            following, reward, terminated, truncated, _ = env.step(action)
            probability = epsilon / actions + (1 - epsilon) * (action == greedy)
            cut_short = bool(truncated and not terminated)
            yield flat(observation), action, float(reward), flat(following), bool(terminated), cut_short, probability
            observation, ended, count = following, terminated or truncated, count + 1
