"""Memory, an ensemble, factored actions, a distribution, noise, prioritized replay and masks, together."""

from copy import deepcopy
from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dqn

GAMMA = 0.5
PARTS = {
    "memory": {"network": {"recurrent": "gru", "memory": 8}, "replay": {"length": 2, "burn_in": 1}},
    "ensemble": {"network": {"members": 2, "prior_scale": 0.5}},
    "factored": {"factored": True},
    "categorical": {"distribution": {"kind": "categorical"}},
    "quantile": {"distribution": {"kind": "quantile", "atoms": 4}},
    "implicit": {"distribution": {"kind": "implicit", "atoms": 8}},
    "noise": {"network": {"noisy": True, "noise": 0.1}},
    "prioritized": {"replay": {"kind": "prioritized"}},
    "masks": {},
}
KINDS = {"categorical", "quantile", "implicit"}
PAIRS = [pair for pair in combinations(PARTS, 2) if not set(pair) <= KINDS]
EVERYTHING = [[part for part in PARTS if part not in KINDS - {kind}] for kind in sorted(KINDS)]


class TwoDials(gym.Env):
    """Two steps, each paid for both entries of the action. With `hidden`, the sign shows only at the first.

    The first entry pays the sign times its value, 0 or 1. The second pays 0, 0.5 or 2, and a mask forbids the 2.
    """

    observation_space, action_space = spaces.Box(-1, 1, (2,)), spaces.MultiDiscrete([2, 3])

    def __init__(self, *, hidden=False, masked=False):
        self.hidden, self.second = hidden, np.array([0, 0.5, 2])
        self.info = {"action_mask": (np.int8([1, 1]), np.int8([1, 1, 0]))} if masked else {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.sign, self.time = self.np_random.choice([-1, 1]), 0
        return self.shown(self.sign, 0), self.info

    def shown(self, sign, time):
        return np.float32([0 if self.hidden and time else sign, time / 2])

    def step(self, action):
        assert not (self.info and action[1] == 2), "a masked value was taken"
        self.time += 1
        reward = self.sign * action[0] + self.second[action[1]]
        return self.shown(self.sign, self.time), reward, self.time == 2, False, self.info

    def exact(self, sign, time):
        """Q of each legal action, by its two entries."""
        rewards = np.add.outer([0, sign], self.second[: 2 if self.info else 3])
        return rewards + (0 if time else GAMMA * rewards.max())


def agent_with(parts, steps, **more):
    keywords = {"network": {"hidden": [24, 24]}, "replay": {}, "batch_size": 32, "train_every": 8, "updates": 2}
    keywords |= {"learning_starts": 32, "lr": 0.01, "n_step": 1, "epsilon": dqn.Schedule(1, 1), "exploration_repeat": 1}
    for own in *(PARTS[part] for part in parts), {"target": {"tau": 0.1}} | more:
        keywords |= {key: keywords.get(key, {}) | each if isinstance(each, dict) else each for key, each in own.items()}
    env = TwoDials(hidden="memory" in parts, masked="masks" in parts)
    return dqn.DQN(env, steps=steps, gamma=GAMMA, device="cpu", **keywords), env


def assert_exact(policy, env, tolerance):
    for sign in -1, 1:
        policy.reset()
        for time in 0, 1:
            shown, expected = env.shown(sign, time), env.exact(sign, time)
            q = policy.q_values(shown)
            whole = np.add.outer(q[:2], q[2:]) / 2 if len(q) == 5 else q.reshape(2, 3)
            np.testing.assert_allclose(whole[:, : expected.shape[1]], expected, atol=tolerance)
            best = np.unravel_index(expected.argmax(), expected.shape)
            assert tuple(policy.act(shown, mask=env.info.get("action_mask"))) == best


@pytest.mark.parametrize("parts", PAIRS, ids="+".join)
@pytest.mark.slow
def test_each_pair_of_parts_learns_the_exact_values(parts):
    agent, env = agent_with(parts, 2400, engine="torch")
    agent.advance(2400)
    assert_exact(agent.policy(), env, 0.15)


@pytest.mark.parametrize("parts", EVERYTHING, ids=sorted(KINDS))
@pytest.mark.slow
def test_all_the_parts_together_learn_the_exact_values_and_export_them(parts, tmp_path):
    agent, env = agent_with(parts, 4000)
    agent.advance(4000)
    agent.policy().save(tmp_path / "policy")
    policy = dqn.Policy.load(tmp_path / "policy")
    assert_exact(policy, env, 0.2)
    assert "within" in policy.to_onnx(tmp_path / "policy.onnx")["checked"]


@given(
    parts=st.sets(st.sampled_from([part for part in PARTS if part not in KINDS])),
    kind=st.sampled_from([None, *sorted(KINDS)]),
    stop=st.integers(1, 79),
)
@example(parts=set(PARTS) - KINDS, kind="implicit", stop=61)
@settings(max_examples=20)
@pytest.mark.slow
def test_any_parts_resume_exactly_and_their_saved_policy_starts_another_agent(tmp_path_factory, parts, kind, stop):
    parts, path = [*sorted(parts), *filter(None, [kind])], tmp_path_factory.mktemp("parts") / "policy"
    whole, first, second, other = (agent_with(parts, 80, engine="torch", n_step=2)[0] for _ in range(4))
    expected, episodes = whole.advance(80), first.advance(stop)
    second.load_state_dict(deepcopy(first.state_dict()))
    assert episodes + second.advance(80 - stop) == expected
    torch.testing.assert_close(second.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0)
    whole.policy().save(path)
    other.start_from(path)
    for policy in dqn.Policy.load(path), other.policy():
        np.testing.assert_allclose(policy.q_values([1, 0]), whole.policy().q_values([1, 0]), atol=1e-5)


def plain_q_learning(batch, online, target):
    goal = dqn.q_learning_target(
        batch.reward, batch.discount, next_target=target(batch.next_observation), next_legal=batch.next_legal
    )
    error = goal - online(batch.observation).gather(1, batch.action[:, None])[:, 0]
    return error**2, error.detach()


ROLLOUTS = {
    "q_lambda": 0.5,
    "replay": {"kind": "none"},
    "target": {"every": 1, "tau": 1},
    "train_every": 32,
    "epochs": 8,
}
OTHERS = {
    "a rule of one's own": {"rule": plain_q_learning},
    "Munchausen": {"rule": "munchausen", "rule_kwargs": {"alpha": 0.0, "tau": 0.01}},
    "a module of one's own": {"network": {"module": "own_parts.Network"}},
    "λ-returns": ROLLOUTS,
    "bfloat16": {"precision": "bfloat16", "rule": plain_q_learning},
}


@pytest.mark.parametrize("other", OTHERS)
@pytest.mark.filterwarnings("ignore:This CPU has no instructions")
@pytest.mark.slow
def test_the_other_choices_combine_with_memory_an_ensemble_and_factored_actions_too(other):
    agent, env = agent_with(["memory", "ensemble", "factored", "masks"], 3200, **OTHERS[other])
    agent.advance(3200)
    assert_exact(agent.policy(), env, 0.2)


def test_rule_kwargs_reach_the_rule_of_an_agent_with_factored_actions():
    agent, _ = agent_with(["factored"], 1, rule_kwargs={"loss": "huber"})
    assert "huber loss" in agent.describe()["TD target"]
    with pytest.raises(dqn.SettingError, match="rule_kwargs"):
        agent_with(["factored"], 1, rule_kwargs={"alpha": 1})


def test_what_has_no_meaning_is_refused_with_the_reason():
    with pytest.raises(dqn.SettingError, match="weighs whole actions"):
        agent_with(["factored"], 1, rule="bcq")


def test_all_the_parts_together_take_updates():
    agent, _ = agent_with(EVERYTHING[0], 48)
    agent.advance(48)
    assert 0 < agent.metrics()["grad_norm"] < np.inf
