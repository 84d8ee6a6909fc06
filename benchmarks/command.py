"""Running train.py as a user does."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

CHECKOUT = Path(__file__).parents[1]


class Run(NamedTuple):
    score: float  # of the final policy
    steps: int
    seconds: float  # from the start of the process to its exit
    result: dict[str, Any]


def python(*arguments: str) -> tuple[str, float]:
    """What it printed, and the seconds it took."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=CHECKOUT, check=True, stdout=subprocess.PIPE, text=True)
    return done.stdout, time.perf_counter() - start


def train(*overrides: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        _, seconds = python("train.py", "eval.final_episodes=100", *overrides, f"run_dir='{folder}'")
        result = json.loads(Path(folder, "result.json").read_text())
    return Run(result["eval_return"], result["steps"], seconds, result)
