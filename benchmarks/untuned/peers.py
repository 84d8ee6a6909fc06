"""Stable-Baselines3's DQN and PPO at their own defaults, with the least wrapping that lets them run.

`python -m benchmarks.untuned.peers PEER TASK SEED STEPS FOLDER` is a peer's whole command.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers

from benchmarks.untuned.tasks import TASKS, Task

PEERS = {"sb3_dqn": "DQN", "sb3_ppo": "PPO"}
_MODEL = "model.zip"


def _algorithm(peer: str) -> Any:
    import stable_baselines3

    return getattr(stable_baselines3, PEERS[peer])


def _action_grid(peer: str, task: Task, space: Any) -> Any:
    """DQN gets the grid that tdlab gets. PPO takes continuous actions as they are."""
    if peer == "sb3_dqn" and task.action_grid:
        return np.linspace(space.low, space.high, task.action_grid, dtype=space.dtype)
    return None


@dataclass(frozen=True)
class PeerPolicy:
    """Deterministic, and in the task's own spaces. Neither peer reads action masks."""

    model: Any
    observation_space: gym.Space
    grid: Any

    def act(self, observation: Any, *, mask: Any = None) -> Any:
        if isinstance(self.observation_space, spaces.Tuple):
            observation = spaces.flatten(self.observation_space, observation)
        action = self.model.predict(observation, deterministic=True)[0]
        if self.grid is not None:
            return self.grid[action]
        return action if action.ndim else int(action)


def load_peer(peer: str, task: Task, folder: Path) -> PeerPolicy:
    env = task.make()
    model = _algorithm(peer).load(folder / _MODEL, device="cpu")
    return PeerPolicy(model, env.observation_space, _action_grid(peer, task, env.action_space))


def train_peer(peer: str, task: Task, seed: int, steps: int, folder: Path) -> None:
    env = task.make()
    if isinstance(env.observation_space, spaces.Tuple):
        env = wrappers.FlattenObservation(env)
    grid = _action_grid(peer, task, env.action_space)
    if grid is not None:
        env = wrappers.TransformAction(env, lambda action: grid[action], spaces.Discrete(len(grid)))
    network = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
    model = _algorithm(peer)(network, env, seed=seed, device="cpu").learn(steps)
    model.save(folder / _MODEL)
    (folder / "result.json").write_text(json.dumps({"steps": model.num_timesteps}))


def main() -> None:
    peer, name, seed, steps, folder = sys.argv[1:]
    train_peer(peer, next(task for task in TASKS if task.name == name), int(seed), int(steps), Path(folder))


if __name__ == "__main__":
    main()
