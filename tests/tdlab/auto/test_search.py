"""Whole searches. They are limited by steps, so that a slow machine gives the same race."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import auto_tasks
import pytest

import tdlab

pytestmark = pytest.mark.slow
AUTO = ["agent=auto", "env=gym", "stop.seconds=900", "agent.processes=2"]
BRITTLE = [*AUTO, "env.id=auto_tasks:Brittle", "steps=20000", f"+env.kwargs.safe_in={os.getpid()}"]


def test_it_beats_a_rule_and_prints_a_command_that_trains_the_same_policy(train_fully, tdlab_command):
    run = train_fully(*AUTO, "env.id=auto_tasks:Orders", "baseline=auto_tasks.order_too_much", "steps=150000")
    auto = run.result["auto"]
    assert (run.error, run.result["baseline"]["verdict"]) == (None, "better")
    assert "also tried as a guide" in run.output
    assert [each["error"] for each in auto["tried"]] == [None] * 6
    assert sum(each["steps"] for each in auto["tried"]) <= 150_000
    assert not (run.folder / "candidates").exists()

    assert auto["command"] in run.output
    words = shlex.split(auto["command"])
    assert tdlab_command(*words[words.index("train") :], "run_dir=again")[1] is None
    first, again = (tdlab.load(each, trust=True).q_values([0.3]) for each in (run.folder, "again"))
    assert first.tolist() == again.tolist()
    for command in "eval", "report", "export":
        trust = ["--trust"] * (command == "eval")
        assert tdlab_command(command, str(run.folder), *trust)[1] is None


def test_a_winner_that_got_worse_goes_back_to_its_peak_and_its_command_stops_there(train_fully, tdlab_command):
    turning = "+env.kwargs.turns_at=25000", "+eval_env.kwargs.turns_at=1000000000"
    run = train_fully(*AUTO, "env.id=auto_tasks:Turncoat", *turning, "env.num_envs=1", "steps=150000")
    assert (run.error, run.result["eval_return"]) == (None, 5)
    assert run.result["stop_reason"] == "the search found it better here than at its last step"
    assert run.result["steps"] < 25_000 < run.result["auto"]["tried"][-1]["steps"]

    words = shlex.split(run.result["auto"]["command"])
    assert tdlab_command(*words[words.index("train") :], "run_dir=again")[1] is None
    first, again = (tdlab.load(each).q_values([1.0]) for each in (run.folder, "again"))
    assert first.tolist() == again.tolist()


def test_a_set_is_given_to_the_agent_that_scores_rows(tmp_path):
    run = tdlab.train(auto_tasks.Offers, agent="auto", steps=10_000, run_dir=tmp_path, config={"stop.seconds": 900})
    assert run.result["auto"]["winner"].startswith("deepsets")
    assert run.result["eval_return"] > 4.3


def test_an_environment_that_exists_once_is_raced_in_this_process(tmp_path, capsys):
    run = tdlab.train(auto_tasks.Brittle(), agent="auto", steps=12_000, run_dir=tmp_path)
    assert "one by one" in capsys.readouterr().out
    assert run.result["eval_return"] > 4.5


def test_a_mask_that_allows_nothing_is_no_reason_to_fail(train_fully):
    with pytest.warns(UserWarning, match="every action is allowed there"):
        run = train_fully(*AUTO, "env.id=unusual_envs:DeadEnd-v0", "steps=4000")
    assert (run.error, run.result["eval_return"]) == (None, 3)


def test_a_winner_that_ran_out_of_time_is_judged_where_it_stopped_and_can_train_on(tmp_path, monkeypatch):
    monkeypatch.setattr("tdlab.auto.attempt._rounded", lambda steps: 300_000)
    run = tdlab.train(auto_tasks.Brittle(), agent="auto", run_dir=tmp_path, config={"stop.seconds": 3})
    assert run.result["steps"] < 300_000
    assert run.result["stop_reason"] == "its share of the search's time was up"
    more = tdlab.train(auto_tasks.Brittle(), resume=tmp_path, steps=run.result["steps"] + 500)
    assert (more.result["steps"], more.result["stopped_by"]) == (run.result["steps"] + 500, None)


def test_a_model_is_planned_on(train_fully):
    run = train_fully("agent=auto", "env=frozenlake")
    assert (run.error, run.result["converged"]) == (None, True)
    assert run.result["eval_return"] > 0.6


def test_a_candidate_whose_process_dies_costs_only_itself(train_fully, tmp_path):
    run = train_fully(*BRITTLE, f"+env.kwargs.marker={tmp_path / 'died'}")
    assert {each["error"] for each in run.result["auto"]["tried"]} == {None, "Its process ended with status 9."}
    assert run.result["eval_return"] > 4.5


def test_if_every_candidate_fails_the_error_has_the_cause(train_fully):
    run = train_fully(*BRITTLE)
    assert "Every candidate failed" in str(run.error)
    assert "worn out" in str(run.error)
    assert run.result["status"] == "failed"


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL], ids=lambda each: each.name)
def test_a_stopped_search_resumes_and_after_ctrl_c_has_its_best_policy(sent, tmp_path, tdlab_command):
    folder, keys = tmp_path / "run", [*AUTO, "env.id=auto_tasks:Brittle", "steps=150000"]
    command = [sys.executable, "-m", "tdlab", "train", *keys, f"run_dir={folder}"]
    with subprocess.Popen(command, cwd=Path(auto_tasks.__file__).parent, stdout=subprocess.DEVNULL) as search:
        while not ((folder / "auto.json").exists() and json.loads((folder / "auto.json").read_text())["round"]):
            assert search.poll() is None
            time.sleep(0.02)
        search.send_signal(sent)
    before = json.loads((folder / "auto.json").read_text())["entries"][:2]
    if sent == signal.SIGINT:
        assert (search.returncode, json.loads((folder / "result.json").read_text())["status"]) == (130, "interrupted")
        assert [tdlab.load(folder).act([each]) for each in (0.1, 0.9)] == [0, 1]

    assert tdlab_command("train", f"resume={folder}")[1] is None
    result = json.loads((folder / "result.json").read_text())
    after = json.loads((folder / "auto.json").read_text())["entries"][:2]
    assert (result["status"], len(result["auto"]["tried"])) == ("finished", 6)
    assert result["eval_return"] > 4.5
    assert [each["found"]["returns"] for each in after] == [each["found"]["returns"] for each in before]
