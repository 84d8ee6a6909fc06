"""The default agent on a simulator that waits 10 ms a step: the steps a second with many Ray workers, and with one.

Both agents learn as usual, and take turns in one run on a new local Ray instance. Starting the workers is not timed.
"""

import argparse
import os
import time
from contextlib import ExitStack
from typing import Any

import gymnasium as gym

import dqn
from benchmarks.bench import print_machine, print_table

STEP_SECONDS = 0.01
TURN = 256  # steps for each worker


class Waiting(gym.Wrapper):
    def step(self, action: Any) -> Any:
        time.sleep(STEP_SECONDS)
        return self.env.step(action)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[32], help="the numbers to compare with one")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    print_machine("ray")
    print(f"{os.cpu_count()} cores")
    counts, warm_up = [1, *arguments.workers], dqn.Settings().learning_starts + TURN
    seconds: dict[int, list[float]] = {count: [] for count in counts}
    with ExitStack() as opened:
        agents = {}
        for count in counts:
            workers = opened.enter_context(dqn.RayWorkers(lambda: Waiting(gym.make("CartPole-v1")), count))
            agents[count] = dqn.DQN(workers, steps=warm_up + arguments.rounds * TURN * count)
            agents[count].advance(warm_up)  # so that every timed step has its share of updates
        for _ in range(arguments.rounds):
            for count, agent in agents.items():
                start = time.perf_counter()
                agent.advance(TURN * count)
                seconds[count].append(time.perf_counter() - start)
    rows = []
    for count, own in seconds.items():
        speed, ratio = TURN * count * len(own) / sum(own), count * sum(seconds[1]) / sum(own)
        ratios = [count * one / many for one, many in zip(seconds[1], own, strict=True)]
        rows.append((count, f"{speed:,.0f}", f"{ratio:.1f}", f"{min(ratios):.1f} to {max(ratios):.1f}"))
    print_table(["Ray workers", "steps per second", "relative to one", "range over the rounds"], rows)


if __name__ == "__main__":
    main()
