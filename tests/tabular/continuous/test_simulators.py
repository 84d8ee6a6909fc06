import gymnasium as gym
import numpy as np
import pytest
from continuous_parts import LEFT_OR_RIGHT, LINE
from gymnasium.envs.classic_control import CartPoleEnv

from tabular import LearnedSimulator, ModelError, Rollouts, Simulator, SpaceError

A, B, NOISE = np.array([[0.9, 0.1], [-0.2, 0.7]]), np.array([[0.5], [1.0]]), np.array([[0.02, 0], [0.01, 0.03]])


class Plant(gym.Env):
    observation_space, action_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64), gym.spaces.Box(-1, 1, (1,))

    def __init__(self, noise=0, bend=0):
        self.noise, self.bend, self.state = noise, bend, np.zeros(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state[:] = self.np_random.uniform(-1, 1, 2)
        return self.state, {}

    def step(self, action):
        """It reuses its observation's array."""
        shake = self.noise * NOISE @ self.np_random.standard_normal(2)
        self.state[:] = A @ self.state + B @ action + shake - self.bend * self.state[::-1] ** 2
        return self.state, 2.0 if self.state[1] > 0 else -1.0, bool(abs(self.state[0]) > 1), False, {}


@pytest.mark.parametrize(
    ("name", "kwargs", "constants"),
    [
        ("CartPole-v1", {}, {}),
        ("CartPole-v1", {"sutton_barto_reward": True}, {"kinematics_integrator": "semi", "force_mag": 4}),
        ("MountainCar-v0", {"goal_velocity": 0.01}, {}),
        ("MountainCarContinuous-v0", {}, {}),
        ("Pendulum-v1", {"g": 3}, {"m": 2, "l": 0.7}),
        ("Acrobot-v1", {}, {}),
        ("Acrobot-v1", {}, {"book_or_nips": "nips", "LINK_MASS_2": 0.6, "LINK_LENGTH_1": 1.3}),
    ],
)
def test_the_built_in_equations_are_gymnasiums(name, kwargs, constants):
    class Pumping:
        """Pushes the way that it moves, which reaches the walls and the goals."""

        def act(self, observation):
            return (2 if observation[-1] > 0 else 0) if "Cont" not in name else np.sign(observation[-1:])

    env = gym.make(name, **kwargs)
    vars(env.unwrapped).update(constants)
    real = Rollouts.collect(env, 1500, policy=Pumping() if name[0] in "MA" else None, epsilon=0.1)
    after, reward, end = Simulator.of(env).step(real.states, real.actions, None)
    assert after == pytest.approx(real.next_states, abs=1e-4)
    assert reward == pytest.approx(real.rewards, abs=1e-4)
    assert end.tolist() == real.ends.tolist()
    assert end.any() or name == "Pendulum-v1"


def test_a_subclass_may_move_differently_so_it_gets_no_equations():
    with pytest.raises(SpaceError, match="no built-in simulator"):
        Simulator.of(type("CartPoleEnv", (CartPoleEnv,), {})())


def test_a_linear_fit_finds_the_matrices_the_reward_and_the_end():
    simulator = LearnedSimulator(Rollouts.collect(Plant(), 3000))
    assert np.hstack([simulator.A, simulator.B]) == pytest.approx(np.hstack([A, B]), abs=1e-9)
    assert simulator([0.9, 0.5], [0.8])[1:] == (2, True)
    assert simulator([0.0, 0.0], [-0.5])[1:] == (-1, False)


@pytest.mark.parametrize("kind", ["linear", "local"])
def test_fitted_noise_has_the_covariance_of_the_real_one(kind):
    simulator = LearnedSimulator(Rollouts.collect(Plant(noise=1), 8000), kind, noise=True, neighbours=150)
    after = simulator.step(np.zeros((4000, 2)), np.zeros((4000, 1)), np.random.default_rng(0)).after
    assert np.cov(after.T) == pytest.approx(NOISE @ NOISE.T, rel=0.2)
    assert not simulator.deterministic


def test_features_and_local_fits_follow_a_bend_that_a_linear_fit_misses():
    seen, fresh = (Rollouts.collect(Plant(bend=0.2), 3000, seed=seed) for seed in (0, 1))
    linear, features, local = (
        np.abs(LearnedSimulator(seen, kind).step(fresh.states, fresh.actions, None).after - fresh.next_states).mean()
        for kind in ("linear", "features", "local")
    )
    assert features < 1e-9
    assert local < linear / 5


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda state, action: state, "must give"),
        (lambda state, action: ([1, 2], 0, False), "a next state of 1 numbers"),
        (lambda state, action: (state, np.nan, False), "NaN"),
        ("nowhere:step", "can't be imported"),
    ],
)
def test_a_faulty_simulator_is_named(function, message):
    with pytest.raises(ModelError, match=message):
        Simulator(function, LINE, LEFT_OR_RIGHT)([0.5], 1)


def test_a_batch_by_columns_is_refused_and_not_scrambled():
    simulator = Simulator(lambda states, _: (states.T, 0, False), Plant.observation_space, LEFT_OR_RIGHT, batched=True)
    with pytest.raises(ModelError, match="one a row"):
        simulator.step(np.zeros((3, 2)), np.zeros(3, int), None)
