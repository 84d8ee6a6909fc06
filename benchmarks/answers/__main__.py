"""Each log's recommendation and interval against the exact values. Even seeds have small logs, and odd seeds large."""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache, partial
from io import StringIO
from typing import Any

import numpy as np

import tdlab
from benchmarks.answers import single
from benchmarks.answers.sequential import EPSILONS, Sequential, operations, sepsis, subscribers
from benchmarks.bench import print_machine, print_table
from benchmarks.ledger import add_ledger

MODELS: dict[str, Callable[[], Sequential | single.Single]] = {
    "campaign": single.campaign,
    "coupons": single.coupons,
    "placebo": single.placebo,
    "admission": partial(operations, "admission", gamma=0.95, length=50, has_probabilities=True),
    "autoscaling": partial(operations, "autoscaling", gamma=0.95, length=60),
    "pricing": partial(operations, "pricing", gamma=0.99, length=50, noise=2, has_probabilities=True),
    "subscribers": subscribers,
    "maintenance": partial(operations, "maintenance", gamma=0.95, length=50),
    "dosing": single.dosing,
    "inventory": partial(operations, "inventory", gamma=0.95, length=56, has_probabilities=True),
    "frozenlake8x8": partial(
        operations, "frozenlake8x8", lambda cell: divmod(cell, 8), gamma=0.99, length=200, noise=1, size=4
    ),
    "sepsis": sepsis,
}
HELD_OUT = ("dosing", "inventory", "frozenlake8x8", "sepsis")
FAIR = ("random", "middling")  # every action has at least 40% of the uniform probability
ROWS = (6_000, 24_000)


@cache
def model_of(name: str) -> Sequential | single.Single:
    return MODELS[name]()


def measure(name: str, kind: str, seed: int, seconds: float) -> dict[str, Any]:
    model = model_of(name)
    log = model.log(kind, ROWS[seed % 2], np.random.default_rng([seed, list(EPSILONS).index(kind)]))
    config = {"gamma": model.gamma, "stop.seconds": seconds}
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(StringIO()), warnings.catch_warnings(action="ignore"):
        run: Any = tdlab.train(data=log, agent="auto", run_dir=folder, config=config)
        exact = {"truth": model.value(run.policy.act_batch), "log": model.logged_value(kind), "best": model.optimum}
    found = {key: run.result[key] for key in ("recommendation", "ope", "auto", "train_seconds")}
    return {"model": name, "kind": kind, **exact, **found}


def summary(label: str, runs: list[dict[str, Any]]) -> list[str]:
    def of(flags: list[Any]) -> str:
        return f"{sum(flags)} of {len(flags)}"

    def holds(found: dict[str, Any], truth: float) -> bool:
        return bool(found["interval"][0] <= truth <= found["interval"][1])

    supported, fair = (
        [each for each in runs if each["ope"]["supported"]],
        [each for each in runs if each["kind"] in FAIR],
    )
    closed = [(each["truth"] - each["log"]) / (each["best"] - each["log"]) for each in fair or runs]
    words = [each["recommendation"] for each in runs]
    return [
        label,
        " / ".join(str(words.count(word)) for word in ("switch", "keep", "collect")),
        of([each["recommendation"] == "switch" and each["truth"] < each["log"] for each in runs]),
        of([holds(each["ope"], each["truth"]) for each in supported]),
        of([holds(each["ope"]["improvement"], each["truth"] - each["log"]) for each in supported]),
        of([each["ope"]["supported"] for each in fair or runs]),
        f"{np.median(closed):.0%}",
        f"{np.median([each['train_seconds'] for each in runs]):.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=180)
    add_ledger(parser, "answers")
    arguments = parser.parse_args()
    print_machine("scikit-learn")
    runs = [
        arguments.results.measured(f"{name} {kind} {seed}", partial(measure, name, kind, seed, arguments.seconds))
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        for name in arguments.models
        for kind in EPSILONS
    ]
    groups = {name: [each for each in runs if each["model"] == name] for name in arguments.models}
    groups |= {f"all {kind} logs": [each for each in runs if each["kind"] == kind] for kind in EPSILONS}
    groups |= {"held-out models": [each for each in runs if each["model"] in HELD_OUT], "all": runs}
    header = ["logs", "switch / keep / collect", "switch, but worse", "value covered", "improvement covered"]
    print_table([*header, "supported", "gap closed", "seconds"], (summary(*each) for each in groups.items() if each[1]))


if __name__ == "__main__":
    main()
