"""The deep presets beside one run of SB3 at RL Zoo's settings. Each is a whole command, with 100 final episodes."""

import argparse
from collections.abc import Callable
from functools import partial
from statistics import fmean, median

from benchmarks.bench import one_a_core, print_machine, print_table
from benchmarks.command import Run, train
from benchmarks.peers import ZOO_RUNS, run_peer

CASES = ["dqn/lunarlander", "dqn/acrobot", "dqn/mountaincar", "dqn/pendulum"]
CASES += [f"{agent}/cartpole" for agent in ("rainbow", "c51", "qrdqn", "iqn", "munchausen", "pqn")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="as agent/env")
    parser.add_argument("--seeds", type=int, default=5, help="runs seeds from 0 up; tuning used those from 1000")
    arguments = parser.parse_args()
    print_machine("stable-baselines3", "gymnasium")
    cases = [tuple(case.split("/")) for case in arguments.cases]
    for agent in dict(cases):  # compiles the kernels
        train(f"agent={agent}", "steps=1100", "eval.final_episodes=1")
    jobs: dict[tuple[str, str, int], Callable[[], Run]] = {
        (env, "SB3", 0): partial(run_peer, env, 0) for _, env in cases if env in ZOO_RUNS
    }
    for agent, env in cases:
        for seed in range(arguments.seeds):
            jobs[env, agent, seed] = partial(train, f"agent={agent}", f"env={env}", f"seed={seed}")
    groups: dict[tuple[str, str], list[Run]] = {}
    for (env, agent, _), run in zip(jobs, one_a_core(list(jobs.values())), strict=True):
        groups.setdefault((env, agent), []).append(run)
    rows = [
        (
            *names,
            f"{runs[0].steps:,}",
            f"{fmean(run.seconds for run in runs):.0f}",
            f"{median(run.score for run in runs):.1f}",
            " ".join(f"{run.score:.1f}" for run in runs),
        )
        for names, runs in sorted(groups.items())
    ]
    print_table(["env", "agent", "steps", "seconds", "median", "each seed"], rows)


if __name__ == "__main__":
    main()
