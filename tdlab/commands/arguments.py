"""The command lines of every command but train."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from tdlab.config.checks import MOST_EPISODES
from tdlab.runs.measures import MEASURES

COMMANDS = {
    "eval": "the mean return of a run's policy, with a confidence interval",
    "play": "watch it in a window, or record a GIF or MP4",
    "export": "write it as ONNX, or a table as CSV",
    "report": "group runs by what differs other than the seed, and rank them",
    "agents": "list the agents, and the environments that each suits",
    "envs": "list the environments, and the agents that suit each",
}


def parse(command: str, words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(f"tdlab {command}", description=COMMANDS[command], allow_abbrev=False)
    add = parser.add_argument
    if command in ("agents", "envs"):
        return parser.parse_args(words)
    if command == "report":
        add("folders", metavar="FOLDER", type=_path, nargs="+", help="a sweep, a run, or any folder with runs below it")
        add("--metric", choices=list(MEASURES), help="by default eval_return, or a planner's start_value")
        add("-o", "--out", type=_path, metavar="FOLDER", help="where the files go; by default the first folder")
        return parser.parse_args(words)
    add("run", metavar="RUN", type=_path, help="the run's folder")
    add("--best", action="store_true", help="take the best policy in place of the final one")
    add("--trust", action="store_true", help="import the environment, network or functions that the run names")
    if command != "export":
        episodes = {"eval": (None, "the run's eval.final_episodes"), "play": (1, "1")}[command]
        add(
            "--episodes",
            type=_whole(1, MOST_EPISODES),
            default=episodes[0],
            metavar="N",
            help=f"by default {episodes[1]}",
        )
        add("--seed", type=_whole(0, 2**64 - 1), metavar="N", help="decides the episodes; by default the run's")
        add("--max-steps", type=_whole(1, 10**15), metavar="N", help="of an episode; by default as in the run")
    if command == "eval":
        add("--json", action="store_true", help="print one JSON object")
    else:
        add(
            "-o", "--out", type=_path, metavar="FILE", help=".gif or .mp4" if command == "play" else "by default in RUN"
        )
    return parser.parse_args(words)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _whole(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and len(text) < 30 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"must be a whole number from {least} to {most:,}, not {text!r}")
        return int(text)

    return read
