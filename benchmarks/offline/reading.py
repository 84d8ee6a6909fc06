"""Seconds and peak memory to read a log with ten features, each time in a new process. Give the number of rows."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks.bench import print_machine, print_table, use_one_core

FEATURES, EPISODE, ROWS_AT_ONCE = 10, 200, 500_000
# The peak counts the whole process, with Python and its imports.
READ = """
import re, sys, time, numpy
from tdlab.config.schema import DataConfig
from tdlab.data.reading import read_log
start = time.process_time()
log = read_log(DataConfig(path=sys.argv[1])).dataset
arrays = [*(each for feature in log.features for each in feature[:2]), *vars(log).values()]
size = sum(each.nbytes for each in arrays if isinstance(each, numpy.ndarray))
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(len(log), time.process_time() - start, size, peak)
"""


def blocks(rows: int, paired: bool) -> Iterator[pa.Table]:
    """Features have six decimals."""
    rng = np.random.default_rng(0)
    for first in range(0, rows, ROWS_AT_ONCE):
        number = np.arange(first, min(first + ROWS_AT_ONCE, rows))
        seen = rng.normal(size=(FEATURES, len(number) + 1)).round(6)
        columns = {"episode": number // EPISODE, **{f"x{at}": each[:-1] for at, each in enumerate(seen)}}
        columns |= {"action": rng.integers(4, size=len(number)), "reward": rng.normal(size=len(number)).round(6)}
        if paired:
            columns |= {f"next_x{at}": each[1:] for at, each in enumerate(seen)}
        yield pa.table(columns | {"terminated": number % EPISODE == EPISODE - 1})


def measure(rows: int, suffix: str, paired: bool) -> list[str]:
    with TemporaryDirectory() as folder:
        path, schema = Path(folder, f"log{suffix}"), next(blocks(1, paired)).schema
        with (csv.CSVWriter if suffix == ".csv" else parquet.ParquetWriter)(path, schema) as writer:
            for block in blocks(rows, paired):
                writer.write_table(block)
        read, seconds, size, peak = map(float, subprocess.check_output([sys.executable, "-c", READ, path]).split())
        figures = [f"{each / 1e6:,.0f}" for each in (path.stat().st_size, size, peak)]
    return [
        suffix,
        "next_X" if paired else "the next row",
        f"{read:,.0f}",
        f"{seconds:.1f}",
        *figures,
        f"{peak / size:.1f}",
    ]


def main() -> None:
    use_one_core()
    rows = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**7
    print_machine("pyarrow")
    header = ["format", "next values", "rows", "CPU seconds", "file, MB", "arrays, MB", "peak, MB", "peak over arrays"]
    print_table(header, (measure(rows, suffix, paired) for suffix in (".csv", ".parquet") for paired in (True, False)))


if __name__ == "__main__":
    main()
