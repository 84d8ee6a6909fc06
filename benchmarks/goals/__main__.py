"""agent=her at its defaults beside SB3's hindsight replay, on BitFlip and a point maze, by CPU time on one core."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean, median
from typing import Any, NamedTuple

import gymnasium as gym

from benchmarks.bench import print_machine, print_table, use_one_core
from benchmarks.goals.learners import TUNED, Learner, ours, peer
from benchmarks.goals.tasks import BitFlip, point_maze
from benchmarks.ledger import add_ledger

_EPISODES, _FIRST_SEED, _GOAL = 100, 10**6, 0.9


class Case(NamedTuple):
    make: Callable[[], gym.Env]
    learner: Callable[[gym.Env, int, int], Learner]
    steps: int
    turn: int  # steps between evaluations, until it first succeeds in 90% of their episodes
    seconds: float  # after which it is stopped
    seeds: int
    stops_at_the_goal: bool = False


_BITS_15, _MAZE = partial(BitFlip, 15), partial(point_maze, on_a_grid=True)
CASES = {
    "15 bits, tdlab": Case(_BITS_15, ours, 100_000, 250, 600, 5),
    "15 bits, SB3's DQN": Case(_BITS_15, partial(peer, "DQN", {}), 100_000, 5_000, 600, 1, True),
    "15 bits, SB3's DQN, tuned": Case(_BITS_15, partial(peer, "DQN", TUNED), 100_000, 250, 600, 5, True),
    "40 bits, tdlab": Case(partial(BitFlip, 40), ours, 300_000, 5_000, 600, 5),
    "maze, tdlab": Case(_MAZE, ours, 100_000, 10_000, 600, 5),
    "maze, SB3's DQN, tuned": Case(_MAZE, partial(peer, "DQN", TUNED), 100_000, 10_000, 600, 2),
    "maze, SB3's SAC": Case(partial(point_maze, on_a_grid=False), partial(peer, "SAC", {}), 100_000, 2_000, 120, 1),
}


def success_rate(act: Callable[[Any], Any], env: gym.Env, first_seed: int) -> float:
    """The share of the episodes that end at their goal."""
    successes = []
    for seed in range(first_seed, first_seed + _EPISODES):
        (observation, info), over = env.reset(seed=seed), False
        while not over:
            observation, _, terminated, truncated, info = env.step(act(observation))
            over = terminated or truncated
        successes.append(bool(info["success"]))
    return fmean(successes)


def run(case: Case, seed: int) -> dict[str, Any]:
    """The evaluations are not timed. The final one has other seeds than those on the way."""
    case.learner(case.make(), case.steps, seed).advance(1_100)  # which loads or compiles what it needs
    learner, env = case.learner(case.make(), case.steps, seed), case.make()
    steps, seconds, reached = 0, 0.0, None
    while steps < case.steps and seconds < case.seconds and not (reached and case.stops_at_the_goal):
        started = time.process_time()
        learner.advance(case.turn)
        steps, seconds = steps + case.turn, seconds + time.process_time() - started
        is_due = isinstance(env, BitFlip) and not reached
        if is_due and success_rate(learner.actor(), env, _FIRST_SEED) >= _GOAL:
            reached = {"steps": steps, "seconds": seconds}
    final = success_rate(learner.actor(), env, 2 * _FIRST_SEED)
    return {"success": final, "steps": steps, "seconds": seconds, "reached": reached}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the names of the rows to run, such as maze")
    add_ledger(parser, "goals")
    arguments = parser.parse_args()
    use_one_core()
    print_machine("stable-baselines3")

    def rows() -> Iterator[list[str]]:
        for name, case in CASES.items():
            if arguments.only in name:
                runs = [
                    arguments.results.measured(f"{name} {seed}", partial(run, case, seed)) for seed in range(case.seeds)
                ]
                reached = [each["reached"] for each in runs]
                until = (
                    "{:,.0f} steps, {:.2f} s".format(
                        *(median(each[key] for each in reached) for key in ("steps", "seconds"))
                    )
                    if all(reached)
                    else "-"
                )
                spent = "{:,.0f} steps, {:.1f} s".format(
                    *(median(each[key] for each in runs) for key in ("steps", "seconds"))
                )
                yield [name, until, spent, ", ".join(f"{each['success']:.0%}" for each in runs)]

    print_table(["task and agent", "median until 90%", "in all", "final success by seed"], rows())


if __name__ == "__main__":
    main()
