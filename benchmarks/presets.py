"""The final policy's regret with each preset, or without a model its return, on seeds that tuning never used."""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from statistics import fmean

from benchmarks.bench import print_machine, print_table
from benchmarks.command import CHECKOUT, train

_ON_LEARNED_DYNAMICS = [
    f"{agent}/cartpole simulator.kind=linear" for agent in ("value_iteration", "fitted_value_iteration")
]


def row(case: str, seeds: int) -> list[str]:
    preset, *overrides = case.split()
    agent, env = preset.split("/")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = list(
            pool.map(lambda seed: train(f"agent={agent}", f"env={env}", f"seed={seed}", *overrides), range(seeds))
        )
    key, digits = ("regret", ".2g") if "regret" in runs[0].result else ("eval_return", ".0f")
    scores = [run.result[key] for run in runs]
    each = " ".join(format(score, digits) for score in scores)
    return [agent, " ".join([env, *overrides]), f"{runs[0].steps:,}", key, f"{fmean(scores):.4g}", each]


def main() -> None:
    every = [f"{path.parent.name}/{path.stem}" for path in sorted(CHECKOUT.glob("conf/preset/*/*.yaml"))]
    every = [case for case in every if not case.endswith(("/atari", "/minatar"))]  # which take from minutes to weeks
    every += ["value_iteration/mountaincar", "value_iteration/pendulum", *_ON_LEARNED_DYNAMICS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=every, help="as agent/env, or in quotes with overrides after it")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print_machine("gymnasium")
    rows = (row(case, arguments.seeds) for case in arguments.presets)
    print_table(["agent", "env", "steps", "score", "mean", "each seed"], rows)


if __name__ == "__main__":
    main()
