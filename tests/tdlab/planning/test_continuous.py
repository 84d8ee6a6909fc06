"""Planners on continuous environments, from the command line."""

import pytest

import tdlab
from tdlab.config.kinds import BUILT_IN_KINDS, Kind

PLANNERS = [target.removeprefix("tabular.") for target, kind in BUILT_IN_KINDS.items() if kind == Kind.MDP_PLANNER]


@pytest.mark.parametrize(
    ("arguments", "least"),
    [
        ("agent=value_iteration env=mountaincar", -110),
        ("agent=fitted_value_iteration env=mountaincar", -120),
        ("agent=fitted_value_iteration env=cartpole simulator.kind=linear eval.final_episodes=20", 475),
        ("agent=solve env=pendulum eval.final_episodes=20", -200),
    ],
)
@pytest.mark.slow
def test_a_plan_does_well_in_the_real_environment(arguments, least, train_fully):
    run = train_fully(*arguments.split())
    assert run.result["eval_return"] >= least
    assert (run.folder / "values.png").exists() == ("mountaincar" in arguments)
    assert run.result["steps"] == (30_000 if "linear" in arguments else 0)


@pytest.mark.parametrize("agent", PLANNERS)
@pytest.mark.parametrize(("env", "observation"), [("mountaincar", [0, 0]), ("pendulum", [1, 0, 0])])
@pytest.mark.slow_but_every(9)
def test_every_planner_runs_on_a_grid(agent, env, observation, train):
    run = train(f"agent={agent}", f"env={env}", "env.grid.bins=4", "gamma=0.5")
    assert run.result["converged"]
    assert tdlab.load(run.folder).q_values(observation).max() < 0


def test_a_simulator_of_ones_own_plans_for_the_real_environment(train):
    run = train(
        "agent=solve",
        "env=mountaincar",
        "simulator.function=continuous_parts:car",
        "env.grid.bins=40",
        "simulator.cell_samples=10",
    )
    assert run.result["eval_return"] > -130


def test_divergence_fails_the_run_and_says_so(train):
    run = train("agent=fitted_value_iteration", "env=cartpole", "gamma=0.99")
    assert "diverged at iteration" in run.error
    assert (run.result["status"], run.result["converged"]) == ("failed", False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("agent=solve env=gym env.id=toy_envs:Faulty-v0 +env.kwargs={fault:none,at:0}", "simulator.kind=linear"),
        ("agent=solve env=gym env.id=toy_envs:Camera-v0", "no transition table"),
        ("agent=solve env=mountaincar env.grid.bins=9000", "81,000,000 cells"),
        ("agent=solve env=mountaincar simulator.kind=liner", "simulator.kind"),
        ("agent=solve env=mountaincar simulator.function=nowhere:step", "simulator.function is 'nowhere:step'"),
        (
            "agent=solve env=mountaincar simulator.kind=local simulator.neighbours=0 steps=9",
            "simulator.neighbours must",
        ),
        ("agent=solve env=taxi simulator.kind=linear", "agent=model_based"),
        ("agent=fitted_value_iteration env=taxi", "needs continuous states"),
        ("agent=fitted_value_iteration env=mountaincar agent.centres=200", "agent.centres gives 40,000 features"),
        ("agent=fitted_value_iteration env=mountaincar agent.features=radiall", "Did you mean 'radial'?"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, message, tdlab_command, tmp_path):
    assert message in tdlab_command("train", *arguments.split())[1]
    assert not list(tmp_path.iterdir())
