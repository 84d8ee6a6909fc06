"""States and policies that releases wrote, each with what that release went on to compute from it."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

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
