"""One bad reading must not flatten a feature, and a feature that is truly large must keep its place."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
from harder_envs import play

import dqn


class Sensor(gym.Env):
    """Its second feature is `reading(step, rng)`, where the first observation is that of step 0."""

    observation_space, action_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64), gym.spaces.Discrete(2)

    def __init__(self, reading):
        self.reading, self.readings = reading, []

    def reset(self, *, seed=None, options=None):
        self.rng, self.readings = np.random.default_rng(0), []
        return self.step(0)[::4]

    def step(self, action):
        self.readings.append(self.reading(len(self.readings), self.rng))
        return np.array([self.rng.normal(), self.readings[-1]]), 0.0, False, False, {}


def watching(reading, steps=2000):
    agent = dqn.DQN(env := Sensor(reading), steps=2000, learning_starts=10**6)
    agent.advance(steps)
    return agent, env


def as_the_network_sees(agent, values):
    return agent.policy()._batch_inputs([[0, value] for value in values])[0][:, 1]


@pytest.mark.parametrize("bad", [9999, -9999, 1e30])
@pytest.mark.parametrize("at", [[0], [1, 40], [99], [100], [1999], range(7, 2000, 20)], ids=lambda at: str(at))
@pytest.mark.slow_but_every(4)
def test_bad_readings_leave_the_scale_as_it_was_and_are_named_once(bad, at):
    def reading(step, rng):
        return bad if step in at else 3 + 0.01 * rng.normal()

    with pytest.warns(RuntimeWarning, match=f"observation_1 is {bad:g} at step {at[0]:,},".replace("+", ".")) as warned:
        agent, _ = watching(reading)
    assert len(warned) == 1
    assert as_the_network_sees(agent, [2.99, 3, 3.01, bad]) == pytest.approx([-1, 0, 1, 10 * np.sign(bad)], abs=0.1)


@pytest.mark.parametrize("bad", [lambda rng: 1e6 * rng.uniform(1, 2), lambda rng: rng.choice([-9999, -8888])])
def test_bad_readings_that_differ_stay_out_as_long_as_they_are_few(bad):
    with pytest.warns(RuntimeWarning, match="observation_1"):
        agent, _ = watching(lambda step, rng: bad(rng) if step % 150 == 20 else rng.normal(), 6000)
    assert as_the_network_sees(agent, [0, 1]) == pytest.approx([0, 1], abs=0.1)


@pytest.mark.filterwarnings("ignore:The feature")
def test_a_users_loop_goes_on_when_its_first_observation_proves_to_be_an_outlier():
    agent = dqn.DQN.from_spaces(Sensor.observation_space, Sensor.action_space, streams=2, steps=999)
    shown = np.random.default_rng(0).normal(size=(201, 2, 2))
    shown[0, 0, 1] = -9999
    for step, stream in np.ndindex(200, 2):
        before, after = shown[step : step + 2, stream]
        agent.observe(before, agent.act(before, stream=stream), 1.0, after, False, False, stream=stream)
    assert as_the_network_sees(agent, [0, 1]) == pytest.approx([0, 1], abs=0.15)


@pytest.mark.parametrize("stop", [50, 99, 700])
@pytest.mark.filterwarnings("ignore:The feature")
def test_a_run_with_outliers_resumes_exactly(stop):
    def reading(step, rng):
        return rng.normal() + (1e6 if step == 0 else 1e3 * rng.uniform(1, 2) * (step % 30 == 0))

    (whole, _), (first, _), (second, _) = (watching(reading, steps) for steps in (2000, stop, 0))
    second.load_state_dict(deepcopy(first.state_dict()))
    second.advance(2000 - stop)
    np.testing.assert_equal(second.state_dict(), whole.state_dict())


TRUE_FEATURES = {
    "a rare flag": lambda step, rng: float(step % 600 == 599),
    "rarely large": lambda step, rng: rng.uniform(500, 1000) if step > 200 and rng.random() < 0.05 else rng.normal(),
    "two rare levels": lambda step, rng: rng.choice([500, 1000]) if rng.random() < 0.05 else rng.normal(),
    "levels far apart": lambda step, rng: rng.choice([rng.random(), 30, 400]),
    "mostly zeros": lambda step, rng: (1000 + rng.normal()) * (rng.random() < 0.1),
    "growing": lambda step, rng: 1.01**step * rng.random(),
    "a jump": lambda step, rng: rng.normal() + 1000 * (step > 500),
}


@pytest.mark.parametrize("name", TRUE_FEATURES)
@pytest.mark.filterwarnings("ignore:The feature")
def test_a_feature_that_is_truly_large_at_times_is_scaled_by_its_own_spread(name):
    agent, env = watching(TRUE_FEATURES[name])
    mean, spread = np.mean(env.readings), np.std(env.readings)
    assert as_the_network_sees(agent, [mean, mean + spread]) == pytest.approx([0, 1], abs=0.2)


class Glitch(gym.Wrapper):
    """CartPole, whose angle reads 9999 once."""

    def __init__(self, at):
        super().__init__(gym.make("CartPole-v1"))
        self.left = at

    def step(self, action):
        observation, *rest = self.env.step(action)
        self.left -= 1
        observation[2] = 9999 if self.left == 0 else observation[2]
        return observation, *rest


@pytest.mark.parametrize("at", [5_000, 44_900])
@pytest.mark.slow
def test_one_bad_reading_does_not_ruin_cartpole(at):
    agent = dqn.DQN(Glitch(at), steps=45_000, gamma=0.997)
    with pytest.warns(RuntimeWarning, match=f"observation_2 is 9999 at step {at:,}"):
        agent.advance(45_000)
    assert np.mean([play(agent.policy(), gym.make("CartPole-v1"), seed) for seed in range(10)]) > 475
