"""`python -m benchmarks.fused_parts`: the CPU time of a training step with memory, a user's rule and a set.

Each is timed in turns with its reference, on one thread. CartPole's own step is a third of a plain agent's, which
flatters a ratio, so each is also timed in an environment that costs almost nothing and never ends an episode.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch

import dqn
from benchmarks.bench import print_machine, print_table, take_turns, use_one_core
from benchmarks.sets.cost import Table
from tdlab.config.composing import compose_request

_WARM_UP, _TURN = 2_048, 1_024  # steps
# The work is written out, so that a change of the defaults can't change a ratio.
_DRQN = "agent=drqn agent.network.memory=64 agent.replay.length=20 agent.replay.burn_in=5 agent.batch_size=16"
_DRQN += " agent.train_every=32 agent.updates=1 agent.n_step=4"
_SET_PACE = "agent.batch_size=64 agent.train_every=16 agent.updates=4"
_OWN_RULE = "agent=dqn agent.rule=benchmarks.fused_parts.q_learning"


def q_learning(batch: dqn.TensorBatch, online: dqn.QNetwork, target: dqn.QNetwork) -> tuple[torch.Tensor, torch.Tensor]:
    q = online(batch.observation).gather(1, batch.action[:, None]).squeeze(1)
    next_value = target(batch.next_observation).masked_fill(~batch.next_legal, -torch.inf).amax(dim=1)
    td_error = batch.reward + batch.discount * next_value - q
    return td_error**2, td_error


class Case(NamedTuple):
    """The ratio is the time of `slower` over that of `faster`. Each is a command's overrides."""

    title: str
    make: Callable[[], gym.Env]
    slower: str
    faster: str
    target: str


class Vectors(gym.Env):
    """It has CartPole's sizes, and costs almost nothing itself."""

    def __init__(self) -> None:
        self.observation_space, self.action_space = gym.spaces.Box(0, 1, (4,)), gym.spaces.Discrete(2)
        self._vectors = cycle(np.random.default_rng(0).random((997, 4), np.float32))

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._shown = next(self._vectors)
        return self._shown, {}

    def step(self, action: Any) -> Any:
        reward, self._shown = self._shown.item(action), next(self._vectors)
        return self._shown, reward, False, False, {}


ENVS: dict[str, Callable[[], gym.Env]] = {"CartPole": partial(gym.make, "CartPole-v1"), "a free environment": Vectors}
CASES = [
    *(
        Case(f"{core} over dqn, {name}", make, f"{_DRQN} agent.network.recurrent={core}", "agent=dqn", "at most 3")
        for core in ("lstm", "gru")
        for name, make in ENVS.items()
    ),
    *(
        Case(f"own rule, torch over fused, {name}", make, f"{_OWN_RULE} engine=torch", _OWN_RULE, "at least 2.5")
        for name, make in ENVS.items()
    ),
    Case(
        "15 rows, deepsets over dqn",
        partial(Table, 15),
        f"agent=deepsets {_SET_PACE}",
        f"agent=dqn {_SET_PACE}",
        "at most 4",
    ),
]


def _contestant(make: Callable[[], gym.Env], overrides: str, rounds: int) -> Callable[[], Any]:
    config = compose_request(overrides.split()).config()
    steps, engine = _WARM_UP + (rounds + 1) * _TURN, "torch" if config.engine == "torch" else "fused"
    agent = dqn.DQN(make(), steps=steps, engine=engine, device="cpu", **config.agent.keywords)
    agent.advance(_WARM_UP)
    return partial(agent.advance, _TURN)


def compare(case: Case, rounds: int) -> list[str]:
    contestants = {each: _contestant(case.make, each, rounds) for each in (case.slower, case.faster)}
    slower, faster = take_turns(contestants, rounds, time.process_time).values()
    steps = [f"{1e6 * each / (rounds * _TURN):.1f}" for each in (slower, faster)]
    return [case.title, *steps, f"{slower / faster:.2f}", case.target]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[""], help="a word of the title of each case to run")
    parser.add_argument("--rounds", type=int, default=32)
    arguments = parser.parse_args()
    use_one_core()
    print_machine()
    chosen = [case for case in CASES if any(word in case.title for word in arguments.cases)]
    print_table(
        ["", "µs a step", "over µs a step", "ratio", "target"], (compare(each, arguments.rounds) for each in chosen)
    )


if __name__ == "__main__":
    main()
