import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tabular
import tdlab
from tdlab.config.kinds import BUILT_IN_KINDS, Kind

TRAIN = [sys.executable, str(Path(__file__).parents[3] / "train.py")]
PLANNERS = [target.removeprefix("tabular.") for target, kind in BUILT_IN_KINDS.items() if kind == Kind.MDP_PLANNER]
OPTIMIZERS = [name for name in PLANNERS if name not in ("policy_evaluation", "backward_induction")]
MODEL = "state,action,next_state,probability,reward\n=cmd(),[bold]go\x1b[2J,$x^$,1,2\n$x^$,stop,end,1,4\n"


@pytest.mark.parametrize("agent", OPTIMIZERS)
@pytest.mark.slow_but_every(8)
def test_every_planner_solves_the_frozen_lake_from_the_command_line(agent, train):
    run = train(f"agent={agent}", "env=frozenlake")
    assert run.result["start_value"] == pytest.approx(0.542026, abs=1.5e-6)
    assert (run.result["status"], run.result["converged"]) == ("finished", True)
    assert run.result["error_bound"] <= 1e-6
    assert float(run.table("values.csv")[0]["value"]) == run.result["start_value"]
    assert tdlab.load(run.folder).act(0) == int(run.table("values.csv")[0]["action"]) == 0


@pytest.mark.parametrize("problem", sorted({*tabular.problems.__all__} - {"tiger", "deep_sea_treasure"}))
@pytest.mark.slow_but_every(9)
def test_every_problem_is_an_env_with_its_own_discount(problem, train):
    run, mdp = train("agent=solve", f"env={problem}"), getattr(tabular.problems, problem)()
    assert yaml.safe_load((run.folder / "config.yaml").read_text())["gamma"] == mdp.gamma
    assert len(run.table("values.csv")) == mdp.n_states
    assert (run.folder / "values.png").exists() == (mdp.tables.grid is not None)


def test_tensorboard_gets_the_residuals_and_the_heat_map(train):
    run = train("agent=value_iteration", "env=corner_grid", "gamma=0.5")
    events = EventAccumulator(str(run.folder)).Reload()
    assert [each.value for each in events.Scalars("plan/residual")] == [1, 0.5, 0.25, 0]
    assert events.Images("plan/values")[0].encoded_image_string == (run.folder / "values.png").read_bytes()


def test_backward_induction_plans_for_the_time_limit(train):
    run = train("agent=backward_induction", "env=frozenlake", "gamma=1")
    assert run.result["start_value"] == pytest.approx(0.74419, abs=5e-6)
    assert len(run.table("plan.csv")) == 100 * 16


def test_a_runs_values_are_a_policy_to_evaluate(train):
    best = train("agent=solve", "env=four_by_three")
    again = train("agent=policy_evaluation", "env=four_by_three", f"agent.policy={best.folder.name}/values.csv")
    assert again.result["start_value"] == pytest.approx(0.705, abs=5e-4)


def test_names_from_a_file_stay_text(train):
    Path("model.csv").write_text(MODEL)
    run = train("agent=policy_iteration", "env=file", "env.path=model.csv", "gamma=0.5")
    assert [list(row.values())[:2] for row in run.table("values.csv")] == [
        ["'=cmd()", "4.0"],
        ["$x^$", "4.0"],
        ["end", "0.0"],
    ]
    assert "[bold]go?[2J" in run.output
    assert run.result["start_value"] == 4


def test_a_log_given_as_a_model_is_pointed_to_env_log(train):
    Path("log.csv").write_text("state,action,next_state,reward\na,x,b,1\n")
    assert "use env=log" in train("agent=solve", "env=file", "env.path=log.csv").error


def test_reaching_the_cap_is_told(train):
    run = train("agent=value_iteration", "env=frozenlake", "agent.max_iterations=3")
    assert "Not converged after 3 iterations" in run.output
    assert run.result["converged"] is False


def test_a_deep_learner_runs_on_a_model_and_finds_its_optimum(train):
    run = train("agent=dqn", "env=corridor", "steps=4000", "agent.n_step=1")
    policy = tdlab.load(run.folder)
    assert [policy.q_values(state).max() for state in (1, 2, 3, 4)] == pytest.approx([5.103, 5.67, 6.3, 7], abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("env=blackjack", "Blackjack-v1 has no transition table"),
        ("env=file", "env.path needs a value"),
        ("env=file env.path=nowhere.csv", "nowhere.csv: there is no such file"),
        ("env=frozenlake env.path=model.csv", "env.path goes with env=file"),
        ("env=forest gamma=1", "the value of state 2 is infinite"),
        ("env=forest agent.tol=-1", "agent.tol must be a number"),
        ("env=forest agent.toll=1", "Did you mean 'agent.tol'?"),
        ("env=forest +agent.toll=1", "Did you mean 'agent.tol'?"),
        ("env=gambler +env.kwargs.gaol=9", "gambler takes goal, heads"),
        ("env=gambler +env.kwargs.goal=1", "env.kwargs.goal must be a whole number"),
        ("env=forest agent=backward_induction", "agent.horizon=100"),
        ("env=forest agent=policy_evaluation agent.policy=nowhere.csv", "no such file"),
    ],
)
@pytest.mark.slow_but_every(2)
def test_a_mistake_is_named_before_anything_is_written(arguments, message, tdlab_command, tmp_path):
    agent = [] if "agent=" in arguments else ["agent=solve"]
    assert message in tdlab_command("train", *agent, *arguments.split())[1]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_small_model_needs_neither_torch_nor_numba(tmp_path):
    command = [TRAIN[0], "-X", "importtime", TRAIN[1], "agent=solve", "env=frozenlake"]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "tabular" in imported
    assert not imported & {"torch", "numba"}


@pytest.mark.slow
def test_an_interrupted_solve_says_so(tmp_path):
    slow = ["agent=value_iteration", "env=slippery_grid", "+env.kwargs.size=700", "run_dir=run"]
    with subprocess.Popen([*TRAIN, *slow], cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        metrics = tmp_path / "run/metrics.csv"
        while process.poll() is None and not (metrics.exists() and "plan/residual" in metrics.read_text()):
            time.sleep(0.05)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert '"status": "interrupted"' in (tmp_path / "run/result.json").read_text()
