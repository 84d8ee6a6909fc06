from copy import deepcopy

import gymnasium as gym
import numpy as np
import own_parts
import pytest
import torch
from toy_envs import Corridor

import dqn

OWN = {"module": "own_parts.Network"}
VARIANTS = {
    "fused": {},
    "fused, prioritized": {"replay": {"kind": "prioritized", "capacity": 150}, "target": dqn.Target(7, 1.0)},
    "fused, rank": {"replay": {"kind": "rank", "capacity": 150}, "network": {"layer_norm": True, "dueling": True}},
    "fused, no replay": {"replay": {"kind": "none"}, "optimizer": "sgd"},
    "torch, prioritized": {"engine": "torch", "replay": {"kind": "prioritized"}},
    "own network with dropout": {"network": OWN},
}


def cartpole_agent(steps=400, **settings):
    quick = {"learning_starts": 20, "batch_size": 8, "train_every": 4, "updates": 2, "n_step": 3}
    if settings.get("replay") == {"kind": "none"}:
        del quick["updates"]
    return dqn.DQN(gym.make("CartPole-v1"), steps=steps, **quick | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"engine": "torch", "replay": {"kind": "prioritized"}, "network": {"dueling": True}},
        {"replay": {"kind": "rank"}, "network": {"layer_norm": True}, "loss": "squared"},
        {"double": False, "target": dqn.Target(20, 1.0)},
        {"replay": {"kind": "none"}, "optimizer": "sgd", "lr": 0.5, "batch_size": 1}
        | {"network": {"hidden": [], "dueling": False}, "target": dqn.Target(1, 1.0)},
    ],
)
@pytest.mark.slow_but_every(2)
def test_it_learns_the_exact_values_of_a_corridor(settings):
    exploring = {"n_step": 1, "epsilon": dqn.Schedule(1, 1), "learning_starts": 100, "target": dqn.Target(1, 0.05)}
    agent = dqn.DQN(Corridor(), steps=3000, gamma=0.5, **exploring | settings)
    agent.advance(3000)
    exact = [[1 / 16, 1 / 8], [1 / 16, 1 / 4], [1 / 8, 1 / 2], [1 / 4, 1]]
    np.testing.assert_allclose([agent.policy().q_values(cell) for cell in range(4)], exact, atol=0.005)


@pytest.mark.parametrize("variant", VARIANTS)
def test_cutting_a_run_into_calls_and_looking_at_it_changes_nothing(variant):
    whole, cut = cartpole_agent(**VARIANTS[variant]), cartpole_agent(**VARIANTS[variant])
    expected, episodes = whole.advance(400), []
    for steps in (1, 0, 18, 2, 130, 249):
        episodes += cut.advance(steps)
        cut.metrics(), cut.state_dict(), cut.policy().act(np.zeros(4)), torch.rand(3), np.random.rand()
    assert episodes == expected
    np.testing.assert_equal(cut.state_dict()["weights"], whole.state_dict()["weights"])


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_state_dict_holds_the_whole_future(variant):
    original, restored = cartpole_agent(**VARIANTS[variant]), cartpole_agent(seed=99, **VARIANTS[variant])
    original.advance(203)
    restored.advance(50)
    restored.load_state_dict(deepcopy(original.state_dict()))
    assert restored.advance(197) == original.advance(197)
    assert restored.metrics() == original.metrics()
    np.testing.assert_equal(restored.state_dict(), original.state_dict())


def test_a_state_moves_between_engines():
    fused, eager = cartpole_agent(engine="fused"), cartpole_agent(engine="torch")
    fused.advance(200)
    eager.load_state_dict(fused.state_dict())
    assert eager.advance(40) == fused.advance(40)
    torch.testing.assert_close(eager.network.state_dict(), fused.network.state_dict(), atol=1e-4, rtol=0)


def test_the_state_of_another_network_or_format_is_refused():
    state = cartpole_agent().state_dict()
    with pytest.raises(dqn.SettingError, match="another network"):
        cartpole_agent(network={"hidden": [8]}).load_state_dict(state)
    with pytest.raises(dqn.SettingError, match="format 99"):
        cartpole_agent().load_state_dict(state | {"format": 99})


def test_an_environment_that_does_not_repeat_itself_starts_a_new_episode():
    agent, state = cartpole_agent(), cartpole_agent()
    state.advance(3)
    changed = deepcopy(state.state_dict())
    changed["rows"]["current"] += 1
    with pytest.warns(RuntimeWarning, match="did not repeat"):
        agent.load_state_dict(changed)
    first = agent.advance(200)[0]
    assert first.step == 3 + first.length


def test_seeds_differ_and_leave_torchs_own_generator_alone():
    before = torch.get_rng_state()
    agents = [cartpole_agent(seed=seed, network=OWN) for seed in (0, 1)]
    assert agents[0].advance(100) != agents[1].advance(100)
    assert not torch.equal(agents[0].network[0].weight, agents[1].network[0].weight)
    assert torch.equal(torch.get_rng_state(), before)


