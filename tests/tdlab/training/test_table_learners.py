"""Table learners and bandits, from the command line."""

import subprocess
import sys
from pathlib import Path

import pytest

import tabular
import tdlab

CONTROL = ["q_learning", "sarsa", "expected_sarsa", "double_q_learning", "model_based"]


@pytest.mark.parametrize("agent", CONTROL)
@pytest.mark.parametrize(("env", "most"), [("frozenlake", 0.01), ("taxi", 0.063), ("cliffwalking", 0.122)])
@pytest.mark.slow
def test_every_preset_comes_near_the_optimum(agent, env, most, train_fully):
    assert train_fully(f"agent={agent}", f"env={env}").result["regret"] <= most


@pytest.mark.slow
def test_a_sweep_over_agents_takes_keys_that_the_default_agent_lacks(tdlab_command, tmp_path):
    assert (
        tdlab_command("train", "-m", "agent=sarsa,td0", "env=forest,corridor", "agent.lr_decay=0", "steps=9")[1] is None
    )
    assert len(list(tmp_path.glob("runs/*/*/result.json"))) == 4


@pytest.mark.parametrize("agent", [*CONTROL, "td0", "monte_carlo"])
@pytest.mark.parametrize(("env", "observation"), [("blackjack", (14, 10, 0)), ("pendulum", [1, 0, 0])])
@pytest.mark.slow_but_every(9)
def test_every_table_learner_takes_tuples_and_grids(agent, env, observation, train):
    run = train(f"agent={agent}", f"env={env}", "steps=300")
    assert tdlab.load(run.folder).q_values(observation).ndim == 1
    assert len(run.table("values.csv")) == len(tdlab.load(run.folder).states)


def test_a_table_is_evaluated_within_the_mask_of_a_method(train):
    """The trap fails on its illegal action, whose optimistic value never falls."""
    run = train(
        "agent=q_learning", "env=gym", "env.id=toy_envs:Trap-v0", "+env.kwargs.source=method", "agent.initial=1"
    )
    assert (run.error, run.result["eval_return"]) == (None, 1)


def test_td0_evaluates_a_planners_policy(train):
    best = train("agent=solve", "env=corridor")
    run = train("agent=td0", "env=corridor", f"agent.policy={best.folder.name}/values.csv", "agent.lr_decay=0")
    assert [float(row["value"]) for row in run.table("values.csv")][1:5] == pytest.approx([5.103, 5.67, 6.3, 7])
    assert run.result["q_error"] == pytest.approx(0, abs=1e-6)


@pytest.mark.draws
@pytest.mark.slow
def test_the_bandit_reports_the_testbeds_figures(train_fully):
    run = train_fully("agent=bandit", "env=testbed")
    assert run.result["learner"]["best_action"] == run.curve("train/best_action")[1000] == pytest.approx(0.8, abs=0.03)
    assert run.curve("train/best_action")[1] == pytest.approx(0.1, abs=0.02)


def test_a_learners_experience_is_a_log_whose_model_is_saved(train):
    learned = train("agent=model_based", "env=corridor", "agent.epsilon=1")
    with pytest.warns(UserWarning, match="never tries 3 of its 12 pairs"):
        run = train("agent=solve", "env=log", f"env.path={learned.folder.name}/experience.csv", "gamma=0.9")
    assert tabular.solve(tabular.MDP.load(run.folder / "model.npz")).value(1) == pytest.approx(5.103)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("agent=q_learning env=gym env.id=toy_envs:Camera-v0", "as of an image"),
        ("agent=sarsa env=gym env.id=MountainCar-v0", "Give env.grid.bins, the cells on each axis. agent=dqn needs no"),
        ("agent=sarsa env=gym env.id=CartPole-v1 env.grid.bins=4", "Give env.grid.low and env.grid.high"),
        ("agent=sarsa env=cartpole env.grid.bins=100", "100,000,000 cells"),
        ("agent=bandit env=taxi", "env=testbed"),
        ("agent=bandit env=testbed env.kwargs.arms=0", "env.kwargs.arms must be"),
        ("agent=q_learning env=taxi agent.lr=2", "agent.lr must be"),
        ("agent=q_learning env=taxi agent.epsilon.end=2", "agent.epsilon.end must be"),
        ("agent=q_learning env=taxi +agent.lr_decai=1", "Did you mean 'agent.lr_decay'?"),
        ("agent=q_learning env=blackjack eval.truth=true", "no transition table"),
        ("agent=td0 env=taxi agent.policy=nowhere.csv", "no such file"),
        ("agent=solve env=log", "env.path needs a value"),
    ],
)
@pytest.mark.slow_but_every(2)
def test_a_mistake_is_named_before_anything_is_written(arguments, message, tdlab_command, tmp_path):
    assert message in tdlab_command("train", *arguments.split())[1]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_table_learner_never_imports_torch(tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        str(Path(__file__).parents[3] / "train.py"),
        "agent=sarsa",
        "env=taxi",
    ]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr.splitlines()
    assert {"tabular", "torch"} & {line.split("|")[-1].strip().split(".")[0] for line in lines} == {"tabular"}
