"""The command lines of every command but train."""

import argparse
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from tdlab.config.schema import EXPLAINING_SECONDS, LEAVES, MOST_COMPARED_EPISODES, MOST_EPISODES, MOST_LEAVES
from tdlab.runs.measures import MEASURES

COMMANDS = {
    "eval": "the mean return of a run's policy, with a confidence interval",
    "compare": "whether it beats other runs or heuristics, on the same episodes",
    "play": "watch it in a window, record a GIF or MP4, or play a game against it",
    "export": "write it as Python, C or ONNX, or a table as CSV",
    "predict": "add its action, and that one's margin, to each row of a table",
    "explain": "show which features matter, and the policy as a small decision tree",
    "collect": "write its episodes as a log, with each action's probability",
    "inspect": "show how a log would be read, without training",
    "ope": "estimate its discounted return, or a rule's, from a log, with no environment",
    "report": "group runs by what differs other than the seed, and rank them",
    "agents": "list the agents, and the environments that each suits",
    "envs": "list the environments, and the agents that suit each",
}


def parse(command: str, words: Sequence[str]) -> argparse.Namespace:
    parser = parser_for(command)
    return (
        parser.parse_intermixed_args(words)
        if command in ("ope", "compare", "inspect", "predict")
        else parser.parse_args(words)
    )


def parser_for(command: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"tdlab {command}", description=COMMANDS[command], allow_abbrev=False)
    add = parser.add_argument
    if command in ("agents", "envs"):
        return parser
    if command == "report":
        _add_report(add)
        return parser
    if command == "inspect":
        add("log", metavar="LOG", type=_path, help="a file, a folder of Parquet files, or a Minari dataset")
        add("keys", metavar="data.KEY=VALUE", nargs="*", help="how to read it, as for tdlab train")
        add("--json", action="store_true", help="print one JSON object")
        return parser
    several = {"compare": ", or one that holds its seeds", "ope": ", or a rule as module.function"}.get(command, "")
    add("run", metavar="RUN", type=_path, help=f"the run's folder{several}")
    add("--best", action="store_true", help="take the best policy in place of the final one")
    add("--trust", action="store_true", help="import the environment, network or functions that the run names")
    if command == "ope":
        _add_ope(add)
        return parser
    if command in ("export", "predict", "explain"):
        {"export": _add_export, "predict": _add_predict, "explain": _add_explain}[command](add)
        return parser
    usual, words = ("env", "env") if command == "collect" else (None, "the one that gave the run's final score")
    add("--on", choices=["env", "eval_env", "test_env"], default=usual, help=f"where it plays; by default {words}")
    if command == "compare":
        _add_compare(add)
        return parser
    if command == "collect":
        add(
            "--epsilon",
            type=_share,
            default=0.1,
            metavar="P",
            help="the probability of a random action; by default 0.1",
        )
        add("--steps", type=_whole(1, 10**9), metavar="N", help="stop after this many transitions")
        add("--force", action="store_true", help="replace a file that exists")
    if command == "play":
        add("--human", action="store_true", help="play a game of two players against it, in the terminal")
        add("--seat", type=int, choices=[1, 2], help="yours in the first game; by default 1. The seats then change")
    episodes = {"eval": (None, "the run's eval.final_episodes"), "play": (1, "1"), "collect": (None, "100")}[command]
    add("--episodes", type=_whole(1, MOST_EPISODES), default=episodes[0], metavar="N", help=f"by default {episodes[1]}")
    add("--seed", type=_whole(0, 2**64 - 1), metavar="N", help="decides the episodes; by default the run's")
    add("--max-steps", type=_whole(1, 10**15), metavar="N", help="of an episode; by default as in the run")
    if command == "eval":
        add("--json", action="store_true", help="print one JSON object")
    else:
        kinds = {"play": ".gif or .mp4", "collect": ".csv, .parquet, .npz or a Minari folder; by default RUN/log.csv"}
        add("-o", "--out", type=_path, metavar="FILE", help=kinds[command])
    return parser


def _add_export(add: Callable[..., object]) -> None:
    add(
        "-o", "--out", type=_path, metavar="FILE", help=".py, .c, .onnx or .csv; by default one of the last two, in RUN"
    )
    add("--prefix", metavar="NAME", help="with which the names in C begin; by default policy")


