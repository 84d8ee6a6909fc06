"""CPU time and peak memory to read a transition log with `tabular.Experience.load`, each time in a new process.

Give the numbers of rows as arguments. The default is a million and ten million.
"""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.bench import print_machine, print_table, use_one_core

STATES, ACTIONS, DISTINCT_ROWS = 10_000, 4, 1_000_000
HEADER = "state,action,reward,next_state,done"
# The header, the format of a row, and what comes between episodes of 200 rows.
STYLES = {
    "integers and floats": (HEADER, "{},{},{:.6f},{},{:d}\n", ""),
    "numpy.savetxt": (f"# {HEADER}", "{:.18e},{:.18e},{:.18e},{:.18e},{:.18e}\n", ""),
    "quoted names, blank lines and comments": (HEADER, '"room {}","go {}",{:.6f},"room {}",{}\n', "\n# an episode\n"),
}
# The child reports its own peak: on Linux, ru_maxrss would start from the parent's.
READ = """
import re, resource, sys, time, tabular
start = time.process_time()
rows = tabular.Experience.load(sys.argv[1]).visits.sum()
if sys.platform == "linux":
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(rows, time.process_time() - start, time.process_time(), peak / 1e6)
"""


def body(style: str, rows: int) -> str:
    _, row_format, between = STYLES[style]
    rng = np.random.default_rng(0)
    state, next_state = rng.integers(STATES, size=(2, rows))
    columns = state, rng.integers(ACTIONS, size=rows), rng.normal(size=rows), next_state, rng.random(rows) < 0.005
    lines = list(map(row_format.format, *(column.tolist() for column in columns)))
    return between.join("".join(lines[first : first + 200]) for first in range(0, rows, 200))


def measure(style: str, sizes: list[int]) -> Iterator[list[str]]:
    distinct = min(*sizes, DISTINCT_ROWS)
    text = body(style, distinct)
    for size in sizes:
        with TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            with path.open("w", encoding="utf-8") as file:
                file.write(STYLES[style][0] + "\n")
                file.writelines(text for _ in range(size // distinct))
            output = subprocess.check_output([sys.executable, "-c", READ, path])
            rows, reading, total, peak = map(float, output.split())
            yield [
                style,
                f"{rows:,.0f}",
                f"{path.stat().st_size / 1e6:,.0f}",
                f"{reading:.1f}",
                f"{total:.1f}",
                f"{peak:,.0f}",
            ]


def main() -> None:
    use_one_core()
    sizes = [int(float(argument)) for argument in sys.argv[1:]] or [10**6, 10**7]
    print_machine("pyarrow")
    header = ["log", "rows", "file, MB", "CPU seconds to read", "with start-up", "peak memory, MB"]
    print_table(header, (row for style in STYLES for row in measure(style, sizes)))


if __name__ == "__main__":
    main()
