import gymnasium as gym
import numpy as np
import pytest
import torch
from harder_envs import Cue, play

import dqn
from dqn.networks.on_arrays import RecurrentStep
from dqn.networks.recurrent import RecurrentNetwork

CORES = ["lstm", "gru"]


def cartpole_agent(core, **settings):
    replay = {"length": 6, "burn_in": 3, "kind": "prioritized", "alpha": 1.0}
    network = {"recurrent": core, "memory": 8, "hidden": [7, 9]}
    settings |= {"normalize_observations": False, "normalize_rewards": False, "learning_starts": 10**6, "n_step": 3}
    agent = dqn.DQN(gym.make("CartPole-v1"), steps=200, network=network, replay=replay, batch_size=12, **settings)
    agent.advance(200)
    return agent


def step_by_step(module, batch, row, burn_in):
    """The Q-values at each position of one sequence. No gradient passes through the burn-in."""
    state, found = torch.tensor(batch.state[row : row + 1]), {}
    for position in range(0 if batch.has_burn_in[row] else burn_in, batch.steps["end"][row].max() + 1):
        q, core = module.step([torch.tensor(batch.observation[row : row + 1, position])], state)
        found[position] = q[0]
        if position < batch.steps.shape[1]:
            taken = torch.eye(2)[None, batch.steps["action"][row, position]]
            state = torch.cat([taken, core.detach() if position < burn_in else core], dim=1)
    return found


@pytest.mark.parametrize("core", CORES)
def test_an_update_has_the_gradient_and_the_priorities_of_a_naive_loop_over_the_steps(core, monkeypatch):
    agent = cartpole_agent(core, updates=1)
    store, updater = agent._parts.store, agent._parts.updater
    online, target = updater.online.module, updater.target.module
    for parameter in target.parameters():
        parameter.data.mul_(1.5)
    batch = store.sample(12)
    batch.weight[:] = np.linspace(0.2, 1, 12)[:, None]
    is_padded = (batch.steps["end"][:, 3:] == 0).any(axis=1)
    assert 0 < batch.has_burn_in.sum() < 12
    assert is_padded.any()

    losses, priorities = [], {}
    for row in range(12):
        q, frozen, errors = step_by_step(online, batch, row, 3), step_by_step(target, batch, row, 3), []
        for position, (action, reward, discount, end) in enumerate(batch.steps[row].tolist()):
            if end:
                errors.append(reward + discount * frozen[end][q[end].argmax()].item() - q[position][action])
        losses += [float(batch.weight[row, 0]) * error**2 for error in errors]
        sizes = np.abs([error.item() for error in errors])
        priorities[batch.slot[row]] = 0.9 * sizes.max() + 0.1 * sizes.mean()
        batch.observation[row, batch.steps["end"][row].max() + 1 :] = 1e3  # padding, which must not count
    expected = torch.autograd.grad(torch.stack(losses).mean(), list(online.parameters()))

    monkeypatch.setattr(store, "sample", lambda *_, **__: batch)
    updater.update(lr=1e-3)
    flat = torch.cat([each.flatten() for each in expected])
    np.testing.assert_allclose(updater._weights.gradient, flat, rtol=1e-3, atol=1e-5)
    stored = agent.state_dict()["replay"]["priorities"]
    np.testing.assert_allclose(stored[list(priorities)], list(priorities.values()), rtol=1e-3)


@pytest.mark.parametrize("core", CORES)
def test_a_stored_state_is_the_one_that_its_episode_leads_to(core):
    """The network doesn't change here, so the burn-in of one sequence must end in the state of the next."""
    agent = cartpole_agent(core)
    stored, module = agent.state_dict()["replay"]["arrays"], agent.network
    assert not stored["states"][~stored["has_burn_in"]].any()
    later = [slot for slot in range(2, len(stored["states"])) if stored["has_burn_in"][slot - 1 : slot + 1].all()]
    assert len(later) > 10
    for slot in later:
        state = torch.tensor(stored["states"][None, slot - 1])
        for position in range(3):
            _, core_state = module.step([torch.tensor(stored["observations"][None, slot - 1, position])], state)
            state = torch.cat([torch.eye(2)[None, stored["action"][slot - 1, position]], core_state], dim=1)
        np.testing.assert_allclose(state[0].detach(), stored["states"][slot], atol=1e-5)


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("hidden", [[], [5], [5, 6, 7]])
def test_a_step_in_numpy_and_one_in_torch_are_those_of_torchs_own_core(core, hidden):
    torch.manual_seed(0)
    module = RecurrentNetwork([(4,)], 3, core=core, memory=8, hidden=hidden, layer_norm=True, dueling=True)
    shown, state = torch.randn(2, 4), torch.randn(2, module.state_size)
    with torch.no_grad():
        features, outputs, after = module.unroll([shown], state[None, :, :3], state[:, 3:])
        expected = module.outputs(features, outputs), after
        for found in module.step([shown], state), RecurrentStep(module)(shown.numpy(), state.numpy()):
            for ours, theirs in zip(found, expected, strict=True):
                np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.fixture(scope="module")
def remembering():
    network, replay = {"recurrent": "lstm", "memory": 16, "hidden": [16, 16]}, {"length": 4, "burn_in": 0}
    agent = dqn.DQN(
        Cue(), steps=3000, network=network, replay=replay, batch_size=16, updates=2, learning_starts=100, lr=0.01
    )
    agent.advance(3000)
    return agent.policy()


def test_it_remembers_a_cue(remembering):
    assert [play(remembering, Cue(), seed) for seed in range(20)] == [1.0] * 20


def test_only_act_moves_the_state_on_and_reset_clears_it(remembering):
    policy, cue, blank = remembering, np.float32([1, 0]), np.float32([0, 0.25])
    policy.reset()
    fresh = policy.q_values(blank)
    np.testing.assert_array_equal(policy.q_values(blank), fresh)
    action = policy.act(cue)
    after = policy.q_values(blank)
    policy.took((action + 1) % 3)
    assert len({each.tobytes() for each in (fresh, after, policy.q_values(blank))}) == 3
    policy.reset()
    np.testing.assert_array_equal(policy.q_values(blank), fresh)


def test_a_batch_is_episodes_side_by_side(remembering):
    remembering.reset()
    masks = [[1, 1, 0]] * 2
    remembering.act_batch([[1, 0], [-1, 0]], masks=masks)
    for time in 0.25, 0.5, 0.75:
        actions = remembering.act_batch([[0, time]] * 2, masks=masks)
    assert actions.tolist() == [1, 0]
    with pytest.raises(ValueError, match="Call reset"):
        remembering.act([0, 0])
