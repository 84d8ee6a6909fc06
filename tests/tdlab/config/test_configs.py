import inspect
import re
from dataclasses import asdict

import pytest
from hydra import compose, initialize_config_dir

import dqn
from tdlab.config.checks import typed_config
from tdlab.config.schema import config_folder, register_schemas
from tdlab.config.targets import import_target, is_planner


def choices(group):
    return sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))


def composed(*overrides):
    register_schemas()
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return typed_config(compose("config", list(overrides)))


def test_every_environment_every_agent_and_every_preset_composes():
    sources = {"gym": ["env.id=Any-v0"], "file": ["env.path=any.csv"], "log": ["env.path=any.csv"]}
    pairs = [(path.parent.name, path.stem) for path in (config_folder() / "preset").glob("*/*.yaml")]
    pairs += [(agent, "gym") for agent in choices("agent")] + [("solve", env) for env in choices("env")]
    for agent, env in pairs:
        config = composed(f"agent={agent}", f"env={env}", *sources.get(env, []))
        assert is_planner(config) == config_target(agent).islower()


def config_target(agent):
    """Learners are classes, and planners are functions."""
    return re.search(r"_target_: \w+\.(\w+)|$", (config_folder() / f"agent/{agent}.yaml").read_text())[1] or "DQN"


@pytest.mark.parametrize("agent", [agent for agent in choices("agent") if agent.startswith("dqn")])
@pytest.mark.parametrize("env", ["cartpole", "acrobot", "mountaincar", "lunarlander"])
def test_no_agent_or_preset_overrides_the_choice_of_replay(agent, env):
    for replay in choices("agent/replay"):
        assert composed(f"agent={agent}", f"env={env}", f"agent/replay={replay}").agent.replay.kind == replay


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
    for agent in "q_learning", "model_based", "bandit", "fitted_value_iteration":
        keys = composed(f"agent={agent}", "preset=none").agent
        parameters = inspect.signature(import_target(keys.pop("_target_"))).parameters
        assert keys == {key: parameters[key].default for key in keys}
