from dataclasses import asdict

import pytest
from hydra import compose, initialize_config_dir

import dqn
from tdlab.config.checks import typed_config
from tdlab.config.schema import config_folder, register_schemas


def choices(group):
    return sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))


def composed(*overrides):
    register_schemas()
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return typed_config(compose("config", list(overrides)))


@pytest.mark.parametrize("agent", choices("agent"))
@pytest.mark.parametrize("env", choices("env"))
def test_every_agent_environment_and_replay_composes(agent, env):
    for replay in choices("agent/replay"):
        config = composed(f"agent={agent}", f"env={env}", f"agent/replay={replay}", "env.id=Any-v0")
        assert config.agent.replay.kind == replay


def test_every_preset_is_for_an_agent_and_an_environment_that_exist():
    presets = list((config_folder() / "preset").glob("*/*.yaml"))
    assert presets
    assert all(path.parent.name in choices("agent") and path.stem in choices("env") for path in presets)


def test_a_preset_applies_unasked_and_the_command_line_overrides_it():
    assert composed("env=cartpole").steps <= 50_000
    assert composed("env=cartpole", "preset=none").steps == 100_000
    assert composed("env=cartpole", "steps=7").steps == 7


def test_the_command_line_and_the_library_have_the_same_defaults():
    assert asdict(composed("preset=none").agent) == asdict(dqn.Settings()) | {"_target_": "dqn.DQN"}
