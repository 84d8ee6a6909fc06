"""What the default agent promises on any problem: units don't matter, and it learns the means of Q*."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from gymnasium import spaces
from toy_envs import Treadmill

import dqn

GAMMA = 0.8
TRANSITIONS = np.array(
    [
        [[0.9, 0.1, 0.0], [0.2, 0.8, 0.0]],
        [[0.7, 0.3, 0.0], [0.0, 0.3, 0.7]],
        [[0.0, 0.1, 0.9], [1.0, 0.0, 0.0]],
    ]
)
REWARDS = np.array([[0.2, -0.3], [0.0, -0.3], [1.5, -1.0]])
FEATURES = np.array([[0.0, 1.0, 5.0], [1.0, 3.0, 5.0], [2.0, 0.5, 5.0]])  # the last one is constant
RANDOM = dqn.Schedule(1, 1)
ENGINES = ["fused", pytest.param("torch", marks=pytest.mark.slow)]


def optimal_q():
    q = np.zeros_like(REWARDS)
    for _ in range(200):
        q = REWARDS + GAMMA * TRANSITIONS @ q.max(axis=1)
    return q


class ThreeStates(gym.Env):
    """The MDP above in units of one's choice. Its declared bounds are wrong, and it pays nothing at first."""

    observation_space, action_space = spaces.Box(0, 1, (3,), np.float64), spaces.Discrete(2)

    def __init__(self, reward_unit=1.0, scale=1.0, shift=0.0, unpaid_steps=0):
        self.reward_unit, self.features, self.unpaid_steps = reward_unit, FEATURES * scale + shift, unpaid_steps

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.time = 0, 0
        return self.features[0], {}

    def step(self, action):
        self.time, self.unpaid_steps = self.time + 1, self.unpaid_steps - 1
        reward = REWARDS[self.state, action] * self.reward_unit if self.unpaid_steps < 0 else 0.0
        self.state = int(TRANSITIONS[self.state, action].cumsum().searchsorted(self.np_random.random()))
        return self.features[self.state], reward, False, self.time == 50, {}


def trained(env, steps, **settings):
    agent = dqn.DQN(env, steps=steps, gamma=GAMMA, **settings)
    agent.advance(steps)
    return agent


def q_table(policy, env):
    return np.array([policy.q_values(features) for features in env.features]) / env.reward_unit


ODD_UNITS = [
    {"reward_unit": 1e-6, "scale": np.array([1e-6, 1e6, 1e-9])},
    {"reward_unit": 1e6, "scale": np.array([1e-3, 7.0, 1e9]), "shift": np.array([1e6, -1e9, 3.0])},
]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("unpaid_steps", [0, 1_100])
def test_other_units_give_the_same_values_and_logs_in_those_units(engine, unpaid_steps):
    plain = ThreeStates(unpaid_steps=unpaid_steps)
    reference = trained(plain, 1_500, engine=engine)
    expected, logged = q_table(reference.policy(), plain), reference.metrics()
    for units in ODD_UNITS:
        env, unit = ThreeStates(unpaid_steps=unpaid_steps, **units), units["reward_unit"]
        agent = trained(env, 1_500, engine=engine)
        np.testing.assert_allclose(q_table(agent.policy(), env), expected, atol=0.02 * abs(expected).max())
        metrics = agent.metrics()
        for name, power in ("q_mean", 1), ("td_error", 1), ("loss", 2):
            assert metrics[name] / unit**power == pytest.approx(logged[name], rel=0.02)


@pytest.mark.parametrize("replay", ["uniform", "prioritized"])
def test_the_unit_of_the_rewards_changes_no_bit_of_the_network(replay):
    agents = [trained(ThreeStates(unit), 1_500, replay={"kind": replay}) for unit in (1, 1e-6, 3.7e5)]
    for agent in agents[1:]:
        np.testing.assert_equal(agent.state_dict()["weights"], agents[0].state_dict()["weights"])


@pytest.mark.parametrize("engine", ENGINES)
def test_with_only_random_actions_the_values_approach_q_star(engine):
    env = ThreeStates(**ODD_UNITS[1])
    agent = trained(env, 12_000, engine=engine, epsilon=RANDOM)
    np.testing.assert_allclose(q_table(agent.policy(), env), optimal_q(), atol=0.05 * optimal_q().max())


def test_without_the_cut_they_are_those_of_the_random_behaviour_instead():
    env = ThreeStates()
    agent = trained(env, 4_000, epsilon=RANDOM, cut_traces=False, exploration_repeat=1)
    assert (q_table(agent.policy(), env) < 0.6 * optimal_q()).all()


@pytest.mark.parametrize("unpaid_steps", [0, pytest.param(3_000, marks=pytest.mark.slow)])
def test_the_default_exploration_leaves_the_values_at_q_star(unpaid_steps):
    env = ThreeStates(unpaid_steps=unpaid_steps, **ODD_UNITS[0])
    agent = trained(env, 12_000 + 2 * unpaid_steps, replay={"capacity": 12_000})
    np.testing.assert_allclose(q_table(agent.policy(), env), optimal_q(), atol=0.05 * optimal_q().max())