def _add_predict(add: Callable[..., object]) -> None:
    add("table", metavar="FILE", type=_path, help="a table with a column for each feature, in any format of a log")
    add("keys", metavar="data.KEY=VALUE", nargs="*", help="its data.sheet, data.encoding or data.decimal")
    add("-o", "--out", type=_path, metavar="FILE", required=True, help="the new table, as .csv, .tsv or .parquet")


def _add_explain(add: Callable[..., object]) -> None:
    add(
        "--leaves",
        type=_whole(1, MOST_LEAVES),
        default=LEAVES,
        metavar="N",
        help=f"the most of the tree; by default {LEAVES}",
    )
    add("--baseline", metavar="RULE", help="a heuristic as module.function, or a run; by default the run's own")
    add("--names", nargs="+", metavar="NAME", help="your own name for each feature, in their order")
    add(
        "--seconds",
        type=_whole(1, 10**6),
        default=EXPLAINING_SECONDS,
        metavar="N",
        help=f"about the most that it takes; by default {EXPLAINING_SECONDS}",
    )
    add("--seed", type=_whole(0, 2**63), metavar="N", help="decides the episodes; by default the run's")
    add("--json", action="store_true", help="print one JSON object")
    add("-o", "--out", type=_path, metavar="FOLDER", help="where the page, the JSON and the rule go; by default RUN")


def _add_report(add: Callable[..., object]) -> None:
    add("folders", metavar="FOLDER", type=_path, nargs="+", help="a sweep, a run, or any folder with runs below it")
    metrics = f"{', '.join(MEASURES)}, auc, steps_to_threshold, or a logged scalar, whose last value counts"
    add("--metric", metavar="NAME", help=f"what the groups are ranked by, if not their final score: {metrics}")
    add("--lower-is-better", action="store_true", help="for a logged scalar")
    many: dict[str, object] = {"action": "append", "default": []}
    add("--threshold", type=_threshold, metavar="[ENV=]RETURN", help="rank by the steps until this return", **many)
    add("--scale", nargs=3, metavar=("ENV", "ZERO", "ONE"), help="the scores that are normalized to 0 and 1", **many)
    add("--label", nargs=2, metavar=("NAME", "YOURS"), help="your own name for a group or an environment", **many)
    add(
        "--format", choices=["pdf", "svg"], help="also write the pictures so, and a table in LaTeX and Markdown", **many
    )
    add("--width", type=_inches, default=3.25, metavar="INCHES", help="of the figures for a paper; by default 3.25")
    add("-o", "--out", type=_path, metavar="FOLDER", help="where the files go; by default the first folder")


def _add_compare(add: Callable[..., object]) -> None:
    others = "a run, a folder of runs, or a heuristic as module.function; by default the run's baseline"
    add("others", metavar="OTHER", nargs="*", help=others)
    most = "the most that each plays while the verdict is undecided; by default 10,000"
    add("--episodes", type=_whole(2, MOST_COMPARED_EPISODES), metavar="N", help=most)
    add("--seconds", type=_whole(1, 10**7), metavar="N", help="the most for each verdict; by default as in the run")
    add("--seed", type=_whole(0, 2**64 - 1), metavar="N", help="decides the episodes; by default the run's")
    add("--json", action="store_true", help="print one JSON object")
    add(
        "-o",
        "--out",
        type=_path,
        metavar="FILE",
        help="the picture, as .png, .svg or .pdf; by default RUN/comparison.png",
    )


def _add_ope(add: Callable[..., object]) -> None:
    add("keys", metavar="data.KEY=VALUE", nargs="*", help="how to read the log; by default as the run read its own")
    add("--data", type=_path, metavar="LOG", help="by default the held-out part of the run's own log")
    add("--gamma", type=_share, metavar="G", help="the discount factor; by default the run's")
    add("--resamples", type=_whole(2, 100_000), metavar="N", help="of importance sampling's bootstrap; by default 200")
    add("--seed", type=_whole(0, 2**63), default=0, metavar="N", help="of the bootstrap and the fits")
    add("--json", action="store_true", help="print one JSON object")


def _share(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number from 0 to 1, not {text!r}")


def _threshold(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    with suppress(ValueError):
        if math.isfinite(float(number)):
            return name, float(number)
    raise argparse.ArgumentTypeError(
        f"must be a number, or an environment's name and one as in cartpole=475, not {text!r}"
    )


def _inches(text: str) -> float:
    with suppress(ValueError):
        if 2 <= float(text) <= 20:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number from 2 to 20, not {text!r}")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _whole(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and len(text) < 30 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"must be a whole number from {least} to {most:,}, not {text!r}")
        return int(text)

    return read
