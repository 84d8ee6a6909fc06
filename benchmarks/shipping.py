"""A policy's start, its decisions in each format beside ONNX Runtime's, and `tdlab predict`. It needs a C compiler.

With --before, a checkout of an earlier release loads and acts on the same files.
"""

import argparse
import os
import pickle
import runpy
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from contextlib import closing, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import onnxruntime
import pyarrow as pa
from pyarrow import csv

import tdlab
from benchmarks.bench import print_machine, print_table, use_one_core
from benchmarks.command import CHECKOUT
from tdlab.jobs.reopening import Reopened
from tdlab.runs.stored import StoredRun

ROWS, CALLS = 1_000_000, 2_000
PEAK = '\nimport re; print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])'
OTHERS = {
    "the default network": ("cartpole", "dqn"),
    "one-hot states and a mask": ("taxi", "dqn"),
    "51 atoms": ("cartpole", "c51"),
    "an ensemble": ("cartpole", "bootstrapped"),
    "memory": ("cartpole", "drqn"),
    "a set": ("benchmarks.applied.tasks:Knapsack", "deepsets"),
    "MinAtar's CNN": ("minatar", "dqn"),
}
ACTING = """
import pickle, sys, timeit, tdlab
policy, (observation, mask) = tdlab.load(sys.argv[1]), pickle.load(open(sys.argv[1] + "/case.pickle", "rb"))
print(min(timeit.repeat(lambda: policy.act(observation, mask=mask), number=200, repeat=50)) / 200 * 1e6)
"""
TIMING = """#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include "policy.h"
int main(void) {
    static float seen[1000][4];
    long sum = 0;
    for (int i = 0; i < 4000; i++) seen[i / 4][i % 4] = 0.2f * (float)rand() / (float)RAND_MAX - 0.1f;
    const clock_t start = clock();
    for (int i = 0; i < 1000000; i++) sum += policy_act(seen[i % 1000], NULL);
    printf("%f %ld", (double)(clock() - start) / CLOCKS_PER_SEC, sum);
}
"""


def python(checkout: Path, *arguments: object) -> tuple[str, float]:
    start, variables = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
    text = subprocess.check_output([sys.executable, *map(str, arguments)], cwd=checkout, env=variables, text=True)
    return text, time.perf_counter() - start


def start_of(checkout: Path, code: str) -> list[str]:
    """The least seconds of a few processes, and the peak memory."""
    runs = [python(checkout, "-c", code + PEAK) for _ in range(5)]
    return [f"{min(seconds for _, seconds in runs):.2f}", f"{int(runs[-1][0]) * 1.024e-3:.0f}"]


def trained(folder: Path, env: str, agent: str) -> Path:
    """With one of its observations and that one's mask, for a process of any release to read."""
    with redirect_stdout(StringIO()):
        tdlab.train(env, agent, 6_000, run_dir=folder, config={"eval.diagnose": False, "eval.final_episodes": 2})
    with closing(Reopened(StoredRun(folder)).envs()()) as made:
        observation, info = made.reset(seed=0)
    (folder / "case.pickle").write_bytes(pickle.dumps((observation, info.get("action_mask"))))
    return folder


def microseconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=CALLS, repeat=20)) / CALLS * 1e6


def decisions(run: Path) -> dict[str, float]:
    for suffix in ".py", ".c", ".onnx":
        tdlab.export(run, run / f"policy{suffix}")
    (run / "main.c").write_text(TIMING)
    subprocess.run(["cc", "-O2", "main.c", "policy.c", "-o", "main", "-lm"], cwd=run, check=True)
    options, seen = onnxruntime.SessionOptions(), np.array([0.01, -0.05, 0.02, 0.04], np.float32)
    options.intra_op_num_threads = 1
    session, feed = onnxruntime.InferenceSession(run / "policy.onnx", options), {"observation": seen[None]}
    act, policy = runpy.run_path(str(run / "policy.py"))["act"], tdlab.load(run)
    return {
        "policy.c, with cc -O2": min(float(subprocess.check_output(run / "main").split()[0]) for _ in range(3)),
        "tdlab.load": microseconds(lambda: policy.act(seen)),
        "policy.py": microseconds(lambda: act(seen)),
        "ONNX Runtime, from Python": microseconds(lambda: session.run(["action"], feed)),
    }


def rows_a_second(run: Path) -> float:
    cells = np.random.default_rng(0).normal(0, 0.1, (4, ROWS)).round(6)
    csv.write_csv(pa.table({f"observation_{at}": each for at, each in enumerate(cells)}), run / "rows.csv")
    return ROWS / python(CHECKOUT, "-m", "tdlab", "predict", run, run / "rows.csv", "-o", run / "out.csv")[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path, metavar="CHECKOUT")
    before = parser.parse_args().before
    checkouts = {"now": CHECKOUT} | ({"before": before.resolve()} if before else {})
    use_one_core()
    print_machine("onnxruntime")
    with tempfile.TemporaryDirectory() as folder:
        runs = {name: trained(Path(folder, str(at)), *each) for at, (name, each) in enumerate(OTHERS.items())}
        plain = runs["the default network"]
        loading = f"import tdlab; tdlab.load({str(plain)!r}).act([0, 0, 0, 0])"
        starts = [[f"load and act, {name}", *start_of(each, loading)] for name, each in checkouts.items()]
        print_table(
            ["", "seconds", "MB"], [["import NumPy and Gymnasium", *start_of(CHECKOUT, "import gymnasium")], *starts]
        )
        print_table(["64×64 network", "µs"], ([name, f"{each:.2f}"] for name, each in decisions(plain).items()))
        times = (
            [name, *(f"{float(python(each, '-c', ACTING, run)[0]):.1f}" for each in checkouts.values())]
            for name, run in runs.items()
        )
        print_table(["µs of policy.act", *checkouts], times)
        print(f"tdlab predict: {rows_a_second(plain):,.0f} rows a second, from its start to its exit")


if __name__ == "__main__":
    main()
