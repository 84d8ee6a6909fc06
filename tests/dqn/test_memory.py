import gymnasium as gym
import numpy as np
import pytest
import torch
from harder_envs import Cue, Survive, play

import dqn

CORES = ["lstm", "gru"]


def cartpole_agent(core, **settings):
    replay = {"length": 6, "burn_in": 3, "kind": "prioritized", "alpha": 1.0}
    network = {"recurrent": core, "memory": 8, "hidden": [7, 9]}
    settings |= {"normalize_observations": False, "normalize_rewards": False, "learning_starts": 10**6, "n_step": 3}
    agent = dqn.DQN(gym.make("CartPole-v1"), steps=200, network=network, replay=replay, batch_size=12, **settings)
    agent.advance(200)
    return agent


def step_by_step(module, unroll, sequence):
    """The Q-values at each time of one sequence. No gradient passes through the burn-in."""
    core, found = torch.tensor(unroll.states[None, sequence]), {}
    last = unroll.places["end"][unroll.places["sequence"] == sequence].max()
    for time in range(0 if unroll.has_burn_in[sequence] else unroll.burn_in, last + 1):
        shown, taken = (torch.tensor(each[None, time, sequence]) for each in unroll[:2])
        q, core = module.step([shown], torch.cat([taken, core], dim=1), None)
        found[time], core = q[0], core.detach() if time < unroll.burn_in else core
    unroll.observations[last + 1 :, sequence] = 1e3  # padding, which must not count
    return found


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("core", CORES)
def test_an_update_has_the_gradient_and_the_priorities_of_a_naive_loop_over_the_steps(core, engine, monkeypatch):
    agent = cartpole_agent(core, updates=1, engine=engine)
    updater = agent._parts.updater
    online, target, sequences = updater.online.module, updater.target.module, updater._engine._objective.sequences
    for parameter in target.parameters():
        parameter.data.mul_(1.5)
    batch, unroll = sequences.sample(12)
    assert 0 < unroll.has_burn_in.sum() < 12
    assert len(batch.slot) < 12 * 6

    q, frozen = ([step_by_step(module, unroll, sequence) for sequence in range(12)] for module in (online, target))
    errors = torch.stack(
        [
            batch.reward[row]
            + batch.discount[row] * frozen[at][end][q[at][end].argmax()].item()
            - q[at][start][batch.action[row]]
            for row, (_, at, start, end, _) in enumerate(unroll.places.tolist())
        ]
    )
    expected = torch.autograd.grad((torch.tensor(batch.weight) * errors**2).mean(), list(online.parameters()))

    monkeypatch.setattr(sequences, "sample", lambda *_, **__: (batch, unroll))
    updater.update(lr=1e-3)
    flat = torch.cat([each.flatten() for each in expected])
    np.testing.assert_allclose(updater._weights.gradient, flat, rtol=1e-3, atol=1e-5)
    latest = dict(zip(batch.slot, errors.abs().tolist(), strict=True))
    np.testing.assert_allclose(
        agent.state_dict()["replay"]["priorities"][list(latest)], list(latest.values()), rtol=1e-3
    )


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("core", CORES)
def test_a_stored_state_is_the_one_that_its_episode_leads_to(core, engine):
    """The network doesn't change here, so each step must end in the state that the next one began in."""
    agent = cartpole_agent(core, engine=engine)
    stored = agent.state_dict()["replay"]["arrays"]
    shown, states = (torch.tensor(stored[name][stored["step.observation"]]) for name in ("observations", "field.state"))
    with torch.no_grad():
        after = torch.cat([torch.eye(2)[stored["step.action"]], agent.network.step([shown], states, None)[1]], dim=1)
    is_first = torch.tensor(stored["step.position"] == 0)
    assert 3 < is_first.sum() < 30
    np.testing.assert_allclose(states[1:], after[:-1] * ~is_first[1:, None], atol=1e-5)


@pytest.mark.slow
def test_overlapping_sequences_give_the_true_value_of_an_episode_that_may_end_at_any_step():
    agent = dqn.DQN(
        Survive(),
        steps=30_000,
        network={"recurrent": "lstm", "memory": 8, "hidden": [8, 8]},
        updates=2,
        batch_size=16,
        target={"tau": 0.1},
    )
    ended = len(agent.advance(30_000))
    policy, values = agent.policy(), []
    for _ in range(20):
        values.append(policy.q_values([1]).mean())
        policy.act([1])
    assert np.mean(values) == pytest.approx(1 / (1 - 0.99 * (1 - ended / 30_000)), abs=0.6)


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
    action = policy.act(cue, mask=[1, 1, 0])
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
