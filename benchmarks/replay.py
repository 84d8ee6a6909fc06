"""One prioritized sample and priority update, of a batch of 64 from a full buffer of a million, beside cpprb."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.bench import print_machine, print_table, take_turns, use_one_core

CAPACITY, BATCH, FEATURES = 1_000_000, 64, 4
ALPHA, BETA = 0.6, 0.4
TURN_BATCHES, ROUNDS = 1_000, 40

Floats = NDArray[np.float32]


def ours(kind: str, observations: Floats, priorities: Floats) -> Callable[[Floats], None]:
    import dqn

    buffer = dqn.ReplayBuffer(FEATURES, dqn.Replay(kind, CAPACITY, alpha=ALPHA))
    for step in range(CAPACITY):
        buffer.add(observations[step], 0, 1.0, observations[step + 1], False, False)
    buffer.update_priorities(np.arange(CAPACITY), priorities)
    return lambda errors: buffer.update_priorities(buffer.sample(BATCH, beta=BETA).slot, errors)


def theirs(observations: Floats, priorities: Floats) -> Callable[[Floats], None]:
    from cpprb import PrioritizedReplayBuffer

    vector = {"shape": FEATURES}
    fields = {"obs": vector, "act": {"dtype": np.int64}, "rew": {}, "next_obs": vector, "done": {}}
    buffer = PrioritizedReplayBuffer(CAPACITY, fields, alpha=ALPHA)
    zeros = np.zeros(CAPACITY)
    buffer.add(obs=observations[:-1], act=zeros, rew=zeros + 1, next_obs=observations[1:], done=zeros)
    buffer.update_priorities(np.arange(CAPACITY), priorities)
    return lambda errors: buffer.update_priorities(buffer.sample(BATCH, beta=BETA)["indexes"], errors)


def main() -> None:
    use_one_core()
    print_machine("cpprb")
    rng = np.random.default_rng(0)
    observations = rng.standard_normal((CAPACITY + 1, FEATURES), np.float32)
    priorities = rng.standard_exponential(CAPACITY, np.float32)
    errors = rng.standard_exponential((TURN_BATCHES, BATCH), np.float32)

    def turn(cycle: Callable[[Floats], None]) -> None:
        for row in errors:
            cycle(row)

    cycles = {
        "cpprb, proportional": theirs(observations, priorities),
        "tdlab, proportional": ours("prioritized", observations, priorities),
        "tdlab, rank-based": ours("rank", observations, priorities),
    }
    seconds = take_turns({name: partial(turn, cycle) for name, cycle in cycles.items()}, ROUNDS)
    peer, batches = seconds["cpprb, proportional"], ROUNDS * TURN_BATCHES
    rows = [(name, f"{1e6 * own / batches:.1f}", f"{peer / own:.2f}") for name, own in seconds.items()]
    print_table(["sample and update", "µs", "× cpprb"], rows)


if __name__ == "__main__":
    main()