def test_metrics_follow_the_schedules():
    schedules = {"lr": 0.01, "lr_scale": dqn.Schedule(1, 0), "epsilon": dqn.Schedule(1, 0.2, fraction=0.5)}
    agent = cartpole_agent(replay=dqn.Replay("rank", beta=dqn.Schedule(0.6, 1)), **schedules)
    agent.advance(100)
    assert agent.metrics().keys() == {"epsilon", "lr", "beta", "loss", "td_error", "q_mean", "grad_norm"}
    assert agent.metrics() == pytest.approx({"epsilon": 0.6, "lr": 0.0075, "beta": 0.7})


@pytest.mark.parametrize(("engine", "network"), [("fused", None), ("torch", None), ("torch", OWN)])
@pytest.mark.parametrize(("train_every", "updates"), [(1, 1), (7, 1), (4, 3)])
def test_the_target_is_copied_on_time_with_its_buffers(engine, network, train_every, updates):
    pace = {"train_every": train_every, "updates": updates, "learning_starts": 0, "n_step": 1}
    agent = cartpole_agent(engine=engine, network=network, target=dqn.Target(every=5, tau=1.0), **pace)
    for burst in range(1, 16):
        agent.advance(train_every)
        arrays = agent.state_dict()["weights"]["arrays"]
        same = [np.array_equal(arrays[f"online.{n}"], arrays[f"target.{n}"]) for n in agent.network.state_dict()]
        assert all(same) == (burst * updates % 5 == 0)


def test_a_module_of_ones_own_is_trained_in_place_by_torch():
    module = own_parts.Network(4, 2)
    before = module[0].weight.clone()
    agent = cartpole_agent(network=module)
    agent.advance(50)
    assert not torch.equal(module[0].weight, before)
    assert agent.describe()["engine"].startswith("torch on ")
    assert "only the built-in MLP" in agent.describe()["engine"]


def test_a_frozen_layer_stays_as_it_is():
    module = dqn.MLP(4, 2)
    frozen = module.layers[0].requires_grad_(False).weight.clone()
    cartpole_agent(network=module, device="cpu").advance(50)
    assert torch.equal(module.layers[0].weight, frozen)


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("kind", ["uniform", "prioritized"])
def test_divergence_stops_with_the_step(engine, kind):
    wild = {"optimizer": "sgd", "lr": 1e4, "loss": "squared", "max_grad_norm": None, "epsilon": dqn.Schedule(1, 1)}
    agent = cartpole_agent(engine=engine, replay={"kind": kind}, **wild)
    with pytest.raises(dqn.NonFiniteError, match=r"Step \d+: The loss .* Lower lr"):
        agent.advance(400)
    assert np.isfinite(agent.state_dict()["replay"]["priorities"]).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"replay": {"capacity": 10**13}}, "GB of memory.*Lower replay.capacity"),
        ({"network": {"hidden": [10**7, 10**7]}}, "GB of memory.*Lower network.hidden"),
        ({"network": OWN, "engine": "fused"}, "only the built-in MLP"),
        ({"network": {"module": "nowhere.Net"}}, "can't be built"),
        ({"network": torch.nn.Linear(4, 3)}, r"gave \(2, 3\)"),
        ({"network": torch.nn.Linear(5, 2)}, r"shape \(batch, 4\)"),
        ({"device": "cuda:99"}, "'cuda:99' is not available"),
        ({"device": "gpu"}, "device must be one of"),
        ({"network": OWN | {"noisy": True}}, "no dqn.NoisyLinear"),
        ({"distribution": {"kind": "implicit"}, "engine": "fused"}, "no kernel for implicit quantiles"),
        ({"distribution": {"kind": "quantile"}, "network": dqn.MLP(4, 2)}, r"\(batch, 102\)"),
        ({"gamma": 1.01}, "gamma"),
    ],
)
def test_what_cannot_run_is_refused_at_the_start(settings, words):
    with pytest.raises(dqn.SettingError, match=words):
        cartpole_agent(**settings)


def test_a_subclass_of_the_mlp_may_name_its_own_layers_as_it_likes():
    class Encoded(dqn.MLP):
        def __init__(self):
            super().__init__(3, 2)
            self.encoder, self.core = torch.nn.Linear(4, 3), torch.nn.Tanh()

        def forward(self, observations):
            return super().forward(self.core(self.encoder(observations)))

    agent = dqn.DQN(gym.make("CartPole-v1"), steps=40, learning_starts=16, network=Encoded())
    before = agent.network.encoder.weight.clone()
    agent.advance(40)
    assert not torch.equal(agent.network.encoder.weight, before)
