import contextlib
import csv
import itertools
import json
import signal
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest

from tdlab import cli
from tdlab.plots.painter import Painter

SHORT = ["steps=1200", "eval.every=400", "eval.episodes=2", "eval.final_episodes=3", "log.every=100"]


@dataclass
class Outcome:
    folder: Path
    output: str
    error: str | None

    @property
    def result(self):
        return json.loads((self.folder / "result.json").read_text())

    def table(self, name):
        with (self.folder / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def curve(self, metric):
        return {int(row["step"]): float(row["value"]) for row in self.table("metrics.csv") if row["metric"] == metric}


@pytest.fixture
def tdlab_command(tmp_path, monkeypatch, capsys, request):
    """Runs `tdlab ARGUMENTS` in this process and an empty folder. Returns what it printed, and its error or None."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    if not request.node.get_closest_marker("draws"):  # drawing is a third of a short run
        monkeypatch.setattr("tdlab.training.run.draw_learning_curve", lambda *_, **__: None)
    monkeypatch.setattr("tdlab.training.run.Painter", lambda aside: Painter(aside=False))
    handler = signal.getsignal(signal.SIGTERM)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tdlab", *arguments])
        error = None
        try:
            cli.main()
        except SystemExit as stop:
            error = stop.code or None
        return capsys.readouterr().out, error

    yield run
    with contextlib.suppress(TypeError):
        signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def train_fully(tdlab_command, tmp_path):
    """A run in a folder of its own."""
    folders = (tmp_path / f"run{number}" for number in itertools.count())

    def run(*arguments):
        folder = next(folders)
        return Outcome(folder, *tdlab_command("train", f"run_dir={folder.name}", *arguments))

    return run


@pytest.fixture
def train(train_fully):
    """A short one."""
    return partial(train_fully, *SHORT)


@pytest.fixture
def stubborn(tmp_path):
    """The arguments that choose a user's own agent."""
    (tmp_path / "my_conf/agent").mkdir(parents=True)
    (tmp_path / "my_conf/agent/stubborn.yaml").write_text("_target_: own_parts.Stubborn\naction: 1\n")
    return "agent=stubborn", "--config-dir=my_conf"
