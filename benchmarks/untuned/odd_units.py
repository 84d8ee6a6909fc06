"""Classic control in other units. The dynamics, and so the best policies, are Gymnasium's."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers


def in_units(
    env_id: str,
    *,
    reward: float,
    scale: Sequence[float],
    shift: Sequence[float],
    bound: float,
    constant: Sequence[float],
) -> gym.Env:
    """Observations are scale × x + shift, followed by `constant`, and are declared to lie within ±`bound`."""
    scales, shifts, constants = np.array(scale), np.array(shift), np.array(constant)
    space = spaces.Box(-bound, bound, (len(scale) + len(constant),), np.float32)

    def observe(observation: Any) -> Any:
        return np.concatenate([scales * observation + shifts, constants], dtype=np.float32)

    env: gym.Env = wrappers.TransformObservation(gym.make(env_id).unwrapped, observe, space)
    return wrappers.TransformReward(env, lambda paid: reward * float(paid))


def _register(name: str, env_id: str, **units: Any) -> None:
    gym.register(
        name,
        f"{__name__}:in_units",
        max_episode_steps=gym.spec(env_id).max_episode_steps,
        disable_env_checker=True,  # it would warn of the bounds, which are wrong on purpose
        kwargs={"env_id": env_id, **units},
    )


_register(
    "AcrobotMillions-v0",
    "Acrobot-v1",
    reward=1e6,
    scale=[512, 512, 0.01, 0.01, 57.3, 9.55],
    shift=[512, 512, 0, 0, 0, 0],
    bound=1e9,
    constant=[],
)
_register(
    "CartPoleMillionths-v0",
    "CartPole-v1",
    reward=1e-6,
    scale=[1000, 0.001, 57.3, -0.01],
    shift=[2400, 0, 90, 2.5],
    bound=np.inf,
    constant=[230],
)
_register(
    "MountainCarSensors-v0",
    "MountainCar-v0",
    reward=250,
    scale=[1000, 0.01],
    shift=[50_000, 0],
    bound=1,
    constant=[0, -40],
)
