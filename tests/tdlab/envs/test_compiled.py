"""Compiled environments from the command line and from `tdlab.train`."""

import runpy
import subprocess
import sys
from pathlib import Path

import compiled_envs as toys
import pytest

import tdlab

WALK = "env=gym", "env.id=compiled_envs:Walk"
IN_THE_LOOP = "in a compiled loop"
pytestmark = pytest.mark.slow


def said(run):
    return " ".join(run.output.split())


def test_pqn_learns_the_compiled_cartpole_and_its_run_opens_without_trust(train_fully, tdlab_command):
    run = train_fully("agent=pqn", "env=compiled_cartpole", "steps=60000", "eval.every=0", "eval.final_episodes=10")
    assert IN_THE_LOOP in said(run)
    assert run.result["eval_return"] > 200
    assert tdlab_command("eval", str(run.folder), "--episodes=2")[1] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], IN_THE_LOOP),
        (["engine=torch"], "since the fused engine does not compute"),
        (["guide=compiled_envs.stay_near"], "since a guide is a Python function"),
        (["env.frame_stack=2"], "not separate copies"),
        (["env.native=false"], "not separate copies"),
        (["env.id=compiled_envs:doubled_rewards"], "not separate copies"),
    ],
)
def test_the_header_says_whether_the_loop_runs(train, arguments, words):
    run = train(*WALK, *arguments)
    assert run.error is None
    assert words in said(run)


def test_a_table_learner_gets_one_ordinary_copy(train):
    assert train("agent=q_learning", "env=compiled_cartpole").error is None


def test_workers_compile_their_own_copies(train):
    assert train(*WALK, "env.num_envs=2", "env.processes=1").error is None


@pytest.mark.parametrize("limit", [7, 55])
def test_the_arguments_and_a_shorter_or_longer_time_limit_reach_training_and_evaluation(train, limit):
    run = train(*WALK, "env.num_envs=4", "+env.kwargs.edge=1000", f"env.max_episode_steps={limit}")
    assert IN_THE_LOOP in said(run)
    assert {int(each["length"]) for each in run.table("episodes.csv")} == {limit}
    assert set(run.curve("eval/length").values()) == {limit}


def test_a_run_resumes_exactly(train, tdlab_command):
    fixed = *WALK, "agent=pqn", "agent.lr_scale.end=1", "agent.epsilon.fraction=0", "agent.normalize_rewards=false"
    whole, part = train(*fixed), train(*fixed, "steps=700")
    assert tdlab_command("train", f"resume={part.folder}", "steps=1200")[1] is None
    assert part.table("episodes.csv") == whole.table("episodes.csv")
    assert part.result["eval_return"] == whole.result["eval_return"]


def test_the_example_trains_from_python_in_the_loop(tmp_path, capsys):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples/compiled_dispatch.py"))
    config = {"+env.kwargs.rates": [1, 1, 1, 1, 1], "eval.every": 0, "eval.final_episodes": 2}
    run = tdlab.train(example["Dispatch"], "pqn", 6_000, run_dir=tmp_path / "run", config=config)
    assert IN_THE_LOOP in " ".join(capsys.readouterr().out.split())
    assert run.result["eval_return"] == -300  # each job is served at once


@pytest.mark.parametrize("native", ["true", "false"])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["env.id=compiled_envs:Broken"], "Numba can't compile the environment's step"),
        ([f"+env.kwargs.fault={toys.NAN_REWARD}", "+env.kwargs.at=20"], "step returned the reward nan"),
        ([f"+env.kwargs.fault={toys.OUT_OF_BOUNDS}", "+env.kwargs.at=20"], "step raised IndexError"),
        ([f"+env.kwargs.fault={toys.SHORT_MASK}", "+env.kwargs.at=0"], "must return a mask of the shape"),
    ],
)
def test_a_faulty_function_gets_a_sentence_and_no_traceback(train, arguments, words, native):
    error = train(*WALK, f"env.native={native}", *arguments).error
    assert words in error
    assert "traceback" not in error.lower()


def test_another_run_imports_none_of_it(tmp_path):
    code = (
        "import sys, tdlab; tdlab.train('cartpole', 'pqn', 600, config={'eval.final_episodes': 1});"
        "words = 'dqn.compiled', 'compiled_loop', 'acting.rollout', 'jit.closures', 'envs.pools', 'envpool';"
        "sys.exit(' '.join(name for name in sys.modules if any(word in name for word in words)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
