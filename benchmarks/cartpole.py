"""The whole default command beside SB3 with RL Zoo's settings: both start, train, and play 100 final episodes."""

import argparse
import os
import tempfile
from statistics import fmean

from benchmarks.bench import print_machine, print_table, use_one_core
from benchmarks.command import train
from benchmarks.peers import run_peer

SOLVED = 475


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="how many")
    parser.add_argument("--first-seed", type=int, default=7_000, help="the default is far from the seeds of tuning")
    parser.add_argument("--peer-every", type=int, default=1, help="runs SB3 on every n-th seed only")
    arguments = parser.parse_args()
    use_one_core()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # SB3 has its bytecode, and so has an installed tdlab
    print_machine("stable-baselines3")
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        first = train("agent=dqn", "env=cartpole")
        for place, seed in enumerate(range(arguments.first_seed, arguments.first_seed + arguments.seeds)):
            ours.append(train("agent=dqn", "env=cartpole", f"seed={seed}"))
            if place % arguments.peer_every == 0:
                theirs.append(run_peer("cartpole", seed))

    rows = []
    for name, runs in ("SB3", theirs), ("tdlab", ours):
        seconds, solved = fmean(run.seconds for run in runs), sum(run.score >= SOLVED for run in runs)
        speedup = fmean(run.seconds for run in theirs) / seconds
        scores = " ".join(f"{run.score:.0f}" for run in runs)
        rows.append(
            (name, f"{runs[0].steps:,}", f"{solved} of {len(runs)}", f"{seconds:.1f}", f"{speedup:.1f}", scores)
        )
    print_table(["", "steps", f"{SOLVED} or more", "seconds", "× SB3", "return of each seed"], rows)
    print(f"\nThe first run took {first.seconds - fmean(run.seconds for run in ours):.1f} s more, to compile.")


if __name__ == "__main__":
    main()
