import re

import pytest

from tdlab.commands.catalogue import AGENTS, ENVS, TOGETHER, summary
from tdlab.config.schema import config_folder

AGENT_NAMES = [name for family in AGENTS.values() for name in family.members]


def keys_in(output):
    return dict(re.findall(r"^([\w.]+=\S*) *(.*)", output.split("== Keys")[1].split("\n\n")[0], re.M))


def test_help_shows_the_true_defaults_and_the_preset_apart(tdlab_command):
    output, error = tdlab_command("train", "--help")
    assert error is None
    assert {"steps=100000", "gamma=null", "agent.lr=0.0015"} <= keys_in(output).keys()
    assert "steps=20000" in output.split("The preset dqn/cartpole")[1]


@pytest.mark.parametrize("agent", AGENT_NAMES)
@pytest.mark.slow_but_every(10)
def test_help_describes_every_key(agent, tdlab_command):
    keys = keys_in(tdlab_command("train", f"agent={agent}", "env=gym", "-h")[0])
    assert len(keys) > 70
    assert [key for key, words in keys.items() if not words] == []


@pytest.mark.parametrize(("group", "families"), [("agent", AGENTS), ("env", ENVS)])
def test_every_choice_is_listed_once_with_a_line(group, families, tdlab_command):
    names = sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))
    assert sorted(re.findall(r"^  (\w+)  +\w", tdlab_command(f"{group}s")[0], re.M)) == names
    assert all(summary(group, name).endswith(".") for name in names)


@pytest.mark.slow
@pytest.mark.parametrize(("agents", "envs"), [(agents, envs) for agents in TOGETHER for envs in TOGETHER[agents]])
def test_the_families_that_are_listed_together_run_together(agents, envs, train, train_fully, tdlab_command):
    env, log = "mountaincar" if envs == "control" else ENVS[envs].members[0], []
    if agents == "offline" or envs == "none":
        teacher = train(f"env={'corridor' if env == 'none' else env}", "steps=20", "agent.learning_starts=0").folder
        assert tdlab_command("collect", str(teacher), "--steps=600", "--epsilon=1", "--out=log.csv")[1] is None
        log = ["data.path=log.csv", "steps=200"]
    train = train_fully if env == "none" else train  # which plays no evaluation episodes
    assert train(f"agent={AGENTS[agents].members[0]}", f"env={env}", *log).result["status"] == "finished"
