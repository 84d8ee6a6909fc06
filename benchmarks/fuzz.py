"""A mutation fuzzer for the parsers that we wrote ourselves: tables, logs, maps, Cassandra's format, JSON and YAML.

A damaged file must either give a valid model or raise a `ModelError` that names the file. Anything else is a find:
another exception, a warning that isn't ours, running out of memory, or taking too long. Each find is shrunk and
printed, to be made into a test. It needs a Unix for its limits on memory and time.

    python -m benchmarks.fuzz --seconds 600 [tables logs maps cassandra json yaml]
"""

import argparse
import random
import re
import resource
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import tabular
from benchmarks.bench import print_table
from tabular.files import decoding

SECONDS_PER_INPUT = 10
MAX_INPUT_BYTES = 200_000
TOKENS = [
    *",;\t| \n\r\"'#:*=%/.-+eE019()[]{}&!?<>\\SG\0\x0b\x0c\x1c\x85\u2028\ufeff\xa0−²½٣é",
    *("nan", "inf", "1e999", "1e-999", "-0", "1,200", "1.000", "1/0", "0/0", "1e+99", "9" * 20, "9" * 5000, "\r\n"),
    *("true", "None", "null", "~", "<<: ", "*a", "&a ", "---\n", "\\ud800", "999999", "4000000000", "[]", "{}", '""'),
    *("state", "next_state", "done", "count", "timeouts", "episode", "step", "start", "reward_x", "terminal", "gamma"),
    *("horizon: ", "spaces: floor\n", "uniform", "identity", "reset", "T:", "O:", "R:", "states:", "start include:"),
]


class Parser(NamedTuple):
    suffix: str
    load: Callable[[Path], list[tabular.MDP]]
    samples: list[str]


def load_mdp(path: Path) -> list[tabular.MDP]:
    return [tabular.MDP.load(path)]


def load_table(path: Path) -> list[tabular.MDP]:
    return tabular.MOMDP.load(path).mdps if b"reward_" in path.read_bytes() else load_mdp(path)


def load_cassandra(path: Path) -> list[tabular.MDP]:
    return [tabular.POMDP.load(path).mdp] if b"observations" in path.read_bytes() else load_mdp(path)


PARSERS = {
    "tables": Parser(
        ".csv",
        load_table,
        [
            "state,action,next_state,probability,reward,done,start\na,go,b,0.8,2,,1\na,go,a,1/5,-1,no,\nb,,,,3,yes,\n",
            'Title\n;S;A;Next;P;R;note\n0;1;0;2;50%;1,5;"x\ny"\n1;1;0;1;0,5;(3);\n# comment\n',
            "state\taction\tnext_state\tprobability\treward_a\treward_b\n0\tx\t1\t1\t2\t$1,200.50\n",
        ],
    ),
    "logs": Parser(
        ".csv",
        lambda path: [tabular.Experience.load(path).mdp(unseen="left_out")],
        [
            'state,action,next_state,reward,done,count\na,go,"b, c",1.5,no,2\n\n# pause\n"b, c",go,,5,yes,1\n',
            "# obs actions rewards next_obs dones timeouts\n0.0e+00 1.0e+00 2.5e-01 1 0 0\n1 1 [6.] nan 1 0\n",
            'episode;t;s;a;r;terminals;note\n7;0;0;0;1,200;0;"x\ny"\n7;1;1;0;0,5;1;\n',
        ],
    ),
    "maps": Parser(
        ".map",
        load_mdp,
        ["gamma: 1\nstep: -0.04\nslip: 20%\nX: -1\n. . . +1\n. # . X\nS . . .\n", "#####\n#S  #\n# #G#\n", "SF\nHG"],
    ),
    "cassandra": Parser(
        ".pomdp",
        load_cassandra,
        [
            "discount: 0.9\nvalues: cost\nstates: a b\nactions: x y\nobservations: p q\nstart: 0.5 0.5\nT: x identity\n"
            "T: y : * reset\nO: * uniform\nO: x\n1 0\n.2 .8\nR: x : a : * : p 2 # note\nR: y : b\n1 2\n3 4\n",
            "states: 3\nactions: 2\nstart exclude: 1\nT: * uniform\nT: 1 : 0\n0 1 0\nR: 0 : 1 : 2 -5\n",
        ],
    ),
    "json": Parser(
        ".json",
        load_mdp,
        [
            '{"format": 1, "gamma": 0.9, "horizon": 3, "states": ["a", "b"], "start": {"a": 1}, "terminal": ["b"],\n'
            '"transitions": [{"state": "a", "action": [0, 1], "next_state": "b", "probability": 1, "reward": 2}]}',
            "[[0, 0, 1, 0.5, 1, true], [0, 0, 0, 0.5, -1]]",
        ],
    ),
    "yaml": Parser(
        ".yaml",
        load_mdp,
        [
            "gamma: 1/2\nstart: on\nterminal: {no: 8}\nactions: [go]\ntransitions:\n"
            "  - &a {state: on, action: go, next: on, p: 50%, r: 1}\n  - {<<: *a, next: no}\n  - [off, go, on, 1, 0]\n"
        ],
    ),
}


