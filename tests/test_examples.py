import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"
INTERRUPTED = """
import json, os, signal
def interrupt(event):
    if event.kind == "metrics":
        os.kill(os.getpid(), signal.SIGINT)
try:
    tdlab.train(env, run_dir="cut", callbacks=[interrupt])
except KeyboardInterrupt:
    print("kept:", json.load(open("cut/result.json"))["status"])
"""
QUICK = {"solve_inventory.py"}


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def check_cartpole(output):
    # Random actions balance the pole for about 22 steps.
    assert int(re.search(r"balances the pole for (\d+) steps", output)[1]) > 50


def check_inventory(output):
    values = np.zeros(7)
    for _ in range(500):
        q = np.full((7, 7), -np.inf)  # by the stock before and after ordering
        for before, after in zip(*np.triu_indices(7), strict=True):
            sold = np.minimum([0, 1, 2], after)
            cost = 0.5 * after + 4 * (after > before) + 2 * (after - before)
            q[before, after] = np.dot([0.25, 0.5, 0.25], 8 * sold + 0.95 * values[after - sold]) - cost
        values = q.max(axis=1)
    printed = np.array(re.findall(r"order (\d)\. The value is (\d+\.\d+)", output), float)
    assert printed[:, 0].tolist() == (q.argmax(axis=1) - np.arange(7)).tolist()
    assert printed[:, 1] == pytest.approx(values, abs=0.005)


def check_cliff(output):
    shortest_path = -sum(0.95**step for step in range(13))
    assert "After 20,000 steps: regret 0.000," in output
    assert f"start state is {shortest_path:.3f}." in output


def check_tiger(output):
    lower, upper = map(float, re.search(r"between (\S+) and (\S+)\.", output).groups())
    assert 19.36 <= lower <= 19.371 <= upper + 0.005 <= 19.39  # the published value, and the printed rounding
    twice = 0.85**2 / (0.85**2 + 0.15**2)
    assert re.findall(r"probability (.*)", output) == ["0.500: listen", "0.850: listen", f"{twice:.3f}: open-right"]


def check_self_play(output):
    assert "the first player gets 0." in output
    assert output.endswith("its worst result is 0 as first player and 0 as second.\n")


def check_goals(output):
    assert int(re.search(r"reaches (\d+)% of its goals", output)[1]) >= 90


CHECKS = {
    "self_play.py": check_self_play,
    "reach_a_goal.py": check_goals,
    "train_cartpole.py": check_cartpole,
    "solve_inventory.py": check_inventory,
    "q_learning_regret.py": check_cliff,
    "track_a_belief.py": check_tiger,
}
PARTS = {"recent_experience.py", "loss_adjusted_priorities.py", "shrink_and_perturb.py", "count_bonus.py"}  # no scripts
NAMES = sorted({path.name for path in EXAMPLES.glob("*.py")} - PARTS | CHECKS.keys())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in NAMES]
)
def test_an_example_runs_and_prints_its_result(name, run_example):
    output = run_example(name)
    assert re.search(r"\d", output)
    assert not re.search(r"\bnan\b", output)
    if name in CHECKS:
        CHECKS[name](output)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(PARTS))
def test_the_command_of_a_part_trains_on_the_fused_engine(name, tmp_path):
    [command] = re.findall(r"^tdlab train (.*)", (EXAMPLES / name).read_text(), re.M)
    briefly = "steps=1100", "eval.final_episodes=1", "eval.episodes=1", f"run_dir={tmp_path}"
    subprocess.run([sys.executable, "train.py", *command.split(), *briefly], cwd=EXAMPLES.parent, check=True)
    assert json.loads((tmp_path / "result.json").read_text())["engine"] == "fused"


@pytest.mark.slow
def test_the_notebook_shows_progress_and_learns_and_an_interrupt_keeps_the_run(tmp_path, monkeypatch):
    for name in "IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR":
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    notebook = nbformat.read(EXAMPLES / "notebook.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(INTERRUPTED))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "".join(output.get("text", "") for output in outputs)
    for words in "steps/s", "actions: [1 0]", "success rate: 1.0", "callback: 7000", "kept: interrupted":
        assert words in text
    assert "\r" not in text
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
