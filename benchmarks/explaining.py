"""How much of a policy's lead over random play its tree keeps, on the applied tasks.

The policy is that of agent=auto on one core. The tree's file, the policy and random play are scored here, on episodes
that `tdlab explain` never saw.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

import tdlab
from benchmarks.applied.tasks import TASKS
from benchmarks.bench import print_machine, print_table
from benchmarks.command import python
from benchmarks.ledger import add_ledger
from tdlab.diagnosis.baselines import Actions, RandomPolicy
from tdlab.heuristics.heuristic import open_heuristic

FLAT = [name for name in TASKS if name not in ("deadlines", "knapsack", "routing", "vm_packing")]  # these hold sets
TUNED_ON = ("bin_packing", "lunarlander", "pendulum", "portfolio")
EPISODES = 200


def trained(name: str, seed: int, seconds: float, folder: Path) -> Path:
    run = folder / f"{name}-{seed}"
    if not (run / "result.json").exists():
        keys = f"seed={seed}", f"stop.seconds={seconds}", "threads=1", f"run_dir='{run}'"
        python("train.py", "agent=auto", *TASKS[name].overrides, *keys)
    return run


def measure(name: str, run: Path) -> dict[str, Any]:
    text, seconds = python("-m", "tdlab", "explain", str(run), "--json", "--trust")
    task, tree = TASKS[name], json.loads(text.splitlines()[-1])["tree"]
    if tree is None:
        return {"leaves": None}
    random = RandomPolicy(Actions(task.make().action_space, 101, factored=True), np.random.default_rng(0))
    players = {"random": random, "policy": tdlab.load(run), "tree": open_heuristic(tree["path"], "tree").actor}
    returns = {key: fmean(task.returns(each, episodes=EPISODES)) for key, each in players.items()}
    return returns | {"leaves": tree["leaves"], "seconds": seconds}


def kept(found: dict[str, Any]) -> float:
    return float((found["tree"] - found["random"]) / (found["policy"] - found["random"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=list(TASKS), default=FLAT)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=60, help="of training")
    parser.add_argument("--runs", type=Path, default=Path("runs/explained"), help="where the runs are kept")
    add_ledger(parser, "explaining")
    arguments = parser.parse_args()
    runs = {name: trained(name, arguments.seed, arguments.seconds, arguments.runs) for name in arguments.tasks}
    found = {name: arguments.results.measured(run.name, partial(measure, name, run)) for name, run in runs.items()}
    found = {name: each for name, each in found.items() if each["leaves"]}
    print_machine("scikit-learn")

    def row(name: str, each: dict[str, Any]) -> list[str]:
        returns = (f"{each[key]:,.5g}" for key in ("random", "policy", "tree"))
        own = f"{kept(each):.0%}", str(each["leaves"]), f"{each['seconds']:.0f}"
        return [name, "no" if name in TUNED_ON else "yes", *returns, *own]

    header = ["task", "held out", "random", "policy", "tree", "kept", "leaves", "seconds"]
    print_table(header, (row(*each) for each in found.items()))
    print(f"The median is {median(map(kept, found.values())):.0%}. No tree: {sorted(runs.keys() - found.keys())}")


if __name__ == "__main__":
    main()
