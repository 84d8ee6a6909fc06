"""Noise, distributions and Q(λ), alone and in combination."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from stored_steps import transitions_of
from toy_envs import Corridor, Match, Trap, Treadmill

import dqn
from dqn.replay.lambda_returns import LambdaReturns
from dqn.settings import REPLAY_KINDS

ROLLOUTS = {"replay": {"kind": "none"}, "target": dqn.Target(1, 1.0), "n_step": 1, "q_lambda": 0.65}
RANDOM = dqn.Schedule(1, 1)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def drawn_switches(rng):
    flags = dict(zip(["noisy", "dueling", "layer_norm"], (rng.random(3) < 0.5).tolist(), strict=True))
    switches = {
        "network": {"hidden": pick(rng, [16], [16, 8]), **flags},
        "engine": pick(rng, "auto", "torch"),
        "normalize_observations": pick(rng, True, False),
        "reward_clip": pick(rng, None, 0.5),
    }
    if rng.random() < 0.2:
        return switches | ROLLOUTS | {"epochs": 2}
    kind, replay = pick(rng, "none", "categorical", "quantile", "implicit"), pick(rng, *REPLAY_KINDS)
    switches |= {
        "distribution": {} if kind == "none" else {"kind": kind, "atoms": 7},
        "replay": {"kind": replay, "capacity": 50},
        "n_step": pick(rng, 1, 3),
        "target": pick(rng, dqn.Target(1, 1.0), dqn.Target(3, 1.0), dqn.Target(1, 0.1)),
    }
    if replay != "none":
        switches["updates"] = 1
    if kind in ("none", "implicit") and rng.random() < 0.5:
        return switches | {"rule": "munchausen"}
    return switches | {"double": switches["target"].separate and pick(rng, True, False)}


class Seen(gym.ObservationWrapper):
    """The trap's cell as a number, and perhaps in a picture too."""

    def __init__(self, picture):
        super().__init__(gym.wrappers.TimeLimit(Trap("info"), 7))
        parts = {"where": gym.spaces.Box(0, 9, (1,)), "view": gym.spaces.Box(0, 255, (2, 8, 8), np.uint8)}
        self.observation_space = gym.spaces.Dict(dict(list(parts.items())[: 1 + picture]))

    def observation(self, cell):
        return {"where": np.float32([cell]), "view": np.full((2, 8, 8), 50 * cell, np.uint8)}


@pytest.mark.slow_but_every(48)
@pytest.mark.parametrize("seed", range(48))
def test_any_combination_of_switches_resumes_saves_and_exports(seed, tmp_path):
    rng = np.random.default_rng(seed)
    switches, count, picture = drawn_switches(rng), pick(rng, 1, 3), pick(rng, False, True)
    pace = {"steps": 130, "learning_starts": 10, "batch_size": 4, "train_every": 8, "gamma": 0.5}
    whole, cut, restored = (dqn.DQN([Seen(picture) for _ in range(count)], **pace | switches) for _ in range(3))
    before, expected = deepcopy(whole.network.state_dict()), whole.advance(130)
    episodes = cut.advance(1) + cut.advance(70)
    restored.advance(20)
    restored.load_state_dict(deepcopy(cut.state_dict()))
    assert episodes + restored.advance(59) == expected
    np.testing.assert_equal(restored.state_dict()["weights"], whole.state_dict()["weights"])
    assert not any(torch.equal(before[name], after) for name, after in whole.network.state_dict().items())

    whole.policy().save(tmp_path / "policy")
    policy, seen = dqn.Policy.load(tmp_path / "policy"), Seen(picture).observation(1)
    np.testing.assert_equal(policy.q_values(seen), restored.policy().q_values(seen))
    policy.to_onnx(tmp_path / "model")
    session = onnxruntime.InferenceSession(tmp_path / "model")
    feed = {each.name: seen[each.name.split(".")[1]][None] for each in session.get_inputs()[:-1]}
    np.testing.assert_allclose(session.run(None, feed)[0][0], policy.q_values(seen), atol=1e-4)
    for mask in np.eye(3, dtype=bool):
        assert session.run(["action"], feed | {"action_mask": mask[None]})[0] == mask.argmax()


class Lottery(Treadmill):
    """Pays 4 a quarter of the time, and else 0."""

    def step(self, action):
        return 0, 4.0 * (self.np_random.random() < 0.25), True, False, {}


