"""Gymnasium's CartPole-v1 (Barto, Sutton and Anderson, 1983) as a compiled environment."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

import dqn

Observation = tuple[float, float, float, float]

_TRACK, _ANGLE = 2.4, 12 * 2 * math.pi / 360  # beyond either, the episode terminates
_HIGH = np.array([2 * _TRACK, np.inf, 2 * _ANGLE, np.inf], np.float32)


def reset(state: NDArray[np.float64], rng: np.random.Generator, cart: Any) -> Observation:
    for i in range(4):
        state[i] = rng.uniform(-0.05, 0.05)
    return state[0], state[1], state[2], state[3]


def step(
    state: NDArray[np.float64], action: int, rng: np.random.Generator, cart: Any
) -> tuple[Observation, float, bool]:
    """One Euler step of the equations of motion without friction (Florian, 2007)."""
    position, speed, angle, spin = state[0], state[1], state[2], state[3]
    sine, cosine = math.sin(angle), math.cos(angle)
    mass, moment = cart.pole_mass + cart.cart_mass, cart.pole_mass * cart.half_length
    push = ((cart.force if action == 1 else -cart.force) + moment * spin**2 * sine) / mass
    inertia = cart.half_length * (4 / 3 - cart.pole_mass * cosine**2 / mass)
    angular_acceleration = (cart.gravity * sine - cosine * push) / inertia
    acceleration = push - moment * angular_acceleration * cosine / mass
    state[0], state[1] = position + cart.seconds * speed, speed + cart.seconds * acceleration
    state[2], state[3] = angle + cart.seconds * spin, spin + cart.seconds * angular_acceleration
    return (state[0], state[1], state[2], state[3]), 1.0, abs(state[0]) > _TRACK or abs(state[2]) > _ANGLE


CartPole = dqn.CompiledEnv(
    reset,
    step,
    state_size=4,
    observation_space=spaces.Box(-_HIGH, _HIGH),
    action_space=spaces.Discrete(2),
    parameters={"gravity": 9.8, "cart_mass": 1.0, "pole_mass": 0.1, "half_length": 0.5, "force": 10.0, "seconds": 0.02},
    max_episode_steps=500,
)