class Gamble(Treadmill):
    """Action 0 pays 1, and action 1 what `draw` gives."""

    def __init__(self, draw):
        self.draw, self.paid = draw, []

    def step(self, action):
        if action:
            self.paid.append(self.draw(self.np_random))
        return 0, self.paid[-1] if action else 1.0, True, False, {}


GAMBLES = {  # each with its mean and standard deviation
    "rare gain": (lambda rng: 100.0 * (rng.random() < 0.1), 10, 30),
    "rare loss": (lambda rng: 2 - 1000.0 * (rng.random() < 0.01), -8, 99.5),
    "very rare loss": (lambda rng: 2 - 10_000.0 * (rng.random() < 0.001), -8, 316),
    "lognormal": (lambda rng: 0.7 * rng.lognormal(sigma=1.5), 0.7 * np.exp(1.5**2 / 2), 6.28),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", GAMBLES)
def test_skewed_and_heavy_tailed_rewards_are_valued_by_their_means(name, engine):
    draw, mean, deviation = GAMBLES[name]
    env = Gamble(draw)
    policy = trained(env, 10_000, engine=engine, epsilon=RANDOM).policy()
    standard_error = deviation / np.sqrt(len(env.paid))
    assert policy.q_values(0)[1] == pytest.approx(mean, abs=3 * standard_error)
    assert policy.q_values(0) == pytest.approx([1, np.mean(env.paid)], abs=max(standard_error, 0.05))
    assert policy.act(0) == (mean > 1)


@pytest.mark.parametrize(
    "settings",
    [
        {"distribution": {"kind": "categorical"}},
        {"distribution": {"kind": "quantile", "atoms": 8}},
        {"distribution": {"kind": "implicit", "atoms": 8}},
        {"rule": "munchausen"},
        {"q_lambda": 0.6, "replay": {"kind": "none"}, "target": dqn.Target(1, 1.0), "n_step": 1, "batch_size": 16},
    ],
    ids=["c51", "qrdqn", "iqn", "munchausen", "pqn"],
)
def test_the_other_rules_do_not_depend_on_units_either(settings):
    envs = [ThreeStates(), ThreeStates(**ODD_UNITS[0])]
    pace = {"learning_starts": 100, "epsilon": RANDOM, "adam_epsilon": 1e-4}
    plain, odd = (q_table(trained(env, 200, **pace, **settings).policy(), env) for env in envs)
    np.testing.assert_allclose(odd, plain, atol=0.01 * abs(plain).max())


@pytest.mark.parametrize("units", [ODD_UNITS[0], {"reward_unit": 1e6, "scale": 100.0, "shift": -1e5}])
def test_saved_exported_and_inherited_policies_take_raw_observations_and_give_raw_values(units, tmp_path):
    env, path = ThreeStates(**units), tmp_path / "new folder/policy"
    policy = trained(env, 1_200).policy()
    policy.save(path)
    policy.to_onnx(tmp_path / "model")
    heir = dqn.DQN(ThreeStates(**units), steps=999)
    heir.advance(5)
    heir.start_from(path)
    session = onnxruntime.InferenceSession(tmp_path / "model")
    exported = session.run(["q_values"], {"observation": np.float32(env.features)})[0] / env.reward_unit
    for values in exported, q_table(dqn.Policy.load(path), env), q_table(heir.policy(), env):
        np.testing.assert_allclose(values, q_table(policy, env), atol=1e-3)


def test_a_policy_without_scaling_or_a_dueling_head_can_start_the_default_agent(tmp_path):
    env = ThreeStates(reward_unit=7)
    plain = {"normalize_observations": False, "normalize_rewards": False, "network": {"dueling": False}}
    policy = trained(env, 1_200, **plain).policy()
    policy.save(tmp_path / "policy")
    heir, resumed = (dqn.DQN(ThreeStates(reward_unit=7), steps=2_000, lr=1e-9) for _ in range(2))
    heir.start_from(tmp_path / "policy")
    heir.advance(1_100)
    resumed.load_state_dict(deepcopy(heir.state_dict()))
    resumed.advance(100)
    np.testing.assert_allclose(q_table(resumed.policy(), env), q_table(policy, env), atol=1e-3)


def test_a_module_that_the_user_holds_maps_raw_observations_to_raw_values():
    env, module = ThreeStates(reward_unit=7), dqn.MLP(3, 2)
    policy = trained(env, 1_200, network=module).policy()
    own = module(torch.tensor(env.features, dtype=torch.float32)).detach() / 7
    np.testing.assert_allclose(own, q_table(policy, env), atol=1e-5)


class RareFine(Treadmill):
    """Each episode has 20 steps, and a fine of 100 at the tenth."""

    def step(self, action):
        self.time += 1
        return 0, -100.0 * (self.time == 10), self.time == 20, False, {}


def test_the_atoms_cover_the_returns_that_occur_and_not_a_fine_at_every_step():
    lows = []
    for normalize in None, False:
        agent = dqn.DQN(
            RareFine(), steps=99, learning_starts=40, distribution={"kind": "categorical"}, normalize_rewards=normalize
        )
        agent.advance(48)
        lows.append(agent.state_dict()["returns"][0])
    assert lows == pytest.approx([-150, -10_000])