def mutated(text: str, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        pieces = rng.choice([list(text), re.findall(r"[\w.]+|\W", text), text.splitlines(keepends=True)]) or [""]
        at = rng.randrange(len(pieces))
        pieces[at] = rng.choice(
            [
                "",
                rng.choice(TOKENS),
                rng.choice(TOKENS) + pieces[at],
                rng.choice(pieces),
                pieces[at] * rng.choice([2, 2, 3, 600]),
            ]
        )
        text = "".join(pieces)[:MAX_INPUT_BYTES]
    data = bytearray(text.encode(rng.choices(["utf-8", "utf-16", "utf-16-le", "cp1252"], [20, 1, 1, 1])[0], "replace"))
    if data and rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.05 else data)


def outcome(parser: Parser, path: Path, data: bytes) -> str:
    """Return "read", "refused", or the kind and place of a find."""
    path.write_bytes(data)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS_PER_INPUT)
    try:
        for mdp in parser.load(path):
            if not (np.isfinite(mdp.reward).all() and np.allclose(mdp.matrix.sum(axis=1)[~mdp.ends], 1)):
                return "an invalid model"
    except tabular.ModelError as error:
        return "refused" if str(error).startswith(str(path)) else f"a message without the file: {str(error)[:20]}"
    except Exception as error:
        frame = [each for each in traceback.extract_tb(error.__traceback__) if "tabular" in Path(each.filename).parts][
            -1
        ]
        return f"{type(error).__name__} in {Path(frame.filename).name}, line {frame.lineno}"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "read"


def shrunk(parser: Parser, path: Path, data: bytes, find: str) -> bytes:
    """Remove ever smaller parts while the find stays the same, for a few seconds at most."""
    deadline = time.process_time() + 3
    size = len(data) // 2
    while size:
        for at in reversed(range(0, len(data), size)):
            if time.process_time() > deadline:
                return data
            shorter = data[:at] + data[at + size :]
            if outcome(parser, path, shorter) == find:
                data = shorter
        size //= 2
    return data


def fuzz(name: str, seconds: float, seed: int, folder: Path) -> list[Any]:
    parser, rng = PARSERS[name], random.Random(seed)
    path = folder / f"input{parser.suffix}"
    for sample in parser.samples:
        if outcome(parser, path, sample.encode()) != "read":
            raise SystemExit(f"The sample {sample!r} is not a valid input for {name}.")
    counts = {"read": 0, "refused": 0}
    deadline = time.process_time() + seconds
    while time.process_time() < deadline:
        data = mutated(rng.choice(parser.samples), rng)
        # Small blocks put the bulk reader's block boundaries inside these small files.
        decoding.BLOCK_BYTES = rng.choice([32, 1 << 21]) if len(data) < 1_000 else 1 << 21
        result = outcome(parser, path, data)
        if result not in counts:
            print(f"{name}: {result}: {shrunk(parser, path, data, result)!r:.600}", file=sys.stderr, flush=True)
        counts[result] = counts.get(result, 0) + 1
    return [name, f"{sum(counts.values()):,}", f"{counts['read']:,}", f"{counts['refused']:,}", len(counts) - 2]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("parsers", nargs="*", default=list(PARSERS))
    arguments.add_argument("--seconds", type=float, default=600, help="CPU seconds for each parser")
    arguments.add_argument("--gigabytes", type=float, default=4, help="the cap on the address space")
    arguments.add_argument("--seed", type=int, default=0)
    given = arguments.parse_args()

    def too_slow(*_: object) -> None:
        raise RuntimeError("too slow")

    cap = int(given.gigabytes * 1e9)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    signal.signal(signal.SIGVTALRM, too_slow)
    warnings.simplefilter("error")
    for category in tabular.UnusedInputWarning, tabular.AmbiguousInputWarning:
        warnings.simplefilter("ignore", category)
    with TemporaryDirectory() as folder:
        rows = [fuzz(name, given.seconds, given.seed, Path(folder)) for name in given.parsers]
    print_table(["parser", "inputs", "read", "refused", "distinct finds"], rows)
    sys.exit(any(row[-1] for row in rows))


if __name__ == "__main__":
    main()
