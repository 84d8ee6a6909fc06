"""Send each job to one of five queues, in an environment that is compiled, and compare PQN with a rule of thumb."""

from typing import Any

import numpy as np
from gymnasium import spaces

import dqn

SERVERS, ROOM = 5, 30


def reset(queues: Any, rng: np.random.Generator, parameters: Any) -> Any:
    return queues


def step(queues: Any, server: int, rng: np.random.Generator, parameters: Any) -> Any:
    """Every job in a queue costs 1 a step. Each server then finishes a job with the probability of its rate."""
    queues[server] = min(queues[server] + 1, ROOM)
    cost = queues.sum()
    for each in range(SERVERS):
        if rng.random() < parameters.rates[each] and queues[each] > 0:
            queues[each] -= 1
    return queues, -cost, False


Dispatch = dqn.CompiledEnv(
    reset,
    step,
    state_size=SERVERS,
    observation_space=spaces.Box(0, ROOM, (SERVERS,), np.float32),
    action_space=spaces.Discrete(SERVERS),
    parameters={"rates": [0.55, 0.3, 0.2, 0.1, 0.05]},
    max_episode_steps=300,
)


def shortest_queue(queues: Any) -> int:
    return int(np.argmin(queues))


if __name__ == "__main__":
    import tdlab

    run = tdlab.train(Dispatch, agent="pqn", steps=300_000, baseline=shortest_queue)
    print(run.result["baseline"]["verdict"])
