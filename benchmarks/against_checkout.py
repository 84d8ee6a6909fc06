"""This checkout's speed beside another's, such as an earlier release that `git worktree add` has unpacked.

Each runs in a process of its own, and the two take short turns on one core. The settings are those of
benchmarks.throughput, as each checkout's own benchmarks.peers gives them, and then each one's defaults and
the agent's other parts. Last, the two take turns at whole commands.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.bench import print_machine, print_table, use_one_core
from benchmarks.command import CHECKOUT

WORKER = """
import sys, time
import gymnasium as gym
import dqn
from benchmarks.peers import SMALL, ZOO, in_our_terms
from tdlab.games import MinAtar

cartpole = lambda: gym.make("CartPole-v1")
rollouts = {"q_lambda": 0.65, "replay": {"kind": "none"}, "target": {"every": 1, "tau": 1}, "n_step": 1}
memory = {"network": {"recurrent": "lstm"}, "batch_size": 16, "train_every": 32, "updates": 1, "n_step": 4}
cases, agents = {
    "SMALL": (cartpole, in_our_terms(SMALL)),
    "ZOO": (cartpole, in_our_terms(ZOO)),
    "defaults": (cartpole, {}),
    "prioritized": (cartpole, {"replay": {"kind": "prioritized"}}),
    "pqn": (lambda: gym.make_vec("CartPole-v1", 128), rollouts | {"train_every": 2048, "batch_size": 256, "epochs": 4}),
    "images": (lambda: MinAtar("Breakout"), {"batch_size": 32, "train_every": 4, "updates": 1}),
    "memory": (cartpole, memory),
    "ensemble": (cartpole, {"network": {"members": 20, "hidden": [32, 32]}, "n_step": 1, "updates": 4}),
    "factored": (lambda: gym.make("Pendulum-v1"), {"factored": True}),
}, {}
for line in sys.stdin:
    name, engine, steps, horizon = line.split()
    if line not in agents:
        make, settings = cases[name]
        agents = {line: dqn.DQN(make(), steps=int(horizon), engine=engine, device="cpu", **settings)}
        agents[line].advance(2_048)
    start = time.process_time()
    agents[line].advance(int(steps))
    print(time.process_time() - start, flush=True)
"""
CASES = {  # the settings, the engine, and the steps of a turn
    "64×64, fused": ("SMALL", "fused", 2_048),
    "64×64, torch": ("SMALL", "torch", 256),
    "RL Zoo, fused": ("ZOO", "fused", 512),
    "RL Zoo, torch": ("ZOO", "torch", 256),
    "each one's defaults, fused": ("defaults", "fused", 2_048),
    "prioritized replay, fused": ("prioritized", "fused", 2_048),
    "prioritized replay, torch": ("prioritized", "torch", 128),
    "PQN on 128 CartPoles, fused": ("pqn", "fused", 8_192),
    "MinAtar's images, fused": ("images", "fused", 512),
    "MinAtar's images, torch": ("images", "torch", 128),
    "memory, torch": ("memory", "torch", 256),
    "an ensemble, fused": ("ensemble", "fused", 256),
    "factored actions, fused": ("factored", "fused", 1_024),
}
COMMANDS = ["agent=dqn env=cartpole", *(f"env=gym env.id={name}" for name in ("CartPole-v1", "Acrobot-v1", "Taxi-v4"))]


def command_seconds(checkout: Path, command: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "train.py", *command.split(), f"run_dir='{folder}'"]
        start = time.perf_counter()
        subprocess.run(arguments, cwd=checkout, env=_importing(checkout), check=True, capture_output=True)
        return time.perf_counter() - start


def _importing(checkout: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(checkout)}


def take_turn(worker: subprocess.Popen[str], request: str) -> float:
    assert worker.stdin is not None
    assert worker.stdout is not None
    print(request, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--rounds", type=int, default=48)
    parser.add_argument("--seeds", type=int, default=3, help="of each whole command")
    arguments = parser.parse_args()
    use_one_core()
    print_machine()
    start = partial(subprocess.Popen, [sys.executable, "-c", WORKER], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    checkouts, rows = (arguments.checkout.resolve(), CHECKOUT), []
    with ExitStack() as running:
        workers = [running.enter_context(start(cwd=folder, env=_importing(folder), text=True)) for folder in checkouts]
        for title, (settings, engine, steps) in CASES.items():
            total = arguments.rounds * steps
            turns = [
                [take_turn(worker, f"{settings} {engine} {steps} {total}") for worker in workers]
                for _ in range(arguments.rounds)
            ]
            theirs, ours = (total / sum(seconds) for seconds in zip(*turns, strict=True))
            rows.append((title, f"{theirs:,.0f}", f"{ours:,.0f}", f"{ours / theirs:.3f}"))
    print_table(["steps per CPU second", "the other checkout", "this one", "ratio"], rows)
    for checkout in checkouts:  # compiles what only a whole command needs
        command_seconds(checkout, "env=taxi steps=1100")
    rows = []
    for command in COMMANDS:
        turns = [
            [command_seconds(each, f"{command} seed={seed}") for each in checkouts] for seed in range(arguments.seeds)
        ]
        theirs, ours = (sum(seconds) / arguments.seeds for seconds in zip(*turns, strict=True))
        rows.append((command, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}"))
    print_table(["seconds of a whole command", "the other checkout", "this one", "ratio"], rows)


if __name__ == "__main__":
    main()
