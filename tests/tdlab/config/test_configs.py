import inspect
from dataclasses import asdict

import pytest
from hydra import compose, initialize_config_dir

import dqn
from tdlab.config.composing import compose_request
from tdlab.config.kinds import BUILT_IN_KINDS
from tdlab.config.schema import config_folder, register_schemas
from tdlab.config.targets import import_target
from tdlab.config.typed import typed_config


def choices(group):
    return sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))


def composed(*overrides):
    register_schemas()
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return typed_config(compose("config", list(overrides)))


SOURCES = {"gym": ["env.id=Any-v0"], "file": ["env.path=any.csv"], "log": ["env.path=any.csv"]}


@pytest.mark.slow
def test_every_environment_every_agent_and_every_preset_composes_to_a_declared_kind():
    pairs = [(path.parent.name, path.stem) for path in (config_folder() / "preset").glob("*/*.yaml")]
    pairs += [(agent, "gym") for agent in choices("agent")] + [("solve", env) for env in choices("env")]
    for agent, env in pairs:
        config = composed(f"agent={agent}", f"env={env}", *SOURCES.get(env, []))
        assert config.agent.kind == BUILT_IN_KINDS[config.agent.target]


@pytest.mark.parametrize("target", [target for target, kind in BUILT_IN_KINDS.items() if kind != "search"])
def test_a_built_in_kind_agrees_with_what_its_target_takes(target):
    first = next(iter(inspect.signature(import_target(target)).parameters))
    assert BUILT_IN_KINDS[target].endswith("_learner" if first == "env" else f"{first}_planner")


@pytest.mark.parametrize("agent", [agent for agent in choices("agent") if agent.startswith("dqn")])
@pytest.mark.parametrize("env", ["cartpole", "acrobot", "mountaincar", "lunarlander"])
@pytest.mark.slow_but_every(9)
def test_no_agent_or_preset_overrides_the_choice_of_replay(agent, env):
    for replay in choices("agent/replay"):
        config = composed(f"agent={agent}", f"env={env}", f"agent/replay={replay}")
        assert config.agent.keys["replay"]["kind"] == replay


def test_every_preset_is_for_an_agent_and_an_environment_that_exist():
    presets = list((config_folder() / "preset").glob("*/*.yaml"))
    assert presets
    assert all(path.parent.name in choices("agent") and path.stem in choices("env") for path in presets)


def test_a_preset_applies_unasked_and_the_command_line_overrides_it():
    assert composed("env=cartpole").steps <= 50_000
    assert composed("env=cartpole", "preset=none").steps == 100_000
    assert composed("env=cartpole", "steps=7").steps == 7


def test_an_agent_with_lambda_returns_borrows_all_of_a_preset_but_its_n_step():
    borrowed = compose_request(["agent=pqn", "preset=dqn/cartpole"]).config()
    assert (borrowed.gamma, borrowed.agent.keys["n_step"]) == (0.997, 1)
    assert compose_request(["agent=c51", "preset=dqn/cartpole"]).config().agent.keys["n_step"] == 40


def test_the_command_line_and_the_library_have_the_same_defaults():
    assert composed("preset=none").agent.keys == asdict(dqn.Settings()) | {"_target_": "dqn.DQN"}
    for agent in "q_learning", "model_based", "bandit", "fitted_value_iteration":
        typed = composed(f"agent={agent}", "preset=none").agent
        parameters = inspect.signature(import_target(typed.target)).parameters
        assert typed.keywords == {key: parameters[key].default for key in typed.keywords}
