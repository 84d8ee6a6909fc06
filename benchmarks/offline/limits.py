"""Each stated limit of a log at its edge and just past it, in a new process with a cap on its memory."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks.bench import print_machine, print_table, use_one_core

CAP = 3 * 2**30  # of what the process may write to
TRAIN = """
import re, sys, tempfile, tdlab
try:
    with tempfile.TemporaryDirectory() as folder:
        tdlab.train(data=sys.argv[1], steps=1000, run_dir=folder, config={"data.single_step": True})
    outcome = "trained"
except tdlab.TdlabError:
    outcome = "refused"
print("\\n", outcome, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1000)
"""


def log(rows: int, *, columns: int = 1, actions: int = 3, categories: int = 0) -> pa.Table:
    rng = np.random.default_rng(0)
    table: dict[str, Any] = {f"x{at}": rng.normal(size=rows).round(2) for at in range(columns)}
    table |= {"action": np.arange(rows) % actions, "reward": rng.normal(size=rows).round(2)}
    if categories:
        table["product"] = pa.array([f"P{each}" for each in rng.permutation(rows) % categories]).dictionary_encode()
    return pa.table(table)


CASES: dict[str, tuple[str, Callable[[], pa.Table]]] = {
    "100,000 rows": (".parquet", lambda: log(100_000)),
    "the same with 10,000 categories": (".parquet", lambda: log(100_000, categories=10_000)),
    "100,000 categories in 300,000 rows": (".parquet", lambda: log(300_000, categories=100_000)),
    "1,000 actions in 50,000 rows": (".parquet", lambda: log(50_000, actions=1_000)),
    "1,001 actions": (".parquet", lambda: log(50_000, actions=1_001)),
    "20,000 columns in 300 rows": (".csv", lambda: log(300, columns=19_998)),
    "20,001 columns": (".csv", lambda: log(300, columns=19_999)),
}


def measure(name: str) -> list[str]:
    suffix, make = CASES[name]
    with TemporaryDirectory() as folder:
        (csv.write_csv if suffix == ".csv" else parquet.write_table)(make(), path := Path(folder, f"log{suffix}"))
        started = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", TRAIN, path],
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
        )
    return [name, *output.split()[-2:], f"{time.perf_counter() - started:.0f}"]


def main() -> None:
    use_one_core()
    print_machine("pyarrow")
    print_table(["log", "outcome", "peak, MB", "seconds"], map(measure, CASES))


if __name__ == "__main__":
    main()
