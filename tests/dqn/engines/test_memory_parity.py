"""The kernels of a network with memory against autograd, on the same weights and sequences."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
import torch
from engine_twins import C51, GRID, PLAIN, PQN, QUANTILES, Jumble, after_a_burst, assert_same, twins

import dqn

SEQUENCES = {"kind": "prioritized", "length": 6, "burn_in": 3}


def residual(batch, online, target):
    """Its gradient also passes through the next observations, of which several rows share one."""
    q = online(batch.observation).gather(1, batch.action[:, None])[:, 0]
    error = batch.reward + batch.discount * online(batch.next_observation).logsumexp(dim=1) - q
    return error**2, error


def remembering(core, network=(), **settings):
    network = {"recurrent": core, "memory": 11} | dict(network)
    pace = {} if "q_lambda" in settings else {"n_step": 3, "updates": 3}
    return twins(network=network, **{"replay": SEQUENCES} | pace | settings)


CASES = {
    "masks": {"masked": True},
    "no burn-in, single steps, plain": {"replay": {"length": 5, "burn_in": 0}, "n_step": 1, "network": PLAIN},
    "negative discounts": {"alternating": True},
    "longer than the episodes": {"replay": {"kind": "rank", "length": 60, "burn_in": 50}, "n_step": 10},
    "one sequence of one step": {"batch_size": 1, "replay": {"length": 1, "burn_in": 1}},
    "the default sizes": {"network": {"hidden": [64, 64], "memory": 64}, "batch_size": 16, "replay": {"length": 20}},
    "wider than a block": {"network": {"memory": 270, "hidden": [200, 8]}},
    "single units": {"network": PLAIN | {"memory": 1, "hidden": [1]}},
    "one hidden layer, one network": {"network": {"hidden": [9]}, "target": {"tau": 1.0}},
    "three hidden layers, sgd": {"network": {"hidden": [9, 33, 7]}, "optimizer": "sgd", "max_grad_norm": 0.5},
    "huber, not double, a hard target": {"loss": "huber", "double": False, "target": {"every": 2, "tau": 1.0}},
    "c51": C51 | {"masked": True},
    "quantiles": QUANTILES,
    "munchausen": {"rule": "munchausen", "masked": True},
    "bcq": {"rule": "bcq"},
    "factored": {"factored": True, "masked": True},
    "a rollout": PQN,
    "a residual gradient": {"rule": residual},
    "an optimizer of one's own": {"optimizer": "torch.optim.SGD", "optimizer_kwargs": {"momentum": 0.5}},
}


@pytest.mark.parametrize("core", ["lstm", "gru"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_but_every(9)
def test_the_engines_agree(case, core):
    fused, eager = remembering(core, **CASES[case])
    for _ in range(1 if "q_lambda" in CASES[case] else 2):
        assert_same(after_a_burst(fused), after_a_burst(eager))


@pytest.mark.parametrize("core", ["lstm", "gru"])
def test_the_kernel_acts_as_the_module_does_for_any_number_of_streams(core):
    online, rng = remembering(core)[0]._parts.updater.online, np.random.default_rng(0)
    for streams in 1, 3, 40, 1:
        shown, state = (rng.normal(size=(streams, size)).astype("f") for size in (5, online.architecture.state_size))
        with torch.no_grad():
            expected = online.step([torch.tensor(shown)], torch.tensor(state))
        for ours, theirs in zip(online.member_values([shown], state), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5)
    with pytest.raises(ValueError, match="must have the shape"):
        online.member_values([shown[:, :4]], state)
    with pytest.raises(ValueError, match="must have the shape"):
        online.member_values([shown], state[:, 1:])


def cartpole_agent(core="lstm", **settings):
    network = {"recurrent": core, "memory": 8, "hidden": [8, 8]}
    pace = {"steps": 200, "learning_starts": 20, "train_every": 8, "updates": 2, "batch_size": 4}
    return dqn.DQN([gym.make("CartPole-v1") for _ in range(2)], network=network, replay=SEQUENCES, **pace, **settings)


@pytest.mark.parametrize("core", ["lstm", "gru"])
@pytest.mark.parametrize("first_engine", ["fused", "torch"])
def test_a_state_of_either_engine_resumes_bit_for_bit(core, first_engine):
    first, whole, stopped, resumed = cartpole_agent(core, engine=first_engine), *map(cartpole_agent, [core] * 3)
    first.advance(61)
    for agent in whole, stopped:
        agent.load_state_dict(deepcopy(first.state_dict()))
    expected, episodes = whole.advance(120), stopped.advance(47)
    resumed.load_state_dict(deepcopy(stopped.state_dict()))
    assert episodes + resumed.advance(73) == expected
    assert resumed.engine == "fused"
    np.testing.assert_equal(resumed.state_dict()["weights"], whole.state_dict()["weights"])


def test_a_state_from_before_these_kernels_stays_on_torch_and_so_do_its_later_ones():
    old, resumed, again = cartpole_agent(engine="torch"), cartpole_agent(), cartpole_agent()
    old.advance(60)
    state = deepcopy(old.state_dict())
    del state["stays_on_torch"]
    resumed.load_state_dict(state)
    resumed.advance(40)
    again.load_state_dict(deepcopy(resumed.state_dict()))
    again.advance(40)
    old.advance(80)
    assert again.describe()["engine"] == "torch on cpu (as in the release that saved this state)"
    np.testing.assert_equal(again.state_dict()["weights"], old.state_dict()["weights"])

    again.load_state_dict(deepcopy(old.state_dict()))
    assert again.engine == "fused"


def test_a_hook_that_comes_later_moves_learning_and_acting_to_torch():
    agent, calls = cartpole_agent(), []
    agent.network.head.register_forward_hook(lambda *_: calls.append(1))
    agent.advance(10)
    assert (agent.engine, len(calls)) == ("torch", 5)


def test_a_weight_that_is_not_finite_stops_the_updates():
    agent = remembering("gru")[0]
    agent.network.core.bias_hh_l0.data[0] = np.nan
    with pytest.raises(dqn.NonFiniteError):
        after_a_burst(agent)


@pytest.mark.parametrize(
    ("reason", "space", "network", "settings"),
    [
        ("memory takes images", GRID, {}, {}),
        ("memory takes a set", gym.spaces.Box(0, 1, (3, 2)), {}, {"rows": {"as_set": True}}),
        ("memory has noise", None, {"noisy": True}, {}),
        ("memory has no hidden layer", None, {"hidden": []}, {}),
        ("the ensemble has memory", None, {"members": 2}, {}),
        ("encoder is a Network", None, {"module": "own_parts.Network"}, {}),
        ("implicit quantiles", None, {}, {"distribution": {"kind": "implicit"}}),
    ],
)
def test_what_has_no_kernel_runs_on_torch_and_says_why(reason, space, network, settings):
    env = Jumble(space or gym.spaces.Box(-1, 1, (5,)), masked=False, factored=False)
    settings = settings | {"steps": 9, "device": "cpu", "network": {"recurrent": "gru", "memory": 4} | network}
    agent = dqn.DQN(env, **settings)
    assert agent.engine == "torch"
    assert reason in agent.describe()["engine"]
    with pytest.raises(dqn.SettingError, match=reason):
        dqn.DQN(env, engine="fused", **settings)
