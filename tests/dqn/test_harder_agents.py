"""What memory, an ensemble and factored actions each owe to the rest of the agent."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from harder_envs import Cue, Dials

import dqn

QUICK = {"steps": 300, "learning_starts": 40, "batch_size": 8, "updates": 2, "seed": 1}
SEQUENCES = {"length": 4, "burn_in": 2, "kind": "prioritized", "capacity": 120}
AGENTS = {
    "lstm": (lambda: Cue(7), {"network": {"recurrent": "lstm", "memory": 8}, "replay": SEQUENCES}),
    "ensemble": (lambda: Cue(7), {"network": {"members": 3}, "replay": {"share": 0.5}, "engine": "torch"}),
    "factored": (lambda: Dials(4), {"factored": True}),
    "gru": (lambda: Cue(7), {"network": {"recurrent": "gru", "memory": 8}, "distribution": {"kind": "quantile"}}),
}
each_agent = pytest.mark.parametrize("name", AGENTS)


def build(name, copies=1):
    make, settings = AGENTS[name]
    return dqn.DQN([make() for _ in range(copies)], **QUICK, **settings)


def assert_same_weights(ours, theirs):
    torch.testing.assert_close(ours.network.state_dict(), theirs.network.state_dict(), rtol=0, atol=0)


def episode_of(policy, env):
    """Each step's observation, mask, Q-values and action."""
    (observation, info), ended = env.reset(seed=0), False
    policy.reset()
    while not ended:
        q, mask = policy.q_values(observation), info["action_mask"]
        action = policy.act(observation, mask=mask)
        yield observation, mask, q, action
        observation, _, ended, _, info = env.step(action)


@each_agent
@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.slow_but_every(3)
def test_a_run_that_stops_inside_an_episode_resumes_exactly(name, copies):
    whole, first, second = (build(name, copies) for _ in range(3))
    expected, episodes = whole.advance(300), first.advance(157)
    second.load_state_dict(deepcopy(first.state_dict()))
    assert episodes + second.advance(143) == expected
    assert_same_weights(second, whole)


@each_agent
def test_the_users_loop_learns_the_same_bits_as_advance(name):
    (make, settings), seeds = AGENTS[name], []

    class SeedLog(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            seeds.append(seed)
            return super().reset(seed=seed)

    inside, env = dqn.DQN(SeedLog(make()), **QUICK, **settings), make()
    inside.advance(300)
    outside, seeds = dqn.DQN.from_spaces(env.observation_space, env.action_space, **QUICK, **settings), iter(seeds[1:])
    ended = True
    for _ in range(300):
        if ended:
            observation, info = env.reset(seed=next(seeds))
        action = outside.act(observation, mask=info["action_mask"])
        after, reward, ended, _, info = env.step(action)
        outside.observe(observation, action, reward, after, ended, False, next_mask=info["action_mask"])
        observation = after
    assert_same_weights(outside, inside)


@each_agent
def test_a_saved_policy_acts_the_same_and_starts_another_agent(name, tmp_path):
    agent, other, env = build(name), build(name), AGENTS[name][0]()
    agent.advance(100)
    agent.policy().save(tmp_path / "policy.safetensors")
    other.start_from(tmp_path / "policy.safetensors")
    for policy in dqn.Policy.load(tmp_path / "policy.safetensors"), other.policy():
        for ours, theirs in zip(list(episode_of(policy, env)), list(episode_of(agent.policy(), env)), strict=True):
            np.testing.assert_allclose(ours[2], theirs[2], atol=1e-5)
            np.testing.assert_array_equal(ours[3], theirs[3])


@each_agent
@pytest.mark.slow
def test_the_onnx_graph_plays_the_same_episode(name, tmp_path):
    agent = build(name)
    agent.advance(100)
    policy = agent.policy()
    policy.to_onnx(tmp_path / "policy.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    sizes = {each.name: each.shape[-1] for each in session.get_inputs()}
    state = {"state": np.zeros((1, sizes["state"]), np.float32)} if policy.has_memory else {}
    for observation, mask, q, action in episode_of(policy, AGENTS[name][0]()):
        found = session.run(None, {"observation": observation[None], "action_mask": np.ravel(mask)[None] != 0} | state)
        np.testing.assert_allclose(found[0][0], q, atol=1e-4)
        np.testing.assert_array_equal(found[1][0], action)
        state = {"state": found[2]} if state else {}


@pytest.mark.parametrize("name", ["lstm", "ensemble"])
def test_a_rule_of_ones_own_may_stop_the_gradient_and_change_what_a_network_gave(name):
    def rule(batch, online, target):
        q = online(batch.observation)
        with torch.no_grad():
            assert not online(batch.observation).requires_grad
        target(batch.next_observation).fill_(-torch.inf)
        error = batch.reward + batch.discount * target(batch.next_observation).amax(dim=1) - q[:, 0]
        return error**2, error.detach()

    agent = dqn.DQN(Cue(), rule=rule, **QUICK, **AGENTS[name][1])
    agent.advance(100)
    assert 0 < agent.metrics()["loss"] < np.inf


@pytest.mark.parametrize("name", ["lstm", "ensemble"])
def test_such_a_network_is_refused_as_a_module_of_ones_own(name):
    with pytest.raises(dqn.SettingError, match="start_from"):
        dqn.DQN(Cue(), steps=1, network=build(name).network)


def test_an_ensemble_starts_only_from_one_with_its_prior_scale(tmp_path):
    build("ensemble").policy().save(tmp_path / "policy")
    with pytest.raises(dqn.SettingError, match="prior_scale=3"):
        dqn.DQN(Cue(), steps=1, network={"members": 3, "prior_scale": 9}).start_from(tmp_path / "policy")


@pytest.mark.slow
@pytest.mark.parametrize("factored", [False, True])
def test_the_onnx_graph_keeps_to_a_mask_in_several_parts_of_the_observation(factored, tmp_path):
    shown = gym.spaces.Dict(action_mask=gym.spaces.Tuple([gym.spaces.MultiBinary(3)] * 2))
    agent = dqn.DQN.from_spaces(shown, gym.spaces.MultiDiscrete([3, 3]), steps=1, factored=factored)
    agent.policy().to_onnx(tmp_path / "policy.onnx")
    only = np.eye(3, dtype=np.float32)
    inputs = {"observation.action_mask.0": only, "observation.action_mask.1": only[::-1].copy()}
    (actions,) = onnxruntime.InferenceSession(tmp_path / "policy.onnx").run(["action"], inputs)
    assert actions.tolist() == [[0, 2], [1, 1], [2, 0]]
