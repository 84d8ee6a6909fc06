"""A sweep of CartPole runs on every core, beside the same in sequence and beside SB3. Then a report on 1,000 runs."""

import argparse
import json
import shutil
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.bench import one_a_core, print_machine, print_table
from benchmarks.command import python, train
from benchmarks.peers import run_peer

REPORTED_GROUPS, REPORTED_SEEDS = 100, 10


def sweep(folder: Path, runs: int, launcher: str) -> float:
    shutil.rmtree(folder, ignore_errors=True)
    return python("train.py", "-m", f"seed=range({runs})", f"hydra/launcher={launcher}", f"run_dir='{folder}'")[1]


def report(runs: list[Path], folder: Path) -> float:
    """On copies of these runs, each under another learning rate or seed."""
    for number in range(REPORTED_GROUPS * REPORTED_SEEDS):
        run, (group, seed) = runs[number % len(runs)], divmod(number, REPORTED_SEEDS)
        config = (
            shutil.copytree(run, folder / str(number), ignore=shutil.ignore_patterns("checkpoints")) / "config.yaml"
        )
        text = config.read_text().replace(f"\nseed: {run.name.rpartition('_')[2]}\n", f"\nseed: {seed}\n")
        config.write_text(text.replace("\n  lr: 0.0015\n", f"\n  lr: {(group + 1) / 1000}\n"))
    seconds = python("-m", "tdlab", "report", str(folder))[1]
    if len((folder / "summary.csv").read_text().splitlines()) != 1 + REPORTED_GROUPS:
        raise SystemExit("The copies don't make the groups that they should.")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=16)
    parser.add_argument("--rounds", type=int, default=3, help="of our two sweeps, which take turns")
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    print_machine("stable-baselines3", "joblib")
    train("steps=1100", "eval.final_episodes=1")  # compiles the kernels
    with tempfile.TemporaryDirectory() as top:
        folder, launchers = Path(top, "sweep"), ["basic", "joblib"]
        rounds = [[sweep(folder, arguments.runs, each) for each in launchers] for _ in range(arguments.rounds)]
        seconds = dict(
            zip(["tdlab, in sequence", "tdlab, joblib"], map(median, zip(*rounds, strict=True)), strict=True)
        )
        runs = sorted(path.parent for path in folder.glob("*/result.json"))
        scores = [json.loads((run / "result.json").read_text())["eval_return"] for run in runs]
        solved, reported = dict.fromkeys(seconds, scores), report(runs, Path(top, "many"))
    if not arguments.no_peer:
        start, peers = (
            time.perf_counter(),
            one_a_core([partial(run_peer, "cartpole", n) for n in range(arguments.runs)]),
        )
        seconds["SB3, one a core"], solved["SB3, one a core"] = (
            time.perf_counter() - start,
            [run.score for run in peers],
        )
    rows = [
        (name, f"{own:.1f}", f"{own / seconds['tdlab, joblib']:.2f}", sum(score >= 475 for score in solved[name]))
        for name, own in seconds.items()
    ]
    print_table([f"{arguments.runs} runs", "seconds", "× joblib's time", "seeds at 475 or more"], rows)
    print("\nEach round's ratio:", *(f"{slow / quick:.2f}" for slow, quick in rounds))
    print(f"A report on {REPORTED_GROUPS * REPORTED_SEEDS:,} runs in {REPORTED_GROUPS} groups took {reported:.1f} s.")


if __name__ == "__main__":
    main()
