"""How long a short run takes beside `import torch`, and what the first run spends on compiling."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.bench import print_machine, print_table
from benchmarks.command import CHECKOUT, python


def short_run(checkout: Path, cache: str) -> float:
    """The seconds from the start of the process to its exit."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "train.py", "agent=dqn", "env=cartpole", "steps=1100", f"run_dir='{folder}'"]
        variables, started = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
        subprocess.run(command, cwd=checkout, env=variables, check=True, capture_output=True)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path, help="the checkout of another release, to measure beside this one")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # torch has its bytecode, and so has an installed tdlab
    print_machine()
    rows = []
    for checkout in filter(None, (CHECKOUT, arguments.before)):
        with tempfile.TemporaryDirectory() as cache:
            first = short_run(checkout, cache)
            rounds = [(short_run(checkout, cache), python("-c", "import torch")[1]) for _ in range(arguments.rounds)]
        run, torch = map(median, zip(*rounds, strict=True))
        rows.append([checkout.name, f"{run:.2f}", f"{torch:.2f}", f"{run / torch:.2f}", f"{first - run:.1f}"])
    print_table(["checkout", "1,100 steps, s", "import torch, s", "ratio", "compiling, s"], rows)


if __name__ == "__main__":
    main()
