"""The fused engine beside the torch engine, on the same agents: environment steps per second, learning included."""

import argparse
from collections.abc import Callable
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import gymnasium as gym

import dqn
from benchmarks.bench import print_machine, print_table, take_turns, use_one_core

C51: dict[str, Any] = {"distribution": {"kind": "categorical"}}
RAINBOW = C51 | {"replay": {"kind": "prioritized"}, "network": {"noisy": True, "dueling": True}}
LARGE_BATCHES = {"n_step": 3, "batch_size": 128, "updates": 2, "target": {"tau": 0.05}}  # of agent=c51 and its kin
PQN: dict[str, Any] = {"q_lambda": 0.65, "replay": {"kind": "none"}, "n_step": 1, "target": {"tau": 1.0}}
PQN |= {"lr": 1e-3, "max_grad_norm": 10.0, "learning_starts": 0, "network": {"dueling": False}}
PQN |= {"cut_traces": False, "exploration_repeat": 1}


class Case(NamedTuple):
    make: Callable[[], Any]
    settings: dict[str, Any]
    turn: int  # steps


def breakouts() -> list[gym.Env]:
    return [gym.make("tdlab.games:MinAtar-v0", game="Breakout", max_episode_steps=10_000) for _ in range(128)]


CARTPOLE = partial(gym.make, "CartPole-v1")
CASES = {
    "noisy, C51, dueling, prioritized": Case(CARTPOLE, RAINBOW, 256),
    "agent=rainbow": Case(CARTPOLE, RAINBOW | LARGE_BATCHES | {"epsilon": {"end": 0.0, "fraction": 0.02}}, 512),
    "agent=c51": Case(CARTPOLE, C51 | LARGE_BATCHES, 512),
    "agent=qrdqn": Case(CARTPOLE, {"distribution": {"kind": "quantile", "atoms": 16}} | LARGE_BATCHES, 512),
    "Munchausen": Case(CARTPOLE, {"rule": "munchausen"}, 512),
    "PQN on MinAtar Breakout": Case(
        breakouts,
        PQN | {"train_every": 4_096, "epochs": 2, "batch_size": 128, "epsilon": {"end": 0.05, "fraction": 0.1}},
        8_192,
    ),
}


def compare(case: Case, rounds: int) -> list[str]:
    """Before the timed turns, each agent takes the steps in which it doesn't yet learn."""
    settings: dict[str, Any] = {"learning_starts": 256} | case.settings
    first, episodes = 256, dict[str, list[dqn.Episode]]()

    def contestant(engine: str) -> Callable[[], None]:
        steps = first + (rounds + 1) * case.turn
        agent = dqn.DQN(case.make(), steps=steps, engine=engine, device="cpu", **settings)
        episodes[engine] = agent.advance(first)
        return lambda: episodes[engine].extend(agent.advance(case.turn))

    seconds = take_turns({engine: contestant(engine) for engine in ("torch", "fused")}, rounds)
    speeds = [f"{rounds * case.turn / own:,.0f}" for own in seconds.values()]
    last_fifths = [own[-len(own) // 5 :] for own in episodes.values()]
    returns = [f"{fmean(episode.total_reward for episode in own):.1f}" for own in last_fifths]
    return [*speeds, f"{seconds['torch'] / seconds['fused']:.2f}", *returns]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[""], help="a word of the title of each case to run")
    parser.add_argument("--rounds", type=int, default=32)
    arguments = parser.parse_args()
    use_one_core()
    print_machine()
    chosen = {title: case for title, case in CASES.items() if any(word in title for word in arguments.cases)}
    print_table(
        ["", "torch, steps/s", "fused, steps/s", "ratio", "torch, late training return", "fused, late training return"],
        ([title, *compare(case, arguments.rounds)] for title, case in chosen.items()),
    )


if __name__ == "__main__":
    main()
