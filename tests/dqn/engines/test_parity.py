"""Both engines against each other, and against a textbook loop of torch.optim that shares no code with them."""

from copy import deepcopy
from itertools import product

import numpy as np
import pytest
import torch

import dqn

FEATURES, ACTIONS, BETA = 5, 3, 0.7


def every_combination(**options):
    return [dict(zip(options, values, strict=True)) for values in product(*options.values())]


def label(options):
    return " ".join(f"{name}={value}" for name, value in options.items())


def filled_replay(settings):
    rng = np.random.default_rng(0)
    replay = dqn.ReplayBuffer(FEATURES, settings.replay, gamma=0.9, n_step=settings.n_step)
    for _ in range(300):
        start, end = rng.normal(size=(2, FEATURES))
        replay.add(start, rng.integers(ACTIONS), 2 * rng.normal(), end, rng.random() < 0.1, rng.random() < 0.1)
    return replay


class Rig:
    def __init__(self, engine, settings):
        torch.manual_seed(0)
        shape = {name: getattr(settings.network, name) for name in ("hidden", "layer_norm", "dueling")}
        self.replay = filled_replay(settings)
        network = dqn.MLP(FEATURES, ACTIONS, **shape)
        self.updater = dqn.Updater(network, self.replay, settings, engine=engine, device="cpu")
        self.weights, self.lr = self.updater._weights, settings.lr
        if settings.target.separate:  # so that the two networks choose different actions
            self.weights.flat_target += 0.2 * torch.randn_like(self.weights.flat)

    def update(self, count):
        statistics = np.zeros(4)
        self.updater._engine.update(count, lr=self.lr, beta=BETA, totals=statistics)
        state = {"statistics": statistics, "priorities": self.replay.priorities(), "gradient": self.weights.gradient}
        return state | self.weights.state_dict()["arrays"]


def differences(ours, theirs):
    return [name for name in theirs if not np.allclose(ours[name], theirs[name], rtol=2e-4, atol=2e-5)]


def assert_engines_agree(settings, bursts):
    fused, eager = Rig("fused", settings), Rig("torch", settings)
    for burst in bursts:
        assert not differences(fused.update(burst), eager.update(burst)), settings


NETWORKS = every_combination(hidden=[[19, 8]], layer_norm=[False, True], dueling=[False, True])
NETWORKS += every_combination(hidden=[[]], dueling=[False, True])
RULES = every_combination(
    optimizer=["adam", "sgd"],
    loss=["huber", "squared"],
    double=[False, True],
    n_step=[1, 3],
    max_grad_norm=[None, 0.3],
    target=[dqn.Target(1, 1.0), dqn.Target(3, 1.0), dqn.Target(1, 0.1)],
)
KINDS = ["uniform", "prioritized", "rank", "none"]


def settings_for(network, kind, rule):
    # Adam divides by the gradient's size, so with a tiny ε it blows the rounding of a zero gradient up to ±lr.
    parts = {"network": dqn.Network(**network), "replay": dqn.Replay(kind, capacity=300)}
    return dqn.Settings(batch_size=18, lr=3e-3, adam_epsilon=1e-3, **parts, **rule)


@pytest.mark.parametrize("case", range(12))
def test_the_engines_agree_in_a_dozen_combinations(case):
    settings = settings_for(NETWORKS[case % len(NETWORKS)], KINDS[case % len(KINDS)], RULES[17 * case % len(RULES)])
    assert_engines_agree(settings, bursts=[1, 9])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("network", NETWORKS, ids=label)
def test_the_engines_agree_in_every_combination(network, kind):
    for rule in RULES:
        assert_engines_agree(settings_for(network, kind, rule), bursts=[1, 9])


@pytest.mark.slow
@pytest.mark.parametrize(("hidden", "batch_size"), [([64, 64], 64), ([33, 17, 50], 1), ([400, 40], 32), ([8], 400)])
def test_the_engines_agree_over_hundreds_of_updates_at_any_size(hidden, batch_size):
    settings = dqn.Settings(lr=1e-4, adam_epsilon=1e-3, batch_size=batch_size, network=dqn.Network(hidden))
    assert_engines_agree(settings, bursts=[300])


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize(
    "rule", every_combination(optimizer=["adam", "sgd"], loss=["huber", "squared"], double=[False, True]), ids=label
)
def test_each_engine_follows_the_textbook(engine, rule):
    fixed = {"replay": dqn.Replay("prioritized"), "target": dqn.Target(2, 0.25), "max_grad_norm": 0.5, "lr": 0.01}
    settings = dqn.Settings(network=dqn.Network([12]), **fixed, **rule)
    rig, replay = Rig(engine, settings), filled_replay(settings)
    online, target = deepcopy(rig.weights.online), deepcopy(rig.weights.target)
    optimizer = {"adam": torch.optim.Adam, "sgd": torch.optim.SGD}[settings.optimizer](online.parameters(), lr=0.01)
    priorities, rows = np.ones(len(replay)), torch.arange(settings.batch_size)

    for update in range(1, 31):
        start, action, reward, discount, end, weight, slot = map(torch.tensor, replay.sample(len(rows), beta=BETA))
        choice = (online if settings.double else target)(end).argmax(1)
        q = online(start)[rows, action]
        error = (reward + discount * target(end)[rows, choice]).detach() - q
        losses = error**2 if settings.loss == "squared" else torch.where(abs(error) < 1, error**2 / 2, abs(error) - 0.5)
        optimizer.zero_grad()
        (loss := (weight * losses).mean()).backward()
        norm = torch.nn.utils.clip_grad_norm_(online.parameters(), 0.5)
        optimizer.step()
        if update % 2 == 0:
            target.load_state_dict({n: 0.75 * p + 0.25 * online.state_dict()[n] for n, p in target.named_parameters()})
        replay.update_priorities(slot, error.detach())
        priorities[slot] = abs(error).detach() + 1e-6

        expected = {"statistics": torch.stack([loss, abs(error).mean(), q.mean(), norm]).detach()}
        expected |= (
            {"priorities": priorities} | online.state_dict(prefix="online.") | target.state_dict(prefix="target.")
        )
        assert not differences(rig.update(1), expected)
    assert weight.min() < 0.8


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_the_moments_of_a_dead_unit_reach_zero_without_turning_denormal(engine):
    rig = Rig(engine, dqn.Settings(network=dqn.Network([4], layer_norm=False), batch_size=4))
    rig.update(5)
    rig.weights.online.layers[0].bias.data[0] = -1e3
    assert rig.weights.first_moment[0] != 0
    for _ in range(50):
        moment = abs(rig.update(20)["first_moment"][0])
        assert moment == 0 or moment >= np.finfo(np.float32).tiny
    assert moment == 0
