"""States and policies that releases wrote, each with what that release went on to compute from it."""

import json
from copy import deepcopy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stored_steps import transitions_of

import dqn

STORED = Path(__file__).parent / "stored/format_2"


def decoded(node):
    if "array" in node:
        return np.array(node["array"], node["dtype"]).reshape(node["shape"])
    return {int(key) if key.isdigit() else key: value for key, value in node.items()}


@pytest.mark.parametrize("name", ["rollout", "rainbow"])
def test_a_released_state_goes_on_as_it_did_and_its_policy_opens(name):
    stored = json.loads((STORED / f"{name}.json").read_text(), object_hook=decoded)
    agent = dqn.DQN([gym.make("CartPole-v1") for _ in range(2)], steps=80, device="cpu", **stored["settings"])
    agent.load_state_dict(stored["state"])
    assert [list(episode) for episode in agent.advance(35)] == stored["later_episodes"]
    for policy in agent.policy(), dqn.Policy.load(STORED / f"{name}.safetensors"):
        np.testing.assert_allclose(policy.q_values(np.ones(4)), stored["final_q_values"], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["recurrent", "ensemble", "factored"])
def test_a_policy_of_format_4_with_memory_members_or_factored_actions_opens(name):
    policy = dqn.Policy.load(STORED.with_name("format_4") / f"{name}.safetensors")
    expected = json.loads((STORED.with_name("format_4") / "q_values.json").read_text())[name]
    for shown, q_values in zip(np.eye(3), expected, strict=True):
        np.testing.assert_allclose(policy.q_values(shown), q_values, rtol=1e-4, atol=1e-4)
        policy.act(shown)


def released(name):
    return json.loads((STORED.with_name("format_3") / f"{name}.json").read_text(), object_hook=decoded)


def cartpole(factored=False):
    """Its rewards vary and their unit is not 1. A factored action's second entry does nothing."""
    env = gym.make("CartPole-v1")
    if factored:
        env = gym.wrappers.TransformAction(env, lambda action: int(action[0]), gym.spaces.MultiDiscrete([2, 3]))
    return gym.wrappers.TransformReward(env, lambda reward: 3 * reward + float(env.unwrapped.state[2]))


def resumed(name):
    stored = released(name)
    agent = dqn.DQN([cartpole(name == "decqn") for _ in range(2)], steps=160, device="cpu", **stored["settings"])
    agent.load_state_dict(stored["state"])
    return agent, stored


@pytest.mark.parametrize("name", ["dqn", "prioritized", "bootstrapped", "decqn", "pqn", "drqn"])
@pytest.mark.slow_but_every(5)
def test_a_state_of_format_3_resumes_says_so_and_is_exact_from_there_on(name, caplog):
    agent, stored = resumed(name)
    assert "not bit for bit" in caplog.text
    np.testing.assert_allclose(agent.policy().q_values(np.ones(4)), stored["q_values"], rtol=1e-5, atol=1e-5)
    again = resumed(name)[0]
    again.load_state_dict(deepcopy(agent.state_dict()))
    episodes = agent.advance(40)
    assert episodes == again.advance(40)
    q = agent.policy().q_values(np.ones(4))
    assert q.tolist() == again.policy().q_values(np.ones(4)).tolist()
    if name not in ("prioritized", "drqn"):  # these two sample in another way now
        assert list(map(list, episodes)) == stored["later_episodes"]
        np.testing.assert_allclose(q, stored["final_q_values"], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["prioritized", "decqn"])
def test_each_folded_transition_of_format_3_keeps_its_slot_and_its_priority(name):
    agent, stored = resumed(name)
    batch, old = transitions_of(agent), stored["state"]["replay"]
    np.testing.assert_array_equal(
        np.stack([batch.observation, batch.next_observation], 1), old["arrays"]["observations"][..., :4]
    )
    np.testing.assert_array_equal(
        batch.action, old["arrays"]["observations"][:, 0, 4:] if name == "decqn" else old["arrays"]["action"]
    )
    np.testing.assert_array_equal([batch.reward, batch.discount], [old["arrays"]["reward"], old["arrays"]["discount"]])
    np.testing.assert_array_equal(agent.state_dict()["replay"]["priorities"], old["priorities"])


def test_the_sequences_of_format_3_become_each_step_once_with_its_own_reward():
    agent, stored = resumed("drqn")
    steps, origin = agent.state_dict()["replay"]["arrays"], stored["state"]["rows"]["normalizer"]["origin"]
    assert (
        len(set(map(bytes, steps["observations"][steps["step.observation"]])))
        == len(steps["step.reward"])
        == agent.steps
    )
    angle = steps["observations"][steps["step.next_observation"], 2] + origin[2]
    np.testing.assert_allclose(steps["step.reward"], 3 + angle, atol=1e-4)
    np.testing.assert_array_equal(steps["step.discount"] == 0, abs(angle) > np.radians(12))


def test_the_separate_parts_of_format_3_resume():
    stored, collector = released("parts"), dqn.Collector(cartpole(), normalize_rewards=True)
    buffer = dqn.ReplayBuffer(4, dqn.Replay(capacity=40), n_step=3)
    updater = dqn.Updater(
        dqn.MLP(4, 2, hidden=[6]), buffer, dqn.Settings(batch_size=8), collector=collector, device="cpu"
    )
    buffer.load_state_dict(stored["state"]["replay"])
    collector.load_state_dict(stored["state"]["collector"], buffer)
    updater.load_state_dict(stored["state"]["updater"])
    collector.collect(buffer, 20)
    updater.update()
    np.testing.assert_allclose(updater.q_values(np.ones((1, 4)))[0], stored["final_q_values"], rtol=1e-4)
