import json

import pytest

from benchmarks.untuned import __main__ as command
from benchmarks.untuned.runs import Job, RunError, run
from benchmarks.untuned.tasks import CLASSIC, PUBLISHED, Task


def line(task, seed, score):
    job = {"format": 1, "agent": "tdlab", "task": task, "seed": seed, "budget": 50}
    return json.dumps(job | {"score": score, "steps": 50, "seconds": 4.0 + 2 * seed, "cpu_seconds": 3.0}) + "\n"


def test_recorded_runs_are_tabulated_and_not_repeated(tmp_path, capsys):
    path = tmp_path / "results.jsonl"
    recorded = line("lottery", 0, 20) + line("lottery", 1, 16) + line("pendulum", 0, -150) + line("pendulum", 1, -160)
    path.write_text(recorded)
    assert command.main(f"--results {path} --tasks lottery pendulum --agents tdlab --seeds 2 --steps 50".split()) == 0
    printed = capsys.readouterr().out
    assert "| lottery | tuning | 19.65 | 20; 16 | 1 of 2 | 2 | 50 | 5 | 3 |" in printed
    assert "| tdlab | tuning | 1 of 2 | 50% |" in printed
    assert "| tdlab | held-out | 2 of 2 | 100% |" in printed
    assert path.read_text() == recorded


def test_a_failed_run_is_a_miss_and_is_not_recorded(tmp_path, capsys, monkeypatch):
    def fail(job, task):
        raise RunError("out of memory")

    monkeypatch.setattr(command, "run", fail)
    path = tmp_path / "results.jsonl"
    path.write_text(line("lottery", 0, 20))
    assert command.main(f"--results {path} --tasks lottery --seeds 2 --steps 50".split()) == 1
    printed = capsys.readouterr()
    assert "| 20; failed | 1 of 2 |" in printed.out
    assert "out of memory" in printed.err
    assert path.read_text() == line("lottery", 0, 20)


@pytest.mark.parametrize(
    ("recorded", "options", "message"),
    [
        ("", "--tasks taxi --split held-out", "leave out taxi"),
        ("", "--agents sb3_dqn --split tuning", "leave out every task"),
        ("", "--seeds 0", "at least 1"),
        (line("taxi", 0, 1) + '{"format": 1, "age', "--tasks taxi", "line 2"),
    ],
    ids=["other split", "peers on tuning tasks", "no seeds", "damaged file"],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, capsys, recorded, options, message):
    path = tmp_path / "results.jsonl"
    path.write_text(recorded)
    with pytest.raises(SystemExit):
        command.main(["--results", str(path), *options.split()])
    assert message in capsys.readouterr().err
    assert path.read_text() == recorded


@pytest.mark.slow
def test_only_the_missing_run_is_trained_and_appended(tmp_path):
    path = tmp_path / "results.jsonl"
    path.write_text(line("lottery", 0, 20))
    assert command.main(f"--results {path} --tasks lottery --seeds 2 --steps 50".split()) == 0
    _, added = map(json.loads, path.read_text().splitlines())
    assert (added["seed"], added["steps"]) == (1, 50)
    assert 6 <= round(added["score"], 6) <= 20  # the worst policy and the best


@pytest.mark.slow
def test_a_failed_command_is_reported_with_what_it_printed():
    with pytest.raises(RunError, match="Can't import 'no_such_module'"):
        run(Job("tdlab", "missing", 0, 50), Task("missing", CLASSIC, "no_such_module:Missing-v0", 0, PUBLISHED))
