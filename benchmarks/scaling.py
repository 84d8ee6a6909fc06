"""The cost of a step of CartPole with ten times the environments, and with ten times the replay, which is full."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

import dqn
from benchmarks.bench import print_machine, print_table, take_turns, use_one_core
from benchmarks.engines import PQN

TURN = 10_240  # steps; a whole number of rollouts and bursts


def pqn(envs: int) -> Callable[[], object]:
    settings: dict[str, Any] = PQN | {"train_every": 8 * envs, "batch_size": 128, "epochs": 4}
    return partial(dqn.DQN(gym.make_vec("CartPole-v1", envs), steps=10**8, **settings).advance, TURN)


def with_replay(envs: int, capacity: int, kind: str) -> Callable[[], object]:
    """The default agent, whose buffer is filled before it starts to learn."""
    settings: dict[str, Any] = {"replay": {"kind": kind, "capacity": capacity}, "learning_starts": capacity}
    agent = dqn.DQN(gym.make_vec("CartPole-v1", envs), steps=10**8, **settings)
    agent.advance(capacity)
    return partial(agent.advance, TURN)


CASES = {
    "pqn: 128 and 1,280 environments": (partial(pqn, 128), partial(pqn, 1_280)),
    **{
        f"dqn, {kind} replay: 16 and 160 environments, 100,000 and 1,000,000 transitions": (
            partial(with_replay, 16, 10**5, kind),
            partial(with_replay, 160, 10**6, kind),
        )
        for kind in ("uniform", "prioritized")
    },
    **{
        f"dqn, {kind} replay: 16 environments, 100,000 and 1,000,000 transitions": (
            partial(with_replay, 16, 10**5, kind),
            partial(with_replay, 16, 10**6, kind),
        )
        for kind in ("uniform", "prioritized")
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8, help=f"of {TURN:,} steps each")
    rounds = parser.parse_args().rounds
    use_one_core()
    print_machine()
    rows = []
    for title, (small, large) in CASES.items():
        seconds = take_turns({"small": small(), "large": large()}, rounds)
        costs = [f"{1e6 * each / (rounds * TURN):.1f}" for each in seconds.values()]
        rows.append((title, *costs, f"{seconds['large'] / seconds['small']:.2f}"))
    print_table(["", "µs a step", "µs at ten times the size", "ratio"], rows)


if __name__ == "__main__":
    main()
