"""The return of a policy that was learned from a log, beside the log's own and those of d3rlpy's learners."""

import argparse
import subprocess
import tempfile
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from statistics import fmean

import torch

import tdlab
from benchmarks.bench import print_machine, print_table
from benchmarks.ledger import add_ledger
from benchmarks.offline.logs import BY_NAME, KINDS, REPORTED, OnFlatObservations, log_path, logged_return
from benchmarks.untuned.tasks import Task
from tdlab.config.composing import compose_request
from tdlab.training.agents import build_learner
from tdlab.training.logs import RunData

PEER_UPDATES = 20_000
PEER_SETTINGS = ("CQL", "BCQ", "BC", "CQL adjusted")


def run_d3rlpy(python: str, log: Path, settings: str, seed: int, updates: int, policy: Path) -> float:
    """Returns the CPU seconds of the updates."""
    command = [python, Path(__file__).with_name("d3rlpy_peer.py"), log, settings, seed, updates, policy]
    return float(subprocess.check_output(list(map(str, command)), text=True, stderr=subprocess.DEVNULL).split()[-1])


def d3rlpy_score(python: str, task: Task, log: Path, settings: str, seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        run_d3rlpy(python, log, settings, seed, PEER_UPDATES, Path(folder, "policy.pt"))
        policy = torch.jit.load(Path(folder, "policy.pt"))
    with torch.no_grad():
        return task.score(OnFlatObservations(task, lambda vector: policy(torch.tensor(vector[None])).item()))


def tdlab_score(agent: str, task: Task, log: Path, seed: int) -> float:
    """The final policy of `agent=AGENT env=none data.path=LOG`, without that run's estimates, which change nothing."""
    if agent == "auto":
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(StringIO()):
            run = tdlab.train(agent=agent, data=log, seed=seed, run_dir=folder, config={"gamma": 0.99})
        return task.score(OnFlatObservations(task, run.policy.act))
    config = replace(compose_request([f"agent={agent}", f"data.path='{log}'", f"seed={seed}"]).config(), gamma=0.99)
    learner = build_learner(config, RunData(config, None, None).training)
    learner.advance(config.steps)
    return task.score(OnFlatObservations(task, learner.policy().act))


def figure(score: float) -> str:
    return f"{score:,.0f}" if abs(score) >= 100 else f"{score:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--d3rlpy", metavar="PYTHON", help="of an environment that has d3rlpy")
    parser.add_argument("--agents", nargs="*", default=["auto", "cql", "bcq", "bc"])
    parser.add_argument("--peers", nargs="+", default=PEER_SETTINGS, choices=PEER_SETTINGS)
    parser.add_argument("--tasks", nargs="+", default=REPORTED, choices=BY_NAME)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--other-seeds", type=int, default=1, help="of d3rlpy")
    parser.add_argument("--logs", type=Path, default=Path("runs/offline-logs"), help="where the logs are kept")
    add_ledger(parser, "offline")
    arguments = parser.parse_args()
    arguments.logs.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    print_machine()

    def row(task: Task, kind: str) -> list[str]:
        logs = [log_path(arguments.logs, task, kind, seed) for seed in range(arguments.seeds)]
        contestants = {agent: (partial(tdlab_score, agent, task), logs) for agent in arguments.agents}
        for settings in arguments.peers if arguments.d3rlpy else ():
            score = partial(d3rlpy_score, arguments.d3rlpy, task, settings=settings)
            contestants[f"d3rlpy, {settings}"] = score, logs[: arguments.other_seeds]
        cells = [task.name, kind, figure(fmean(map(logged_return, logs)))]
        for name, (score, own_logs) in contestants.items():
            scores = [
                arguments.results.measured(f"{name} {log.stem}", partial(score, log, seed=seed))
                for seed, log in enumerate(own_logs)
            ]
            cells.append(figure(fmean(scores)) + (f" ({figure(min(scores))})" if len(scores) > 1 else ""))
        return cells

    peers = [f"d3rlpy, {settings}" for settings in arguments.peers] if arguments.d3rlpy else []
    header = ["task", "log", "the log's return", *arguments.agents, *peers]
    print_table(header, (row(BY_NAME[name], kind) for name in arguments.tasks for kind in KINDS))


if __name__ == "__main__":
    main()
