"""Runs, logs and estimates that commit 8649d63 wrote. Each expected value is one that it gave."""

import csv
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from ordinary_logs import misread_once, written

import dqn
import tdlab
from tdlab.config.schema import DataConfig
from tdlab.data.reading import read_log
from tdlab.runs import trackers

STORED = Path(__file__).parents[1] / "stored"
EMBEDDED_Q = [0.17235, 0.21597, 0.29421]
CUE = [[1, 0], [0, 0.5]]
Q_VALUES = {  # at the last of these observations of an episode
    "drqn_run_format_4": (CUE, [0.09335, 0.01533, -0.20618]),
    "bootstrapped_run_format_4": (CUE, [1.30579, 2.82735, -3.00196]),
    "decqn_run_format_4": (
        [[0, 1, 2]],
        [1.28438, 0.03764, 0.83448, 1.33659, 0.30856, 1.94815, 0.54873, 0.54242, -0.27637],
    ),
    "dqn_run_format_3": ([[0.1, 0, -0.1, 0.2]], [1.19762, -0.0947]),
    "cql_run_format_4": ([[4]], [-0.04548, -0.04828, -0.01849, -0.05307]),
}


def result_of(run):
    return json.loads(Path(run, "result.json").read_text())


@pytest.mark.filterwarnings("ignore:.*mask")
@pytest.mark.parametrize("run", Q_VALUES)
def test_a_policy_gives_the_values_that_it_gave(run):
    policy, ((*earlier, last), expected) = tdlab.load(STORED / run), Q_VALUES[run]
    for observation in earlier:
        policy.act(np.array(observation))
    assert np.ravel(policy.q_values(np.array(last))) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("agent", ["drqn", "bootstrapped", "decqn"])
def test_eval_repeats_the_final_score(agent, tdlab_command):
    run = STORED / f"{agent}_run_format_4"
    report = json.loads(tdlab_command("eval", str(run), "--trust", "--json")[0])
    assert report["mean"] == result_of(run)["eval_return"]
    assert report["interval"] == pytest.approx(result_of(run)["eval_interval"], rel=1e-12)  # the t quantile's rounding


@pytest.mark.parametrize("agent", ["decqn", "drqn", "bootstrapped", "cql"])
@pytest.mark.slow_but_every(4)
def test_a_checkpoint_has_the_weights_and_the_run_goes_on_from_it(agent, tdlab_command):
    """Each took 200 steps. The copy has lost its policy, which only its checkpoint can bring back."""
    name = f"{agent}_run_format_4"
    shutil.copytree(STORED / name, "old")
    for lost in "result.json", "policy.safetensors":
        Path("old", lost).unlink()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*bit for bit")
        assert tdlab_command("train", "resume=old")[1] is None
        restored = tdlab.load("old")
        output, error = tdlab_command("train", "resume=old", "steps=300")
    assert (error, result_of("old")["steps"]) == (None, 300)
    assert "at step 200" in output
    assert agent != "drqn" or result_of("old")["engine"] == "torch"
    assert Path("old/episodes.csv").read_text().startswith((STORED / name / "episodes.csv").read_text())
    observation = np.array(Q_VALUES[name][0][0])
    before = tdlab.load(STORED / name).q_values(observation)
    assert restored.q_values(observation) == pytest.approx(before, abs=1e-5)
    assert tdlab.load("old").q_values(observation) != pytest.approx(before, abs=1e-5)


@pytest.mark.slow
def test_an_estimate_has_the_entries_and_the_values_of_format_1():
    released = json.loads((STORED / "estimate_format_1.json").read_text())
    found = tdlab.ope(STORED / "cql_run_format_4")
    assert found.keys() >= released.keys()
    for key in "format", "held_out", "gamma", "transitions", "starts", "supported":
        assert found[key] == released[key]
    assert released["logged"]["interval"][0] < found["logged"]["estimate"] < released["logged"]["interval"][1]
    assert released["interval"][0] < found["estimate"] < released["interval"][1]


def test_a_report_reads_the_estimate_of_a_run(tdlab_command):
    assert tdlab_command("report", str(STORED / "cql_run_format_4"), "--out=report")[1] is None
    assert "0.053" in Path("report/summary.csv").read_text()


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".npz"])
def test_a_collected_log_is_read_whole(suffix):
    with (STORED / "collected_format_1/log.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    log = read_log(DataConfig(path=str(STORED / f"collected_format_1/log{suffix}")))
    assert (len(log.dataset), len(log.returns), log.returns.mean()) == (140, 12, 0.25)
    assert log.dataset.action.tolist() == [int(row["action"]) for row in rows]
    assert log.dataset.terminated.tolist() == [row["terminated"] == "true" for row in rows]
    assert log.dataset.probability == pytest.approx([float(row["action_probability"]) for row in rows])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_log_that_is_now_read_otherwise_keeps_its_fingerprint_and_features_for_an_old_run(tmp_path):
    released = json.loads((STORED / "readings_of_8649d63.json").read_text())
    for name, log in misread_once().items():
        found = read_log(DataConfig(path=str(written(tmp_path, name, log)), reading=1))
        assert found.dataset.has_fingerprint(released[name][0]), name
        assert found.columns.names == released[name][1]


@pytest.mark.slow
def test_a_run_on_a_censored_log_resumes_with_the_rows_that_it_had(tdlab_command):
    shutil.copytree(STORED / "censored_run_of_8649d63", "old")
    with warnings.catch_warnings(action="ignore"):
        assert tdlab_command("train", "resume=old", "steps=200")[1] is None
    assert result_of("old")["data"] == result_of(STORED / "censored_run_of_8649d63")["data"]
    assert tdlab_command("train", "resume=old", "steps=300")[1] is None
    assert tdlab.ope("old")["transitions"] == result_of("old")["data"]["held_out_transitions"]


def test_a_policy_with_embeddings_and_a_step_opens():
    policy = dqn.Policy.load(STORED / "policy_format_6.safetensors")
    assert policy.q_values({"town": "T7", "colour": 1, "step": 2}) == pytest.approx(EMBEDDED_Q, abs=1e-4)


def test_a_resumed_run_hands_each_tracker_the_id_that_it_stored(tdlab_command, monkeypatch):
    reopened = {}

    def begin(tracker, folder, settings, earlier_id):
        reopened[tracker.name] = earlier_id
        return earlier_id

    for tracker in trackers.TRACKERS.values():
        monkeypatch.setattr(tracker, "_begin", begin)
        monkeypatch.setattr(tracker, "_log", lambda *_: None)
        monkeypatch.setattr(tracker, "_finish", lambda *_: None)
    shutil.copytree(STORED / "tracked_run_format_1", "old")
    assert tdlab_command("train", "resume=old", "steps=400")[1] is None
    assert reopened == {"wandb": "dlimyxih", "mlflow": "62453af5722044818f5649c6791c8b6f"}