@pytest.mark.parametrize(
    ("distribution", "read", "expected"),
    [
        (dqn.Distribution("categorical", 5), lambda output: output.softmax(0), [0.75, 0, 0, 0, 0.25]),
        (dqn.Distribution("quantile", 4, kappa=0), lambda output: output, [0, 0, 0, 4]),
    ],
)
@pytest.mark.slow
def test_the_distribution_of_a_lottery_is_learned(distribution, read, expected):
    settings = {"learning_starts": 200, "lr": 0.05, "updates": 2, "network": {"hidden": []}, "epsilon": RANDOM}
    agent = dqn.DQN(Lottery(), steps=5000, distribution=distribution, normalize_rewards=False, **settings)
    agent.advance(5000)
    assert read(agent.network(torch.ones(1, 1)).detach().view(2, -1)[0]) == pytest.approx(expected, abs=0.04)
    assert agent.policy().q_values(0) == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize(
    ("env", "gamma", "asked", "ends"),
    [
        (Treadmill(), 0.75, {}, (0, 4)),
        (Treadmill(), 0.75, {"low": -3}, (-3, 4)),
        (Treadmill(5, terminated=True), 1, {}, (0, 6)),
        (Corridor(), 0.9, {}, (0, 1)),
        (gym.make("MountainCar-v0"), 0.5, {}, (-2, 0)),
    ],
)
def test_the_atoms_cover_what_the_rewards_can_add_up_to(env, gamma, asked, ends):
    agent = dqn.DQN(env, steps=999, gamma=gamma, learning_starts=144, distribution={"kind": "categorical", **asked})
    agent.advance(144)
    assert agent._parts.updater.online.atoms[[0, -1]].tolist() == list(ends)


@pytest.mark.parametrize(
    ("distribution", "outputs", "losses"),
    [
        # Probabilities of ½, ¼ and ¼ on the atoms 0, 1 and 2. The targets are all on atom 0, and split between 1 and 2.
        (dqn.Distribution("categorical", 3, low=0, high=2), np.log([0.5, 0.25, 0.25]), [np.log(2), np.log(2)]),
        (dqn.Distribution("categorical", 3, low=0, high=2), np.log([0.25, 0.5, 0.25]), [np.log(4), np.log(2) / 2]),
        # The quantiles at ¼ and ¾ are 1 and 2. Being too high costs 1 − τ for each unit, and being too low costs τ.
        (dqn.Distribution("quantile", 2, kappa=0), [1, 2], [0.75 * 1 + 0.25 * 2, 0.25 * 0.5 + 0.25 * 0.5]),
    ],
)
def test_importance_weights_multiply_each_loss_and_stay_out_of_priorities(distribution, outputs, losses):
    replay = dqn.ReplayBuffer(1, dqn.Replay("prioritized", alpha=1))
    for reward in 0, 1.5:
        replay.add([0], 0, reward, [0], terminated=True, truncated=False)
    replay.update_priorities([0, 1], [1, 3])  # so a stratified batch of 4 is slots 0, 1, 1, 1, with weights 1 and ⅓
    network = torch.nn.Linear(1, len(outputs))
    network.bias.data = torch.tensor(outputs, dtype=torch.float32)
    updater = dqn.Updater(network, replay, dqn.Settings(distribution=distribution, batch_size=4, updates=1))
    updater.update(beta=1)
    assert updater.metrics()["loss"] == pytest.approx((losses[0] + 3 * losses[1] / 3) / 4, rel=1e-4)
    assert replay.priorities() == pytest.approx(losses, rel=1e-4)


def test_a_noisy_layer_has_the_variance_of_factorized_noise():
    """f(ε) = sign ε √|ε| has the variance √(2/π)."""
    layer, given, share = dqn.NoisyLinear(4, 1, noise=2), torch.tensor([[1.0, 2, 0, 0]]), np.sqrt(2 / np.pi)
    still = layer(given).item()
    layer.noisy = True
    torch.manual_seed(0)
    outputs = layer(given.expand(100_000, 4)).detach()
    assert (outputs.mean(), outputs.var()) == pytest.approx((still, share * (share * 5 + 1)), abs=0.1)


