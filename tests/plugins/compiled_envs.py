"""Compiled environments for the tests."""

import numba
import numpy as np
from gymnasium import spaces

import dqn

NONE, NAN_OBSERVATION, NAN_REWARD, LONG_OBSERVATION, OUT_OF_BOUNDS, RAISES, NO_ACTION, SHORT_MASK, OUTLIER = range(9)


@numba.njit
def put(array, place, value):
    array[place] = value


def start(state, rng, walk):
    state[0] = rng.normal()
    return np.array([state[0], 1e3 + state[1]])


def move(state, action, rng, walk):
    """A walk of -1, 0 or 1 with noise. With `walk.fault`, it goes wrong at step `walk.at` of an episode."""
    state[0] += action + walk.noise * rng.normal()
    state[1] += 1
    fault = walk.fault if state[1] == walk.at else NONE
    observation = np.array([state[0], 1e3 + state[1]])
    if fault == NAN_OBSERVATION:
        observation[0] = np.nan
    elif fault == OUTLIER:
        observation[0] = -9999
    elif fault == LONG_OBSERVATION:
        observation = np.ones(3)
    elif fault == OUT_OF_BOUNDS:
        put(state, 2, 77.0)
    elif fault == RAISES:
        raise ValueError("the walker fell")
    return observation, np.nan if fault == NAN_REWARD else -abs(state[0]), abs(state[0]) > walk.edge


def allowed(state, walk):
    fault = walk.fault if state[1] == walk.at else NONE
    mask = np.array([state[0] > -2, state[1] % 3 != 0, state[0] < 2])
    return mask[:2] if fault == SHORT_MASK else mask & (fault != NO_ACTION and abs(state[0]) <= walk.edge)


Walk = dqn.CompiledEnv(
    start,
    move,
    state_size=2,
    observation_space=spaces.Box(-np.inf, np.inf, (2,), np.float64),
    action_space=spaces.Discrete(3, start=-1),
    parameters={"noise": 0.8, "edge": 5.0, "fault": NONE, "at": 0},
    max_episode_steps=40,
    action_mask=allowed,
)


def dark(state, rng, lamps):
    return 0, 0.0


def switch(state, action, rng, lamps):
    state[0] += 1
    return (int(state[0]), action[0] - 0.5 * action[1]), action[0] * rng.random(), state[0] == 6


Lamps = dqn.CompiledEnv(
    dark,
    switch,
    state_size=1,
    observation_space=spaces.Box(-9, 9, (2,)),
    action_space=spaces.MultiDiscrete([2, 3]),
)


def uncompilable(state, action, rng, lamps):
    return (0, 0.0), sorted({"a": object()}), False


Broken = dqn.CompiledEnv(
    dark, uncompilable, state_size=1, observation_space=Lamps.observation_space, action_space=Lamps.action_space
)


def doubled_rewards():
    import gymnasium as gym

    return gym.wrappers.TransformReward(Walk(), lambda reward: 2 * reward)


def stay_near(observation, info):
    return int(np.flatnonzero(info["action_mask"])[0]) - 1
