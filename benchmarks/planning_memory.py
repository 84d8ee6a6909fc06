"""Peak memory to build and solve the planning benchmark's models at ten times the states, each in a new process."""

import json
import resource
import sys
import time

import tabular
from benchmarks.bench import print_machine, print_table
from benchmarks.command import python
from benchmarks.planning import MODELS


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(name: str) -> list[str]:
    tabular.solve(MODELS[name](0.03))  # the interpreter's share includes Numba and the loaded kernels
    interpreter = peak_megabytes()
    mdp, start = MODELS[name](10), time.perf_counter()
    solution = tabular.solve(mdp)
    seconds, peak, arrays = time.perf_counter() - start, peak_megabytes(), mdp.nbytes / 1e6
    sizes = [f"{size:,.0f}" for size in (mdp.n_states, arrays, interpreter, peak)]
    return [name, *sizes, f"{(peak - interpreter) / arrays:.2f}", f"{seconds:.1f}", f"{solution.error_bound:.1e}"]


def main() -> None:
    if sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1])))
        return
    print_machine("scipy")
    header = [
        "model",
        "states",
        "arrays, MB",
        "interpreter",
        "peak",
        "(peak − interpreter) / arrays",
        "seconds",
        "bound",
    ]
    print_table(header, (json.loads(python("-m", "benchmarks.planning_memory", name)[0]) for name in MODELS))


if __name__ == "__main__":
    main()
