"""The final policy's return with each preset, on seeds that tuning never used."""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from statistics import fmean

from benchmarks.bench import print_machine, print_table
from benchmarks.command import CHECKOUT, train


def row(preset: str, seeds: int) -> list[str]:
    agent, env = preset.split("/")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = list(pool.map(lambda seed: train(f"agent={agent}", f"env={env}", f"seed={seed}"), range(seeds)))
    scores = [run.score for run in runs]
    return [agent, env, f"{runs[0].steps:,}", f"{fmean(scores):.1f}", " ".join(f"{score:.0f}" for score in scores)]


def main() -> None:
    every = [f"{path.parent.name}/{path.stem}" for path in sorted(CHECKOUT.glob("conf/preset/*/*.yaml"))]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=every, help="as agent/env")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print_machine("gymnasium")
    rows = (row(preset, arguments.seeds) for preset in arguments.presets)
    print_table(["agent", "env", "steps", "mean", "return of each seed"], rows)


if __name__ == "__main__":
    main()
