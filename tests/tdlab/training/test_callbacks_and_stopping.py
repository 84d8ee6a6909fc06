import csv
import json
from functools import partial
from pathlib import Path

import own_simulators
import pytest
from own_simulators import Cue

import tdlab
from tdlab.config.schema import StopConfig
from tdlab.training.stopping import stop_by_rule

pytestmark = pytest.mark.usefixtures("tdlab_command")
CUE = "agent=q_learning", "env=gym", "env.id=own_simulators:Cue"
table = partial(tdlab.train, Cue, "q_learning", 600, config={"eval.every": 200, "log.every": 100})


def test_a_function_hears_all_that_the_files_hold_in_order():
    events, actions = [], []

    class Watcher:
        def on_evaluation(self, event):
            actions.append(event.policy().act_batch([0, 1]).tolist())

    run = table(callbacks=[events.append, Watcher()])
    assert (events[0].kind, events[0].values["agent"]["rule"]) == ("start", "q_learning")
    assert (events[-1].kind, events[-1].values, events[-1].folder.resolve()) == ("end", run.result, run.folder)
    assert [event.step for event in events] == sorted(event.step for event in events)
    episodes = [[event.step, *event.values.values()] for event in events if event.kind == "episode"]
    assert episodes == [list(map(float, row)) for row in list(csv.reader((run.folder / "episodes.csv").open()))[1:]]
    numbers = [event for event in events if event.kind in ("metrics", "evaluation")]
    logged = [
        (int(row["step"]), row["metric"], float(row["value"]))
        for row in csv.DictReader((run.folder / "metrics.csv").open())
    ]
    assert [(event.step, *item) for event in numbers for item in event.values.items()] == logged
    assert actions == [[0, 1]] * 3


def test_callbacks_by_dotted_name_can_stop_a_run_which_may_then_go_on(train, tdlab_command, monkeypatch):
    monkeypatch.setattr(own_simulators, "HEARD", [])
    names = "own_simulators.listen,{_target_:own_simulators.listen,label:mine},own_simulators.StopAt"
    run = train(*CUE, f"callbacks=[{names}]")
    assert own_simulators.HEARD[:2] == [("plain", "start"), ("mine", "start")]
    assert [run.result[key] for key in ("status", "steps", "stopped_by", "stop_reason")] == [
        "finished",
        400,
        "callback",
        "enough",
    ]
    assert tdlab_command("train", f"resume={run.folder}", "callbacks=[]")[1] is None
    assert (run.result["steps"], run.result["stopped_by"]) == (1200, None)


def test_a_failing_callback_shows_its_traceback_and_loses_nothing():
    def fail(event):
        return None if event.step < 300 or event.kind != "metrics" else 1 / 0

    with pytest.raises(tdlab.TdlabError, match=r"(?s)fail failed on the metrics event of step 300.*1 / 0"):
        table(run_dir="failed", callbacks=[fail])
    assert json.loads(Path("failed/result.json").read_text())["status"] == "failed"
    resumed = tdlab.train(Cue, resume="failed")
    assert (resumed.folder / "policy.safetensors").read_bytes() == (table().folder / "policy.safetensors").read_bytes()


def test_returning_false_as_in_sb3_is_not_ignored_in_silence():
    with pytest.warns(UserWarning, match=r"event.stop\(\)"):
        assert table(callbacks=[lambda _: False]).result["steps"] == 600


def test_a_planner_tells_its_iterations_and_then_its_policy():
    events = []
    run = tdlab.train("forest", "value_iteration", callbacks=[events.append])
    assert events[1].values.keys() == {"plan/residual", "plan/error_bound"}
    assert events[-1].policy().act(0) == run.policy.act(0)
    with pytest.raises(tdlab.TdlabError, match="planner can't be stopped"):
        tdlab.train("forest", "value_iteration", callbacks=[lambda event: event.kind == "end" or event.stop()])


@pytest.mark.parametrize(
    ("key", "value", "steps"), [("eval_return", 7, 400), ("patience", 1, 800), ("seconds", 1e-9, 1)]
)
def test_a_stopped_run_is_a_finished_one_that_says_why(key, value, steps, train, tdlab_command):
    run = train(*CUE, f"stop.{key}={value}")
    result = run.result
    assert (result["status"], result["steps"], result["stopped_by"]) == ("finished", steps, f"stop.{key}")
    assert result["stop_reason"] in run.output
    assert result["eval_return"] is not None
    assert f"give stop.{key}=null" in tdlab_command("train", f"resume={run.folder}")[0]
    assert run.result == result
    tdlab_command("train", f"resume={run.folder}", f"stop.{key}=null")
    assert (run.folder / "policy.safetensors").read_bytes() == (train(*CUE).folder / "policy.safetensors").read_bytes()


@pytest.mark.parametrize(
    ("returns", "stops"),
    [([1, 1], False), ([1, 1, 1], True), ([1, 0, 2], False), ([1, 3, 2], False), ([1, 3, 2, 3], True)],
)
def test_patience_counts_evaluations_since_the_best(returns, stops):
    assert bool(stop_by_rule(StopConfig(patience=2), list(enumerate(returns)), 0)) == stops


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("stop.patience=2 eval.every=0", "eval.every=0 turns off"),
        ("stop.seconds=0", "stop.seconds"),
        ("stop.eval_return=nan", "finite"),
        ("agent=solve env=forest stop.seconds=5", "is a planner"),
        ("callbacks=[nowhere.listen]", "Can't import 'nowhere.listen' of callbacks"),
        ("callbacks=[{size:1}]", "must be a dotted name"),
        ("callbacks=[{_target_:own_simulators.StopAt,size:1}]", "Can't build"),
        ("log.trackers=[wnb]", "wandb"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, words, train):
    run = train(*arguments.split())
    assert words in run.error
    assert not run.folder.exists()
