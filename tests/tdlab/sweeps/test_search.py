import json
import shlex
from pathlib import Path

import pytest
import yaml
from finished_runs import learned

from tdlab.sweeps.search import Search

LAKE = [
    "agent=q_learning",
    "env=recycling_robot",
    "steps=4000",
    "eval.every=1000",
    "eval.final_episodes=5",
    "eval.episodes=1",
]
SMALL = ["search=q_learning", "search.seeds=1", "search.final_seeds=2", "search.metric=q_error", "search.checks=[0.5]"]


def trials(folder):
    return json.loads(Path(folder, "sweep.json").read_text())["search"]["trials"]


@pytest.mark.slow
def test_a_search_prunes_confirms_on_held_out_seeds_and_writes_a_preset_that_works(tdlab_command):
    output, error = tdlab_command("train", "-m", *LAKE, *SMALL, "search.trials=8", "run_dir=s")
    assert error is None
    pruned = [each["number"] for each in trials("s") if each["state"] == "pruned"]
    assert json.loads(Path(f"s/trial_{pruned[0]:03}/seed_1000/result.json").read_text())["steps"] == 2000
    best = min((each for each in trials("s") if each["state"] == "finished"), key=lambda each: each["value"])
    fresh = Path(f"s/best-trial_{best['number']:03}")
    assert sorted(path.name for path in fresh.iterdir()) == ["seed_0", "seed_1"]
    assert yaml.safe_load((fresh / "seed_0/config.yaml").read_text())["agent"]["lr"] == float(
        best["settings"]["agent.lr"]
    )
    command = shlex.split(next(line for line in output.splitlines() if "to use it" in line))
    assert tdlab_command("train", *command[command.index("train") + 1 :], "run_dir=again")[1] is None
    assert learned(Path("again")) == learned(fresh / "seed_0")
    report = tdlab_command("report", "s")[0]
    assert f"{len(pruned)} pruned" in report
    assert "agent.lr_decay" in report.partition("What mattered")[2]
    assert Path("s/report_importance.png").stat().st_size


@pytest.mark.slow
def test_a_search_that_was_stopped_ends_as_one_that_was_not(tdlab_command, monkeypatch):
    command = "train", "-m", *LAKE, *SMALL, "search.trials=3", "search.batch=2", "search.final_seeds=1"
    tdlab_command(*command, "run_dir=whole")
    end = Search._end

    def stopping(self, trial, *outcome):
        if trial.handle.number == 1:
            raise KeyboardInterrupt
        end(self, trial, *outcome)

    with monkeypatch.context() as patch:
        patch.setattr(Search, "_end", stopping)
        assert tdlab_command(*command, "run_dir=stopped")[1] == 130
    assert tdlab_command("train", "resume=stopped")[1] is None
    assert len(trials("whole")) == 3
    assert trials("stopped") == trials("whole")


@pytest.mark.parametrize(("faults", "states"), [("[reward,none]", {"failed", "finished"}), ("[reward]", {"failed"})])
@pytest.mark.slow
def test_a_nan_fails_its_trial_alone(faults, states, tdlab_command):
    Path("mine/search").mkdir(parents=True)
    Path("mine/search/faults.yaml").write_text(f"space:\n  env.kwargs.fault: {faults}\n")
    Path("mine/env").mkdir()
    Path("mine/env/faulty.yaml").write_text("id: toy_envs:Faulty-v0\nkwargs: {fault: none, at: 55}\n")
    short = "steps=100", "eval.final_episodes=1", "eval.episodes=1", "search.seeds=1", "search.final_seeds=1"
    _, error = tdlab_command(
        "train", "search=faults", "env=faulty", *short, "search.trials=4", "run_dir=s", "--config-dir=mine"
    )
    assert {each["state"] for each in trials("s")} == states
    if "finished" in states:
        assert error is None
        assert tdlab_command("train", "--config-dir=s/conf", "env=faulty", "preset=best")[1] is None
    else:
        assert "NaN" in error
    Path("mine/search/faults.yaml").write_text("space:\n  env.kwargs.fault: [crash]\n")
    assert "began with the space" in tdlab_command("train", "resume=s", "search.trials=5")[1]


@pytest.mark.slow
def test_a_space_may_have_keys_that_this_agent_does_not_use(tdlab_command):
    Path("mine/search").mkdir(parents=True)
    Path("mine/search/losses.yaml").write_text("space:\n  agent.loss: [squared]\n")
    short = "steps=10", "eval.final_episodes=1", "search.trials=1", "search.seeds=1", "search.final_seeds=1"
    assert (
        tdlab_command("train", "search=losses", "agent=c51", *short, "search.checks=[]", "--config-dir=mine")[1] is None
    )
