"""The memory that a full Atari replay buffer takes, at its peak, when no two frames are alike."""

import argparse
import resource
import sys
from typing import Any

import gymnasium as gym
import numpy as np

import dqn
from benchmarks.bench import print_table

EPISODE_STEPS = 800  # about as short as Pong's are


class Counter(gym.Env):
    """Shows the count of its frames."""

    observation_space, action_space = gym.spaces.Box(0, 255, (84, 84), np.uint8), gym.spaces.Discrete(6)
    shown = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.step(0)[0], {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.shown += 1
        return np.full(84 * 21, self.shown, np.int32).view(np.uint8).reshape(84, 84), 0.0, False, False, {}


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--capacity", type=int, default=1_000_000)
    capacity = parser.parse_args().capacity
    env = gym.wrappers.FrameStackObservation(gym.wrappers.TimeLimit(Counter(), EPISODE_STEPS), 4)
    steps, agent_class, before = capacity * 11 // 10, dqn.DQN, peak_bytes()
    collecting: dict[str, Any] = {"learning_starts": 2 * steps, "epsilon": dqn.Schedule(1, 1), "n_step": 3}
    collecting |= {"cut_traces": False, "exploration_repeat": 1}
    agent = agent_class(env, steps=steps, replay=dqn.Replay("prioritized", capacity), **collecting)
    agent.advance(steps)
    added = peak_bytes() - before
    row = f"{capacity:,}", f"{steps:,}", f"{added / 1e9:.2f}", f"{added / capacity:,.0f}", f"{before / 1e9:.2f}"
    print_table(["capacity", "steps", "GB of the agent", "bytes a transition", "GB of Python and torch"], [row])


if __name__ == "__main__":
    main()
