"""`tdlab ope`."""

import argparse
import json
import sys
from contextlib import nullcontext, redirect_stdout
from functools import partial

from tdlab.commands.data_keys import data_keys
from tdlab.commands.opened import open_policy
from tdlab.console.estimates import estimate_rows
from tdlab.console.logs import show_log
from tdlab.console.screen import Screen
from tdlab.jobs.estimating import estimate_run
from tdlab.runs.stored import StoredRun


def run(arguments: argparse.Namespace) -> None:
    stored, which = StoredRun(arguments.run), "best" if arguments.best else "final"
    policy, keys = open_policy(arguments), data_keys(arguments.keys)
    with redirect_stdout(sys.stderr) if arguments.json else nullcontext():  # nothing else must mix with the JSON
        screen = Screen(None)
    how = {"gamma": arguments.gamma, "resamples": arguments.resamples, "seed": arguments.seed}
    with screen.progress():
        found = estimate_run(
            stored, policy, arguments.data, keys, **how, show=partial(show_log, screen), pulse=screen.pulse
        )
    if arguments.json:
        print(json.dumps(found | {"policy": which}))
        return
    part = ", on the held-out part of its log" if found["held_out"] else ""
    screen.section(f"The {which} policy of {arguments.run}{part}", estimate_rows(found))
    if not found["supported"]:
        screen.line("The log can't support this estimate", "bold")
    for warning in found["warnings"]:
        screen.rows({"warning": warning})
