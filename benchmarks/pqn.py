"""PQN on CartPole with 128 environments beside rejax, whose environment and training are one compiled JAX program.

rejax needs an environment of its own: `pip install rejax==0.1.3 gymnax==0.0.9`. Give that one's Python as the argument.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.bench import print_machine, print_table, use_one_core
from benchmarks.command import train

ENVS, STEPS, LR, EPISODES = 128, 1_024_000, 1e-3, 128
# The steps of each environment in a rollout, the batch size and the epochs.
CASES = {"rejax's batches": (64, 512, 1), "batches of 128": (16, 128, 4), "agent=pqn's batches": (16, 32, 4)}
FORMS = {"tdlab, Gymnasium's CartPole": "env=cartpole", "tdlab, compiled CartPole": "env=compiled_cartpole"}
PEER = Path(__file__).with_name("rejax_peer.py")


def theirs(length: int, batch_size: int, epochs: int) -> str:
    settings = {"num_envs": ENVS, "num_steps": length, "num_minibatches": ENVS * length // batch_size}
    settings |= {"num_epochs": epochs, "total_timesteps": STEPS, "eval_freq": STEPS}
    rates = {"learning_rate": LR, "td_lambda": 0.65, "gamma": 0.99, "max_grad_norm": 10.0}
    exploration = {"eps_start": 1.0, "eps_end": 0.15, "exploration_fraction": 0.2}
    return json.dumps(settings | rates | exploration | {"normalize_observations": True, "normalize_rewards": True})


def ours(length: int, batch_size: int, epochs: int) -> dict[str, Any]:
    """The keys in which these settings differ from agent=pqn."""
    own = {"train_every": ENVS * length, "batch_size": batch_size, "epochs": epochs, "lr": LR}
    return {f"agent.{key}": value for key, value in own.items()} | {"env.num_envs": ENVS, "steps": STEPS}


def compare(python: str, case: tuple[int, int, int], seeds: int) -> list[tuple[str, ...]]:
    """They take turns, seed by seed. tdlab's seconds are those that its run reports for training and logging."""
    overrides = ["agent=pqn", "eval.every=0", f"eval.final_episodes={EPISODES}"]
    overrides += [f"{key}={value}" for key, value in ours(*case).items()]
    for env in FORMS.values():
        train(*overrides, env, "steps=20000")  # compiles the kernels
    results: dict[str, list[tuple[float, float]]] = {name: [] for name in ("rejax", *FORMS)}
    wholes: dict[str, list[float]] = {name: [] for name in FORMS}
    pipe, start = subprocess.PIPE, time.perf_counter()
    with subprocess.Popen([python, PEER, theirs(*case)], stdin=pipe, stdout=pipe, text=True) as peer:
        assert peer.stdout is not None
        compiling = float(peer.stdout.readline())
        for seed in range(seeds):
            print(seed, file=peer.stdin, flush=True)
            seconds, score = map(float, peer.stdout.readline().split())
            results["rejax"].append((seconds, score))
            if seed == 0:
                whole = time.perf_counter() - start
            for name, env in FORMS.items():
                run = train(*overrides, env, f"seed={seed}")
                results[name].append((run.result["train_seconds"], run.score))
                wholes[name].append(run.seconds)
    mean = {name: fmean(seconds for seconds, _ in runs) for name, runs in results.items()}
    commands = {name: f"{fmean(seconds):.1f}" for name, seconds in wholes.items()}
    commands["rejax"] = f"{whole:.1f} ({compiling:.1f} to compile)"
    rows = []
    for name, runs in results.items():
        scores = " ".join(f"{score:.0f}" for _, score in runs)
        rows.append((name, f"{STEPS / mean[name]:,.0f}", f"{mean['rejax'] / mean[name]:.2f}", commands[name], scores))
    return list(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?", default=sys.executable, help="of the environment that has rejax")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cases", type=int, default=len(CASES), help="how many of the cases to run, from the first")
    arguments = parser.parse_args()
    use_one_core()
    print_machine()
    for title, case in list(CASES.items())[: arguments.cases]:
        header = [f"{title}: {case}", "steps/s", "× rejax", "seconds of a whole command", "return of each seed"]
        print_table(header, compare(arguments.python, case, arguments.seeds))


if __name__ == "__main__":
    main()