@pytest.mark.slow
def test_noise_explores_while_collecting_and_is_still_in_evaluation():
    settings = {"network": {"noisy": True, "noise": 2}, "epsilon": dqn.Schedule(0, 0), "learning_starts": 999}
    agent = dqn.DQN(Treadmill(), steps=200, n_step=1, **settings)
    agent.advance(200)
    assert 40 < transitions_of(agent).action.sum() < 160
    policy = agent.policy()
    assert policy.q_values(0).tolist() == policy.q_values(0).tolist()
    assert policy.q_values(0) == pytest.approx(agent.network(torch.ones(1, 1))[0].tolist(), abs=1e-6)


def test_lambda_returns_by_hand_on_two_interleaved_environments():
    buffer = dqn.ReplayBuffer(1, dqn.Replay("none", 6), gamma=0.5, streams=2)
    rollout = LambdaReturns(
        buffer, lambda each: buffer.store.tables.observations[each["rows"][:, 1], 0], q_lambda=0.25, epochs=1
    )
    for _ in range(2):  # the second rollout owes nothing to the first
        for stream, reward, value, terminated, truncated in [
            (0, 1, 8, False, False),
            (1, 1, 4, False, True),
            (0, 2, 999, True, False),
            (1, 3, 8, False, False),
            (0, 5, 2, False, False),
            (1, 4, 16, False, False),
        ]:
            buffer.add([0], 0, reward, [value], terminated, truncated, stream=stream)
        (batch,) = [buffer.sample(6) for _ in rollout.passes(6, 1)]
        returns = [1 + (6 + 0.25 * 2) / 2, 1 + 2, 2, 3 + (6 + 0.25 * 12) / 2, 5 + 1, 4 + 8]
        assert batch.reward[batch.slot.argsort()].tolist() == returns
        assert not batch.discount.any()


def test_each_epoch_sees_the_whole_rollout_once_in_a_new_order(monkeypatch):
    seen, sample = [], dqn.ReplayBuffer.sample
    monkeypatch.setattr(dqn.ReplayBuffer, "sample", lambda *a, **k: seen.append(sample(*a, **k)) or seen[-1])
    pace = {"epochs": 2, "train_every": 12, "batch_size": 4, "learning_starts": 0, "engine": "torch"}
    dqn.DQN(gym.make("CartPole-v1"), steps=99, **ROLLOUTS, **pace).advance(12)
    first, second = np.concatenate([batch.observation[:, 0] for batch in seen]).reshape(2, 12).tolist()
    assert first != second
    assert sorted(first) == sorted(set(second))


@pytest.mark.parametrize(
    "extra",
    [{"double": False, "updates": 2}, {"normalize_observations": True, "updates": 2}, ROLLOUTS | {"batch_size": 8}],
)
def test_the_engines_agree_on_masks_normalization_and_rollouts(extra):
    settings = {"steps": 99, "learning_starts": 0, "epsilon": RANDOM, "adam_epsilon": 1e-3, "n_step": 1}
    fused, eager = (dqn.DQN(Seen(False), engine=engine, **settings | extra) for engine in ("fused", "torch"))
    assert fused.advance(64) == eager.advance(64)
    torch.testing.assert_close(fused.network.state_dict(), eager.network.state_dict(), atol=2e-4, rtol=0)


def test_normalization_is_saved_with_the_policy_and_taken_over_from_it(tmp_path):
    space = gym.spaces.Tuple([gym.spaces.Box(0, 2000, (1,)), gym.spaces.Discrete(2)])
    cues = [(np.float32([1000.00]), 1), (np.float32([1000.01]), 1)]
    agent, heir = (
        dqn.DQN(Match(space, cues), steps=600, learning_starts=50, normalize_observations=True) for _ in "ab"
    )
    agent.advance(600)
    normalizer = agent._parts.collector.encoder.normalizer
    shift, scale = normalizer.origin + normalizer.affine[0], normalizer.affine[1]
    assert (shift, scale) == (pytest.approx([1000.005, 0, 0], abs=1e-3), pytest.approx([200, 1, 1], rel=0.02))
    agent.policy().save(tmp_path / "policy")
    heir.start_from(tmp_path / "policy")
    for policy in dqn.Policy.load(tmp_path / "policy"), heir.policy():
        np.testing.assert_allclose([policy.q_values(cue) for cue in cues], np.eye(2), atol=0.05)
    with pytest.raises(dqn.SettingError, match="normalize_observations"):
        dqn.DQN(Match(space, cues), steps=1, normalize_observations=False).start_from(tmp_path / "policy")
