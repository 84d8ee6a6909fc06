"""How a user's own agent gets its runner."""

from pathlib import Path

import pytest

from tdlab.config.composing import compose_request
from tdlab.config.traits import Need


def own_agent(text):
    Path("mine/agent").mkdir(parents=True)
    Path("mine/agent/own.yaml").write_text(text)
    return "agent=own", "--config-dir=mine"


@pytest.mark.parametrize(
    "text",
    ["_target_: own_agents.any_name\n_kind_: mdp_planner", "_target_: own_agents.named_mdp"],
    ids=["declared", "by the first release's convention"],
)
def test_a_planner_of_ones_own_gets_the_model(text, train):
    assert train("env=frozenlake", *own_agent(text)).result["start_value"] == pytest.approx(0.542026, abs=2e-6)


def test_a_declared_kind_outranks_the_name_of_the_first_parameter(train):
    agent = own_agent("_target_: own_agents.learner_named_mdp\n_kind_: learner\naction: 1")
    assert train("env=gym", "env.id=toy_envs:Corridor-v0", *agent).result["eval_return"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("_target_: own_agents.any_name\n_kind_: mdp_planer", "Did you mean 'mdp_planner'?"),
        ("_target_: tabular.solve\n_kind_: learner", "tabular.solve is of the kind mdp_planner"),
    ],
)
def test_a_wrong_kind_is_refused(text, message, train):
    assert message in train("env=frozenlake", *own_agent(text)).error


def test_a_subclass_of_the_deep_agent_takes_several_environments(train):
    run = train("steps=4", "env.num_envs=2", *own_agent("_target_: own_agents.Subclass"))
    assert "2 in parallel" in run.output


def test_a_key_with_a_target_is_built_and_text_is_resolved_only_once(train):
    text = "_target_: own_agents.with_parts\npart: {_target_: fractions.Fraction, numerator: 3}\nlabel: \\${seed}"
    run = train("env=gym", "env.id=toy_envs:Corridor-v0", *own_agent(text))
    assert run.error is None
    assert run.result["eval_return"] == 1


@pytest.mark.parametrize(
    ("overrides", "needs", "has_memory"),
    [
        (["agent=solve", "env=frozenlake"], Need.MDP, False),
        (["agent=qmdp", "env=tiger"], Need.POMDP, False),
        (["agent=drqn"], Need.ENVIRONMENT, True),
        (["agent=cql", "data.path=log.csv", "agent.network.recurrent=gru"], Need.LOG, True),
    ],
)
def test_an_agent_says_what_it_needs_and_gives(overrides, needs, has_memory):
    traits = compose_request(overrides).config().agent.traits
    assert (traits.needs, traits.has_memory) == (needs, has_memory)
