"""A compiled environment behind Gymnasium's two interfaces: one copy, and a vector of them."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from dqn.compiled.simulation import Simulation
from dqn.compiled.stepping import FIRST, REACHED, RESET, STEP, STEP_AND_RESET
from dqn.spaces.actions import MASK


class SingleCompiledEnv(gym.Env):
    """The user's functions draw from `np_random`, as the methods of a Python environment would."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, task = simulation, simulation.task
        self.observation_space, self.action_space = deepcopy((task.observation_space, task.action_space))
        self.metadata = {
            "render_modes": [],
            "compiled": True,
            "name": f"compiled {task.step.__module__}.{task.step.__name__}",
        }
        self._has_started = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._has_started = True
        return self._run(RESET, FIRST)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._has_started:
            raise gym.error.ResetNeeded("Call reset before step.")
        copies = self._simulation.copies
        copies.actions[0] = action.ravel() if isinstance(action, np.ndarray) else action
        observation, info = self._run(STEP, REACHED)
        reward, _, terminated, *_ = copies.outcomes.item(0)
        return observation, reward, terminated, False, info

    def _run(self, command: int, which: int) -> tuple[Any, dict[str, Any]]:
        simulation, copies, space = self._simulation, self._simulation.copies, self._simulation.task.observation_space
        simulation.draw_from(self.np_random)
        simulation.run(command)
        observation = copies.observations[which, 0].astype(space.dtype).reshape(space.shape)
        info = {MASK: _flags(copies.masks[which, 0])} if copies.masks.size else {}
        return observation[()] if isinstance(space, gym.spaces.Discrete) else observation, info

    def native_form(self, count: int, limit: int | None, threads: int) -> "CompiledVectorEnv":
        """`count` copies with the same parameters. They take one thread."""
        return CompiledVectorEnv(Simulation(self._simulation.task, count, limit))


class CompiledVectorEnv(gym.vector.VectorEnv):
    """All its state is in `simulation`, so a kernel that steps that leaves this in step with it."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.num_envs, task = simulation, simulation.count, simulation.task
        self.single_observation_space, self.single_action_space = deepcopy((task.observation_space, task.action_space))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "compiled": True}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self.simulation.draw_from(gym.utils.seeding.np_random(seed)[0])
        self.simulation.run(RESET)
        return self.answer()[::4]

    def step(self, actions: Any) -> tuple[Any, NDArray, NDArray, NDArray, dict[str, Any]]:
        taken = self.simulation.copies.actions
        taken[...] = np.reshape(actions, taken.shape)
        self.simulation.run(STEP_AND_RESET)
        return self.answer()

    def answer(self) -> tuple[Any, NDArray, NDArray, NDArray, dict[str, Any]]:
        """What the latest step returned."""
        copies, space = self.simulation.copies, self.simulation.task.observation_space
        rewards, terminated, truncated = (
            copies.outcomes[name].copy() for name in ("reward", "terminated", "truncated")
        )
        now = np.where(copies.outcomes["restarted"], FIRST, REACHED), np.arange(self.num_envs)
        observations = copies.observations.astype(space.dtype).reshape(2, self.num_envs, *space.shape)
        ended, has_masks = terminated | truncated, copies.masks.size > 0
        info: dict[str, Any] = {MASK: _flags(copies.masks[now]), f"_{MASK}": np.ones_like(ended)} if has_masks else {}
        if ended.any():
            last = np.full(self.num_envs, None)
            for copy in np.flatnonzero(ended).tolist():
                last[copy] = observations[REACHED, copy]
            masks = {MASK: _flags(copies.masks[REACHED]), f"_{MASK}": ended.copy()} if has_masks else {}
            info |= {"final_obs": last, "_final_obs": ended, "final_info": masks, "_final_info": ended.copy()}
        return observations[now], rewards, terminated, truncated, info


def _flags(mask: NDArray[np.float64]) -> NDArray[np.int8]:
    """In the type that `Discrete.sample` takes."""
    return np.asarray(mask != 0).view(np.int8)
