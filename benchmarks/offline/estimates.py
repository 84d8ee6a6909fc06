"""The error of `tdlab ope`, and how often a supported interval covers the value that `tabular` computes.

The policy is one that agent=cql learned from a log of its own. Each estimate is from a new log, in which half of the
actions are the optimal policy's and the others are random. With --jitter, noise on the features makes every row
distinct, so that trees are fitted and no table.
"""

import argparse
import tempfile
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from types import SimpleNamespace
from typing import Any

import numpy as np

import tdlab
from benchmarks.bench import print_machine, print_table
from benchmarks.ledger import add_ledger
from benchmarks.offline.logs import BY_NAME, OnFlatObservations, as_arrays, played_rows
from benchmarks.untuned.tasks import Task
from tabular import policy_evaluation

REPORTED = ("admission", "inventory", "frozenlake4x4")
ROWS, EPSILON, GAMMA, JITTER = 20_000, 0.5, 0.95, 1e-4


def new_log(task: Task, seed: int, jitter: bool) -> dict[str, Any]:
    model, rng = task.model, np.random.default_rng(seed)
    assert model is not None
    best = {
        repr(model.observe(state)): int(action)
        for state, action in zip(model.mdp.states, model.optimal_actions, strict=True)
    }
    log = as_arrays(played_rows(task, SimpleNamespace(act=lambda seen: best[repr(seen)]), ROWS, rng, EPSILON))
    if jitter:  # too small to change an action, and the same in a row's next observation as in the next row
        noise = JITTER * log["observations"].std(axis=0) * rng.standard_normal((len(log["actions"]) + 1, 1))
        log["observations"], log["next_observations"] = (
            log["observations"] + noise[:-1],
            log["next_observations"] + noise[1:],
        )
    return log


def estimates(task: Task, seeds: range, jitter: bool) -> dict[str, Any]:
    model = task.model
    assert model is not None
    with tempfile.TemporaryDirectory() as folder:
        with redirect_stdout(StringIO()):
            run = tdlab.train(data=new_log(task, 10**6, False), steps=20_000, run_dir=folder, config={"gamma": GAMMA})
        policy = OnFlatObservations(task, run.policy.act)
        actions = np.array([policy.act(model.observe(state)) for state in model.mdp.states])
        found = [tdlab.ope(run, new_log(task, seed, jitter)) for seed in seeds]
    return {"truth": policy_evaluation(model.mdp.replace(gamma=GAMMA), actions).start_value, "found": found}


def scores(truth: float, found: list[dict[str, Any]]) -> str:
    error = np.median([abs(each["estimate"] / truth - 1) for each in found])
    covered = [each["interval"][0] <= truth <= each["interval"][1] for each in found if each["supported"]]
    return f"{error:.1%}; {sum(covered)} of {len(covered)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=REPORTED, choices=BY_NAME)
    parser.add_argument("--logs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jitter", action="store_true")
    add_ledger(parser, "estimates")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.logs)
    print_machine()

    def row(name: str) -> list[str]:
        key, measure = f"{name} {seeds} {arguments.jitter}", partial(estimates, BY_NAME[name], seeds, arguments.jitter)
        truth, found = arguments.results.measured(key, measure).values()
        weighted = [scores(truth, [each[kind] for each in found]) for kind in ("doubly_robust", "importance_sampling")]
        tables = sum(each["method"] == "table" for each in found)
        return [name, f"{truth:.4g}", str(tables), scores(truth, found), *weighted]

    header = ["task", "true value", "by a table", "fitted Q", "doubly robust", "weighted PDIS"]
    print_table(header, map(row, arguments.tasks))


if __name__ == "__main__":
    main()
