"""With the real clients: W&B offline, MLflow on a local store, and the telemetry of both turned off."""

import json
import sys

import pytest

from tdlab.runs import trackers

CUE = "agent=q_learning", "env=gym", "env.id=own_simulators:Cue"


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    settings = {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false", "DO_NOT_TRACK": "true"}
    settings |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_TRACKING_URI": f"sqlite:///{tmp_path / 'store.db'}"}
    settings |= {f"WANDB_{name}_DIR": str(tmp_path / "home") for name in ("CACHE", "CONFIG", "DATA")}
    for name, value in settings.items():
        monkeypatch.setenv(name, value)


@pytest.mark.slow
def test_mlflow_gets_the_config_the_curves_and_the_result_of_a_run_and_its_extension(train, tdlab_command):
    run = train(*CUE, "log.trackers=[mlflow]", "log.project=mine")
    assert tdlab_command("train", f"resume={run.folder}", "steps=1600")[1] is None
    from mlflow import MlflowClient

    client = MlflowClient()
    [tracked] = client.search_runs([client.get_experiment_by_name("mine").experiment_id])
    assert (tracked.info.status, tracked.data.params["agent.rule"]) == ("FINISHED", "q_learning")
    assert tracked.data.metrics["result/eval_return"] == 7
    for name in "episode/return", "eval/return":
        history = client.get_metric_history(tracked.info.run_id, name)
        assert {point.step: point.value for point in history} == run.curve(name)


@pytest.mark.slow
def test_mlflow_gets_no_step_twice_from_a_run_that_goes_back_to_a_checkpoint(train, tdlab_command):
    run = train(*CUE, "log.trackers=[mlflow]")
    max((run.folder / "checkpoints").iterdir(), key=lambda path: path.stat().st_mtime_ns).unlink()
    with pytest.warns(UserWarning, match="It goes back to step"):
        assert tdlab_command("train", f"resume={run.folder}", "steps=1600")[1] is None
    from mlflow import MlflowClient

    tracked = json.loads((run.folder / "trackers.json").read_text())["ids"]["mlflow"]
    history = MlflowClient().get_metric_history(tracked, "episode/return")
    assert sorted(point.step for point in history) == list(range(100, 1601, 100))


@pytest.mark.slow
def test_wandb_run_id_names_one_run_and_those_of_a_sweep_get_their_own(train, tdlab_command, monkeypatch, tmp_path):
    monkeypatch.setenv("WANDB_RUN_ID", "mine")
    arguments = *CUE, "log.trackers=[wandb]", "steps=100"
    assert tdlab_command("train", "-m", *arguments, "seed=0,1", "run_dir=sweep")[1] is None
    folders = [path.parent for path in tmp_path.glob("sweep/*/trackers.json")]
    folders += [train(*arguments).folder for _ in range(2)]
    sys.modules["wandb"].teardown()
    ids = [json.loads((folder / "trackers.json").read_text())["ids"]["wandb"] for folder in folders]
    assert len(set(ids)) == 4
    assert [each == "mine" for each in ids] == [False, False, True, False]


def records(path):
    """A W&B file has a header of 7 bytes, and then records in LevelDB's log format, in blocks of 32 KiB."""
    from wandb.proto.wandb_internal_pb2 import Record

    data, place, parts = path.read_bytes(), 7, b""
    while place < len(data):
        if 0 < -place % 32_768 < 7:
            place += -place % 32_768
        size, kind = int.from_bytes(data[place + 4 : place + 6], "little"), data[place + 6]
        parts, place = parts + data[place + 7 : place + 7 + size], place + 7 + size
        if kind in (1, 4):  # a whole record, or its last part
            yield Record.FromString(parts)
            parts = b""


@pytest.mark.slow
def test_wandb_gets_the_config_and_the_curves(train):
    run = train(*CUE, "log.trackers=[wandb]")
    assert run.error is None
    sys.modules["wandb"].teardown()
    [file] = run.folder.glob("wandb/offline-run-*/*.wandb")
    stored = list(records(file))
    rows = [
        {item.key or item.nested_key[0]: json.loads(item.value_json) for item in record.history.item}
        for record in stored
    ]
    for name in "episode/return", "eval/return":
        assert {row["step"]: row[name] for row in rows if name in row} == run.curve(name)
    [about] = [record.run for record in stored if record.HasField("run")]
    assert (about.project, about.run_id) == (
        "tdlab",
        json.loads((run.folder / "trackers.json").read_text())["ids"]["wandb"],
    )
    assert {item.key: item.value_json for item in about.config.update}["agent.rule"] == '"q_learning"'


def test_a_missing_client_names_its_extra(train, monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", None)
    run = train(*CUE, "log.trackers=[wandb]")
    assert 'pip install ".[wandb]"' in run.error
    assert not run.folder.exists()


def test_a_tracker_that_fails_midway_does_not_end_the_run(train, monkeypatch):
    monkeypatch.setattr(trackers.MLflow, "_begin", lambda *_: "id")
    monkeypatch.setattr(trackers.MLflow, "_log", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="mlflow gets no more of this run"):
        assert train(*CUE, "log.trackers=[mlflow]").result["status"] == "finished"
