"""A drill of kill -9 at seeded random moments, and what checkpoints cost with a buffer of a million transitions."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.bench import print_machine, print_table
from benchmarks.command import CHECKOUT, python, train

KILLS_A_RUN = 10
STEPS = 30_000
_COMMON = f"steps={STEPS} checkpoint.every=500 log.every=250 eval.every=2000 eval.episodes=2 eval.final_episodes=5"
CASES = [
    "engine=fused agent/replay=uniform",
    "engine=fused agent/replay=prioritized",
    "engine=fused agent/replay=rank env=acrobot",
    "engine=torch agent/replay=prioritized agent.updates=1",
    "engine=torch agent/replay=uniform agent.updates=1",
    "agent=q_learning env=pendulum",
    "agent=sarsa env=blackjack",
    "agent=double_q_learning env=taxi agent.compiled=false",
    "agent=monte_carlo env=blackjack",
    "agent=model_based env=frozenlake agent.replan_every=700",
]


def learned(run: Path) -> list[object]:
    rows = [line.split(",") for line in (run / "metrics.csv").read_text().splitlines() if ",time/" not in line]
    files = [(run / name).read_bytes() for name in ("policy.safetensors", "best_policy.safetensors", "episodes.csv")]
    return [*files, [[row[0], *row[2:]] for row in rows]]


def kill(arguments: list[str], run: Path, past: int, chance: random.Random) -> tuple[bool, bool]:
    """Soon after that step, and half the time in the next write. Whether it was running, and whether it was writing."""
    with subprocess.Popen([sys.executable, "train.py", *arguments], cwd=CHECKOUT, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(int(path.stem[5:]) > past for path in run.glob("checkpoints/step-*")):
            time.sleep(0.002)
        time.sleep(chance.uniform(0, 0.02))
        if chance.random() < 0.5:
            while process.poll() is None and not any(run.glob("checkpoints/.*.draft")):
                pass
        process.kill()
    return process.returncode < 0, any(run.rglob(".*.draft"))


def drill(case: str) -> list[object]:
    chance, arguments = random.Random(case), [*case.split(), *_COMMON.split()]
    with tempfile.TemporaryDirectory() as folder:
        whole, run = Path(folder, "whole"), Path(folder, "killed")
        python("train.py", *arguments, f"run_dir='{whole}'")
        commands = [[*arguments, f"run_dir='{run}'"], *[[f"resume='{run}'"]] * KILLS_A_RUN]
        kills = [
            kill(commands[number], run, number * STEPS // (KILLS_A_RUN + 1), chance) for number in range(KILLS_A_RUN)
        ]
        python("train.py", *commands[-1])
        return [case, *map(sum, zip(*kills, strict=True)), "yes" if learned(run) == learned(whole) else "NO"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["drill", "cost"])
    only = parser.parse_args().only
    print_machine("gymnasium")
    if only != "cost":
        with ThreadPoolExecutor(2) as pool:
            print_table(["run", "kills", "of them in a write", "same bits"], pool.map(drill, CASES))
    if only != "drill":
        result = train("agent=dqn", "env=cartpole", "steps=1000000", "agent.replay.capacity=1000000").result
        training, saving = result["train_seconds"], result["checkpoint_seconds"]
        print_table(
            ["training, s", "checkpoints, s", "share"],
            [[f"{training:.1f}", f"{saving:.2f}", f"{saving / (training + saving):.1%}"]],
        )


if __name__ == "__main__":
    main()
