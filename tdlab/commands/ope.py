"""`tdlab ope`."""

import argparse
import json
import sys
from contextlib import nullcontext, redirect_stdout
from functools import partial

from tdlab.commands.data_keys import data_keys
from tdlab.commands.opened import open_policy
from tdlab.console.estimates import estimate_rows, show_doubts
from tdlab.console.logs import show_log
from tdlab.console.screen import Screen
from tdlab.heuristics.heuristic import names_a_rule, open_heuristic
from tdlab.jobs.estimating import Estimation
from tdlab.process import find_users_modules
from tdlab.runs.stored import StoredRun


def run(arguments: argparse.Namespace) -> None:
    with redirect_stdout(sys.stderr) if arguments.json else nullcontext():  # nothing else must mix with the JSON
        screen = Screen(None)
        how = arguments.data, data_keys(arguments.keys), arguments.gamma, arguments.resamples, arguments.seed
        estimation = Estimation(*how, partial(show_log, screen), screen.pulse)
        with screen.progress():
            if names_a_rule(str(arguments.run)):
                find_users_modules()
                found, title = (
                    estimation.of_rule(open_heuristic(str(arguments.run), "rule")),
                    f"The rule {arguments.run}",
                )
            else:
                found = estimation.of_run(StoredRun(arguments.run), open_policy(arguments))
                found["policy"] = "best" if arguments.best else "final"
                title = f"The {found['policy']} policy of {arguments.run}"
    if arguments.json:
        print(json.dumps(found))
        return
    screen.section(title + (", on the held-out part of its log" if found["held_out"] else ""), estimate_rows(found))
    show_doubts(screen, found)
