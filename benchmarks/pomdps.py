"""The point-based solver on a folder of .pomdp files, on one core, and what its policy then earns."""

import argparse
import time
import warnings
from pathlib import Path

from benchmarks.bench import print_machine, print_table, use_one_core

GAP, SECONDS, SECONDS_IF_LARGE, LARGE, EPISODES = 0.01, 10, 120, 500, 1_000


def row(path: Path) -> tuple[object, ...]:
    import tabular

    pomdp, start = tabular.POMDP.load(path), time.perf_counter()
    solution = tabular.point_based(
        pomdp, tol=GAP, time_limit=SECONDS_IF_LARGE if len(pomdp.states) > LARGE else SECONDS
    )
    seconds, (value, error) = time.perf_counter() - start, tabular.earnings(pomdp, solution.policy, episodes=EPISODES)
    bounds = f"{solution.lower_bound:.4f}", f"{solution.upper_bound:.4f}"
    return path.stem, len(pomdp.states), f"{seconds:.1f}", *bounds, f"{value:.4f}" + f" ± {error:.2g}" * bool(error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    files = sorted(parser.parse_args().folder.glob("*.pomdp"))
    use_one_core()
    print_machine()
    warnings.filterwarnings("ignore", "Stopped")
    print_table(["model", "states", "seconds", "lower", "upper", "its policy earns"], map(row, files))


if __name__ == "__main__":
    main()
