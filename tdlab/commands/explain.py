"""`tdlab explain`."""

import argparse
import json
import sys
from contextlib import redirect_stdout

from tdlab.commands.opened import open_policy
from tdlab.console.screen import Screen
from tdlab.explaining import words
from tdlab.explaining.job import explain_run
from tdlab.explaining.opening import Asked
from tdlab.process import find_users_modules
from tdlab.runs.stored import StoredRun

_MOST_ROWS = 12


def run(arguments: argparse.Namespace) -> None:
    if arguments.baseline:
        find_users_modules()
    keys = "leaves", "baseline", "names", "seconds", "seed", "best", "trust", "out"
    with redirect_stdout(sys.stderr):  # neither progress nor what a heuristic prints must mix with the JSON
        screen = Screen(None)
        asked = Asked(**{key: getattr(arguments, key) for key in keys}, pulse=screen.pulse)
        with screen.progress():
            found = explain_run(StoredRun(arguments.run), open_policy(arguments), asked)
    if arguments.json:
        print(json.dumps(found))
        return
    screen, tree = Screen(None), found["tree"]
    _show(screen, words.returns(found))
    _show(screen, words.importance(found))
    if tree:
        _show(screen, words.tree(found))
        for line in tree["text"].split("\n"):
            screen.line(f"  {line}")
    if found["baseline"]:
        _show(screen, words.baseline(found))
    screen.section("Wrote", {"page": found["page"]} | ({"rule": tree["path"]} if tree else {}))
    screen.line(" ".join(words.summary(found)), "bold")


def _show(screen: Screen, section: words.Section) -> None:
    screen.line(section.title, "bold")
    for note in section.notes:
        screen.line(f"  {note}")
    if section.rows:
        rest = len(section.rows) - 1 - _MOST_ROWS
        more = [[f"and {rest:,} more, on the page"]] * (rest > 0)
        screen.table(section.rows[: _MOST_ROWS + 1] + more, (0, len(section.rows[0]) - 1))
