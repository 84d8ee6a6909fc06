"""`agent=auto` on MuJoCo's tasks, beside SB3's PPO and SAC at their defaults, each with the same seconds."""

import argparse
import json
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import Any

import gymnasium as gym

from benchmarks.bench import one_a_core, print_machine, print_table
from benchmarks.command import python
from benchmarks.ledger import add_ledger
from benchmarks.untuned.episodes import mean_return

PEERS = "PPO", "SAC"


def auto(env_id: str, seed: int, seconds: float) -> dict[str, Any]:
    import tdlab

    with tempfile.TemporaryDirectory() as folder:
        keys = "env=gym", f"env.id={env_id}", f"seed={seed}", f"stop.seconds={seconds}", f"run_dir='{folder}'"
        _, taken = python("train.py", "agent=auto", *keys)
        result = json.loads(Path(folder, "result.json").read_text())
        score = mean_return(gym.make(env_id), tdlab.load(folder))
    return {"score": score, "steps": result["steps"], "seconds": taken, **result["auto"]}


def train_peer(name: str, env_id: str, seed: int, seconds: float) -> None:
    """All of its seconds are for training, and by the CPU's clock."""
    import stable_baselines3

    model = getattr(stable_baselines3, name)("MlpPolicy", gym.make(env_id), seed=seed, device="cpu")
    deadline = time.process_time() + seconds
    model.learn(10**9, callback=lambda *_: time.process_time() < deadline)
    greedy: Any = SimpleNamespace(act=lambda observation, mask: model.predict(observation, deterministic=True)[0])
    print(
        json.dumps({"score": mean_return(gym.make(env_id), greedy), "steps": model.num_timesteps, "seconds": seconds})
    )


def peer(*arguments: object) -> Any:
    printed, _ = python("-c", f"from benchmarks.control import train_peer; train_peer{arguments!r}")
    return json.loads(printed.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=["Hopper-v5", "HalfCheetah-v5"], help="Gymnasium ids")
    parser.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2])
    parser.add_argument("--peer-seeds", type=int, nargs="*", default=[0])
    parser.add_argument("--seconds", type=float, default=600)
    add_ledger(parser, "control")
    arguments = parser.parse_args()

    def run(name: str, task: str, seed: int) -> Any:
        measure = partial(auto if name == "auto" else partial(peer, name), task, seed, arguments.seconds)
        return arguments.results.measured(f"{name} {task} {seed} {arguments.seconds:g}", measure)

    seeds = {"auto": arguments.seeds} | dict.fromkeys(PEERS, arguments.peer_seeds)
    for task in arguments.tasks:
        for seed in arguments.seeds:
            run("auto", task, seed)
    one_a_core([partial(run, name, task, seed) for name in PEERS for task in arguments.tasks for seed in seeds[name]])
    rows = []
    for task, name in ((task, name) for task in arguments.tasks for name in seeds if seeds[name]):
        runs = [run(name, task, seed) for seed in seeds[name]]
        medians = (f"{median(each[key] for each in runs):,.0f}" for key in ("steps", "seconds", "score"))
        rows.append([task, name, *medians, "; ".join(f"{each['score']:,.0f}" for each in runs)])
    print_machine("gymnasium")
    print_table(["task", "agent", "steps", "seconds", "median return", "each seed"], rows)


if __name__ == "__main__":
    main()
