"""`tdlab compare`."""

import argparse
import json
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from tdlab.comparing.sides import Side, is_stored, of_heuristic, sides_of
from tdlab.comparing.tournament import Options, first_run, own_baseline, play_off
from tdlab.console.comparison import measure_rows, verdict_rows, verdict_sentence
from tdlab.console.matches import match_rows
from tdlab.console.screen import Screen
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import CONFIDENCE
from tdlab.plots.comparison import draw_comparison
from tdlab.process import find_users_modules
from tdlab.runs.target import writing

REPORT_FORMAT = 1
PICTURE = "comparison.png"
_MOST_MEASURED = 5  # comparisons whose measures are printed


def run(arguments: argparse.Namespace) -> None:
    if arguments.out and arguments.out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise TdlabError(f"--out must end in .png, .svg or .pdf, not {arguments.out}.")
    if arguments.out and not arguments.out.parent.is_dir():
        raise TdlabError(f"{arguments.out.parent} is not a folder. Choose another place with --out.")
    options = Options(arguments.episodes, arguments.seconds, arguments.seed, arguments.best, arguments.trust)
    sides = _sides(arguments.run, arguments.others, options)
    reopened = first_run(sides[0])
    envs = reopened.envs(arguments.on)
    reopened.check(envs, trust=options.trust)
    if options.trust or any(side.entry for side in sides):
        find_users_modules()
    with redirect_stdout(sys.stderr):  # neither progress nor what a heuristic prints must mix with the JSON
        screen = Screen(None)
        with screen.progress():
            results = play_off(sides, reopened, envs, options, screen.pulse)
    name, picture = sides[0].name, _draw(sides[0].name, results, arguments.out, arguments.run)
    if arguments.json:
        about = {"format": REPORT_FORMAT, "run": name, "runs": list(map(str, sides[0].runs))}
        about |= {"policy": "best" if options.best else "final", "confidence": CONFIDENCE}
        print(json.dumps(about | {"picture": picture and str(picture), "comparisons": results}))
    else:
        _print(name, results, picture)


def _sides(first: Path, others: Sequence[str], options: Options) -> list[Side]:
    heuristics = [of_heuristic(each) for each in others if not is_stored(each)]
    sides = sides_of([first, *(Path(each).expanduser() for each in others if is_stored(each))]) + heuristics
    if len(sides) > 1:
        return sides
    if others:  # they are seeds of one setting, which are then compared with each other
        return [Side(str(path), [path]) for path in sides[0].runs]
    return [*sides, own_baseline(first_run(sides[0]).run, options)]


def _draw(name: str, results: Sequence[Mapping[str, Any]], out: Path | None, folder: Path) -> Path | None:
    """The results are printed even if it can't be written, as in someone else's run."""
    path = out or folder / PICTURE
    try:
        with writing(path) as draft:
            draw_comparison(draft, path.suffix[1:].lower(), name, results)
    except TdlabError as error:
        warnings.warn(str(error), stacklevel=1)
        return None
    return path


def _print(name: str, results: Sequence[Mapping[str, Any]], picture: Path | None) -> None:
    screen, shown = Screen(None), results[:_MOST_MEASURED]
    screen.line(f"{name}, beside the others on the same episodes", "bold")
    screen.table(verdict_rows(results), (0, 5))
    for found in shown:  # each pair has its own number of episodes
        screen.line("")
        if "match" in found:
            screen.table(match_rows({found["name"]: found["match"]}), (0, 1))
        else:
            screen.table(measure_rows([name, found["name"]], list(found["measures"].values())))
    screen.line("")
    if picture:
        screen.rows({"picture": str(picture)})
    for found in results:
        screen.line(verdict_sentence(found, f"The policy of {name}", found["name"]), "bold")
