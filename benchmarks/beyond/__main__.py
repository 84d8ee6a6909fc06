"""agent=drqn, bootstrapped and decqn at their defaults, on held-out seeds. With --peers, SB3's agents beside them."""

import argparse
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import torch

from benchmarks.bench import print_machine, print_table
from benchmarks.beyond.peers import recurrent_ppo_until
from benchmarks.beyond.runs import CASES, SEEDS
from benchmarks.beyond.tasks import POPGYM_ID
from benchmarks.ledger import add_ledger

PEERS = {"popgym": {"RecurrentPPO": partial(recurrent_ppo_until, 0.9, POPGYM_ID, steps=300_000, seconds=1_200)}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--peers", type=int, default=0, metavar="SEEDS", help="the number of seeds of each peer")
    add_ledger(parser, "beyond")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    print_machine()

    def rows() -> Iterator[list[str]]:
        for task in arguments.tasks:
            case = CASES[task]
            contestants: dict[str, Any] = {case.agent: (case.run, SEEDS)}
            contestants |= {name: (run, arguments.peers) for name, run in PEERS.get(task, {}).items()}
            for name, (run, seeds) in contestants.items():
                runs = [
                    arguments.results.measured(f"{name} {task} {seed}", partial(run, seed)) for seed in range(seeds)
                ]
                if runs:
                    score, steps, seconds = (
                        median(each[key] for each in runs) for key in ("score", "steps", "seconds")
                    )
                    scores = ", ".join(f"{each['score']:.4g}" for each in runs)
                    yield [task, name, f"{steps:,.0f}", f"{seconds:.0f}", f"{score:.4g}", scores]

    print_table(["task", "agent", "steps", "CPU seconds", "median score", "each seed"], rows())


if __name__ == "__main__":
    main()
