"""Updates in a CPU second of agent=cql, beside d3rlpy's DiscreteCQL, with two layers of 64 and batches of 64."""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.bench import print_machine, print_table, use_one_core

ROUNDS, UPDATES, PEER_UPDATES = 3, 30_000, 1_500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("d3rlpy", metavar="PYTHON", help="of an environment that has d3rlpy")
    parser.add_argument("--logs", type=Path, default=Path("runs/offline-logs"), help="where the logs are kept")
    arguments = parser.parse_args()
    use_one_core()
    import dqn
    from benchmarks.offline.__main__ import run_d3rlpy
    from benchmarks.offline.logs import BY_NAME, log_path
    from tdlab.config.schema import DataConfig
    from tdlab.data.reading import read_log

    arguments.logs.mkdir(parents=True, exist_ok=True)
    path = log_path(arguments.logs, BY_NAME["lunarlander"], "mixed", 0)
    log = read_log(DataConfig(path=str(path))).dataset
    counts = {"fused": UPDATES, "torch": PEER_UPDATES}
    agents = {each: dqn.DQN(log, steps=10**6, engine=each, offline=True, rule="cql", n_step=1) for each in counts}
    seconds = dict.fromkeys([*agents, "d3rlpy"], 0.0)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(ROUNDS):
            for engine, agent in agents.items():
                agent.advance(20)
                started = time.process_time()
                agent.advance(counts[engine])
                seconds[engine] += time.process_time() - started
            seconds["d3rlpy"] += run_d3rlpy(arguments.d3rlpy, path, "same sizes", 0, PEER_UPDATES, Path(folder, "p.pt"))
    rates = {name: ROUNDS * counts.get(name, PEER_UPDATES) / spent for name, spent in seconds.items()}
    print_machine()
    rows = ([name, f"{rate:,.0f}", f"{rate / rates['d3rlpy']:.1f}"] for name, rate in rates.items())
    print_table(["engine", "updates a second", "over d3rlpy"], rows)


if __name__ == "__main__":
    main()
