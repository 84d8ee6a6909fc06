"""Self-play at its defaults on PettingZoo's tic-tac-toe and Connect Four, scored by code of the benchmark's own."""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from pettingzoo.classic.connect_four import connect_four
from pettingzoo.classic.tictactoe import tictactoe

import tdlab
from benchmarks.bench import print_machine, print_table
from benchmarks.games.search import TwoMoves
from benchmarks.ledger import add_ledger

_GAMES = 2_000  # of a match, half of them in each seat
Act = Callable[[Any], Any]


def worst_result(act: Act, seat: int, moves: tuple[int, ...] = ()) -> int:
    """The least that a policy gets in tic-tac-toe, over every line of its opponent's."""
    env = tictactoe.raw_env()
    env.reset()
    for move in moves:
        env.step(move)
    if env.terminations[env.agent_selection]:
        return int(env.rewards[env.possible_agents[seat]])
    observation = env.observe(env.agent_selection)
    options = [act(observation)] if len(moves) % 2 == seat else np.flatnonzero(observation["action_mask"]).tolist()
    return min(worst_result(act, seat, (*moves, move)) for move in options)


def share_of_wins(act: Act, opponent: Act) -> float:
    env, wins = connect_four.raw_env(), 0
    for game in range(_GAMES):
        env.reset()
        own = env.possible_agents[game % 2]
        while not env.terminations[own]:
            env.step((act if env.agent_selection == own else opponent)(env.observe(env.agent_selection)))
        wins += env.rewards[own] > 0
    return wins / _GAMES


def unbeaten(act: Act) -> dict[str, float]:
    return {"seats in which no line beats it": sum(worst_result(act, seat) >= 0 for seat in (0, 1))}


def wins(act: Act) -> dict[str, float]:
    rng = np.random.default_rng(0)
    opponents: dict[str, Act] = {
        "wins against random play": lambda observation: int(rng.choice(np.flatnonzero(observation["action_mask"]))),
        "wins against a search of two moves": TwoMoves().act,
    }
    return {name: share_of_wins(act, opponent) for name, opponent in opponents.items()}


CASES: dict[str, tuple[Any, dict[str, Any], Callable[[Act], dict[str, float]], int]] = {  # the last is the seeds
    "tic-tac-toe, dqn": (tictactoe.env, {"agent": "dqn", "steps": 300_000}, unbeaten, 5),
    "tic-tac-toe, q_learning": (tictactoe.env, {"agent": "q_learning", "steps": 300_000}, unbeaten, 5),
    "Connect Four, dqn": (connect_four.env, {"agent": "dqn", "steps": 6_000_000}, wins, 1),
    "Connect Four, auto": (connect_four.env, {"agent": "auto", "config": {"stop.seconds": 600}}, wins, 1),
}


def run(name: str, seed: int) -> dict[str, Any]:
    make, arguments, score, _ = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        started = time.monotonic()
        trained = tdlab.train(make, seed=seed, run_dir=f"{folder}/run", **arguments)
    spent = {"seconds": time.monotonic() - started, "steps": trained.result["steps"]}
    return spent | {"scores": score(trained.policy.act)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the names of the rows to run, such as dqn")
    add_ledger(parser, "games")
    arguments = parser.parse_args()
    print_machine("pettingzoo")
    names = [name for name in CASES if arguments.only in name]
    found = {
        name: [arguments.results.measured(f"{name} {seed}", partial(run, name, seed)) for seed in range(CASES[name][3])]
        for name in names
    }

    def rows() -> Iterator[list[str]]:
        for name, runs in found.items():
            steps, seconds = (median(each[key] for each in runs) for key in ("steps", "seconds"))
            for score in runs[0]["scores"]:
                by_seed = ", ".join(f"{each['scores'][score]:.4g}" for each in runs)
                yield [name, f"{steps:,.0f}", f"{seconds:.0f}", score, by_seed]

    print_table(["game and agent", "steps", "seconds of the whole job", "score", "by seed"], rows())


if __name__ == "__main__":
    main()
