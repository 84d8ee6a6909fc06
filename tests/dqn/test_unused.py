from dataclasses import asdict, replace

import gymnasium as gym
import pytest
from toy_envs import Camera, Corridor

import dqn
from dqn.settings.unused import asking_for

OWN = {"module": "own_parts.Network"}
DEFAULTS = dqn.Settings()


@pytest.mark.parametrize(
    ("keywords", "key"),
    [
        ({"network": OWN | {"dueling": True}}, "network.dueling"),
        ({"network": dqn.Network(dueling=True, **OWN)}, "network.dueling"),
        ({"network": dqn.Network(layer_norm=True, **OWN)}, "network.layer_norm"),
        ({"network": OWN | {"hidden": DEFAULTS.network.hidden}}, "network.hidden"),
        ({"network": replace(dqn.Network(**OWN), hidden=[3])}, "network.hidden"),
        ({"network": OWN | {"width": 8}}, "network.width"),
        ({"network": {"width": 8}}, "network.width"),
        ({"network": {"noise": 0.1}}, "network.noise"),
        ({"rule": dqn.rules.QLearning(), "loss": DEFAULTS.loss}, "loss"),
        ({"rule": dqn.rules.QLearning(), "double": False}, "double"),
        ({"rule": "munchausen", "double": True}, "double"),
        ({"distribution": {"kind": "quantile"}, "loss": "squared"}, "loss"),
        ({"distribution": {"kind": "quantile", "low": 0}}, "distribution.low"),
        ({"distribution": dqn.Distribution("categorical", kappa=1.0)}, "distribution.kappa"),
        ({"distribution": {"atoms": 11}}, "distribution.atoms"),
        ({"replay": {"alpha": 0.5}}, "replay.alpha"),
        ({"replay": {"beta": {"start": 0.5}}}, "replay.beta"),
        ({"optimizer": "sgd", "adam_epsilon": 1e-3}, "adam_epsilon"),
    ],
)
def test_a_key_that_would_be_ignored_is_refused_even_at_its_default(keywords, key):
    with pytest.raises(dqn.SettingError, match=f"^{key} would have no effect, because"):
        dqn.DQN(Corridor(), steps=1, **keywords)


def test_hidden_layers_are_refused_for_images_alone():
    with pytest.raises(dqn.SettingError, match=r"network\.hidden would have no effect.*network\.width"):
        dqn.DQN(Camera(), steps=1, network={"hidden": [8]})


@pytest.mark.parametrize(
    "network", [OWN, dqn.Network(**OWN), replace(dqn.Network(), **OWN), OWN | {"dueling": False, "layer_norm": False}]
)
def test_defaults_and_switches_that_are_off_are_accepted(network):
    assert dqn.Settings.from_keywords({"network": network}).network.module == OWN["module"]


def test_a_full_configuration_asks_only_for_what_the_application_says():
    stored = asdict(dqn.Settings(network=dqn.Network(dueling=True, **OWN)))
    assert dqn.DQN(gym.make("CartPole-v1"), steps=1, **stored).engine == "torch"
    with asking_for(["lr", "network.dueling"]), pytest.raises(dqn.SettingError, match=r"network\.dueling"):
        dqn.Settings.from_keywords(stored)
    with asking_for([]):
        assert dqn.Settings.from_keywords({"network": OWN | {"dueling": True}}).network.dueling


@pytest.mark.parametrize(
    ("keywords", "key"),
    [({"replay": {"kind": "none"}, "updates": 2}, "updates"), ({"target": dqn.Target(1, 1), "double": True}, "double")],
)
def test_a_key_that_is_documented_as_overruled_gives_a_warning(keywords, key):
    with pytest.warns(RuntimeWarning, match=f"^{key} has no effect"):
        dqn.Settings.from_keywords(keywords)
