"""A task with goals, whose reward random play never finds, learned with hindsight replay."""

from typing import Any

import gymnasium as gym
import numpy as np

import tdlab


class Dials(gym.Env[Any, Any]):
    """Turn one of six dials a notch up or down, until each shows the number that is asked for."""

    numbers = gym.spaces.Box(0, 9, (6,), np.int64)
    observation_space = gym.spaces.Dict(observation=numbers, achieved_goal=numbers, desired_goal=numbers)
    action_space = gym.spaces.Discrete(12)

    def compute_reward(self, achieved_goal: Any, desired_goal: Any, info: Any) -> Any:
        return (achieved_goal == desired_goal).all(axis=-1) - 1.0

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.dials, self.goal = self.np_random.integers(10, size=(2, 6))
        return self.observe(), {}

    def step(self, action: Any) -> Any:
        dial, up = divmod(action, 2)
        self.dials[dial] = np.clip(self.dials[dial] + (1 if up else -1), 0, 9)
        reward = self.compute_reward(self.dials, self.goal, {})
        return self.observe(), reward, reward == 0, False, {}

    def observe(self) -> dict[str, Any]:
        return {"observation": self.dials.copy(), "achieved_goal": self.dials.copy(), "desired_goal": self.goal.copy()}


def main() -> None:
    run = tdlab.train(Dials, agent="her", steps=60_000, config={"env.max_episode_steps": 50})
    print(f"The policy reaches {run.result['eval_success_rate']:.0%} of its goals.")


if __name__ == "__main__":
    main()
