"""The deep family through the command."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tdlab
from tdlab.config.schema import config_folder

AGENTS = {path.stem: path.read_text() for path in sorted((config_folder() / "agent").glob("*.yaml"))}
AGENTS = {name: text for name, text in AGENTS.items() if "offline: true" not in text}
del AGENTS["auto"], AGENTS["deepsets"], AGENTS["her"]  # they need a time, rows and goals
DEEP = [name for name, text in AGENTS.items() if "_target_: tabular." not in text]
ENVS = sorted({path.stem for path in (config_folder() / "env").glob("*.yaml")} - {"gym", "file", "log", "none"})
TINY = ["steps=20", "eval.episodes=1", "eval.final_episodes=1", "eval.max_episode_steps=5", "checkpoint.keep=0"]
TINY_DEEP = ["agent.learning_starts=0", "agent.batch_size=2", "agent.train_every=16", "agent.replay.capacity=99"]
STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("agent", ["c51", "qrdqn", "rainbow", "pqn"])
@pytest.mark.slow
def test_each_agent_learns_the_optimal_values_of_a_small_mdp(agent, train_fully):
    """The corridor's V* is 5.103, 5.67, 6.3 and 7. One-step targets owe nothing to the exploring policy."""
    length = ["steps=30000", "agent.q_lambda=0"] if agent == "pqn" else ["steps=6000", "agent.learning_starts=200"]
    exploring = ["agent.epsilon.end=0.7", "agent.n_step=1", "agent.batch_size=32", "env.num_envs=8", "agent.lr=5e-3"]
    run = train_fully(f"agent={agent}", "env=corridor", "eval.final_episodes=1", *length, *exploring)
    values = [tdlab.load(run.folder).q_values(state).max() for state in (1, 2, 3, 4)]
    assert values == pytest.approx([5.103, 5.67, 6.3, 7], abs=0.1)
    assert (run.result["regret"], run.result["q_error"] < 0.1) == (0, True)


@pytest.mark.parametrize("env", ENVS)
@pytest.mark.slow
def test_every_deep_agent_runs_on_every_built_in_environment(env, train_fully):
    own = ["env.num_envs=1", "eval.truth=false"]
    if env == "deep_sea_treasure":
        own.append("env.weights=[1,1]")
    for agent in DEEP:
        run = train_fully(f"agent={agent}", f"env={env}", *TINY, *TINY_DEEP, *own)
        if (env, agent) == ("pettingzoo", "drqn"):
            assert "show each player what the other saw" in run.error
        else:
            assert (run.error, run.result["steps"]) == (None, 20), agent


@pytest.mark.parametrize("env", ["atari", "minatar"])
@pytest.mark.slow
def test_every_other_agent_says_why_it_does_not_play_games(env, train_fully):
    for agent in AGENTS.keys() - DEEP:
        run = train_fully(f"agent={agent}", f"env={env}", *TINY)
        assert "agent=dqn" in (run.error or ""), (agent, run.error)


@pytest.mark.slow
def test_a_game_is_played_scored_and_exported_without_trust(train_fully, tdlab_command):
    folder = str(train_fully("agent=rainbow", "env=minatar", "env.game=freeway", *TINY, *TINY_DEEP).folder)
    for command in ["eval"], ["play", "--out=game.gif"], ["export"]:
        assert tdlab_command(*command, folder)[1] is None
    with Image.open("game.gif") as gif:
        assert gif.size == (320, 320)


@pytest.mark.parametrize("source", ["info", "observation", "method"])
def test_evaluation_keeps_to_masks_from_any_source(source, train):
    run = train("env=gym", "env.id=toy_envs:Trap-v0", f"+env.kwargs.source={source}", "agent.learning_starts=800")
    assert (run.error, run.result["eval_return"]) == (None, 1)


@pytest.mark.slow
def test_a_crashed_worker_fails_the_run_in_words(train):
    run = train("env=gym", "env.id=toy_envs:Dying-v0", "+env.kwargs.how=exit", "env.num_envs=3", "env.processes=2")
    assert run.error.startswith("error: Step 1: Environment worker 0 exited with status 3")
    assert run.result["status"] == "failed"


@pytest.mark.parametrize(("env", "module"), [("atari", "ale_py"), ("minatar", "minatar")])
@pytest.mark.slow
def test_a_missing_game_extra_comes_with_its_install_command(env, module, tmp_path):
    code = f"import sys; sys.modules['{module}'] = None; from tdlab.cli import train; train()"
    done = subprocess.run([sys.executable, "-c", code, f"env={env}"], cwd=tmp_path, capture_output=True, text=True)
    assert (
        done.stderr == f'error: env={env} needs the {env} extra. In the tdlab checkout, run: pip install ".[{env}]"\n'
    )


def test_a_run_from_before_masks_resumes_with_them(tdlab_command):
    """It stopped after 130 steps of Taxi, in its first episode."""
    shutil.copytree(STORED / "taxi_run_format_1", "old")
    output, error = tdlab_command("train", "resume=old", "steps=200")
    assert (error, "at step 130" in output, "masked actions" in output) == (None, True, True)
    assert Path("old/episodes.csv").read_text().split()[1].split(",")[::2] == ["200", "200"]


@pytest.mark.slow
def test_a_run_of_state_and_policy_format_2_still_loads_and_resumes(tdlab_command):
    """Rainbow on two MinAtar games at once, stopped after 45 steps."""
    shutil.copytree(STORED / "image_run_format_2", "old")
    assert tdlab.load("old").q_values(np.ones((10, 10, 4), bool)) == pytest.approx(
        [18.6133, 14.68202, 15.17913], abs=1e-4
    )
    output, error = tdlab_command("train", "resume=old", "steps=90")
    assert (error, "at step 45" in output) == (None, True)


@pytest.mark.slow
def test_a_plain_run_draws_its_curve_and_imports_only_what_it_uses(tmp_path):
    code = "import os, sys; os.sched_getaffinity = lambda _: {0, 1}; from tdlab.cli import train; train()"
    code += "; print(*sys.modules, file=sys.stderr)"
    command = [sys.executable, "-c", code, "env=cartpole", "steps=1100", "run_dir=run"]
    subprocess.run([*command, "run_dir=compiling"], cwd=tmp_path, capture_output=True, check=True)
    imported = set(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr.split())
    assert (tmp_path / "run" / "learning_curve.png").exists()
    assert not imported & {"scipy.linalg", "scipy.special", "numba.np.arraymath"}
    assert "torch" in imported
    assert not imported & {"matplotlib", "pyarrow", "pandas", "tabular", "tensorboard.compat.tensorflow_stub"}
