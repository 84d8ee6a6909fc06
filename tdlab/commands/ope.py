"""`tdlab ope`."""

import argparse
import json
import sys
from contextlib import nullcontext, redirect_stdout

import yaml

from tdlab.commands.opened import open_policy
from tdlab.console.estimates import estimate_rows
from tdlab.console.screen import Screen
from tdlab.errors import TdlabError
from tdlab.jobs.estimating import estimate_run
from tdlab.runs.stored import StoredRun


def run(arguments: argparse.Namespace) -> None:
    stored, which = StoredRun(arguments.run), "best" if arguments.best else "final"
    policy, keys = open_policy(arguments), dict(map(_key_and_value, arguments.keys))
    with redirect_stdout(sys.stderr) if arguments.json else nullcontext():  # nothing else must mix with the JSON
        screen = Screen(None)
    how = {"gamma": arguments.gamma, "resamples": arguments.resamples, "seed": arguments.seed}
    with screen.progress():
        found = estimate_run(stored, policy, arguments.data, keys, **how, show=screen.section, pulse=screen.pulse)
    if arguments.json:
        print(json.dumps(found | {"policy": which}))
        return
    part = ", on the held-out part of its log" if found["held_out"] else ""
    screen.section(f"The {which} policy of {arguments.run}{part}", estimate_rows(found))
    if not found["supported"]:
        screen.line("The log can't support this estimate", "bold")
    for warning in found["warnings"]:
        screen.rows({"warning": warning})


def _key_and_value(word: str) -> tuple[str, object]:
    key, equals, text = word.partition("=")
    if not equals:
        raise TdlabError(f"{word!r} is not key=value, as data.action=NAME is. The log goes after --data.")
    try:
        return key, None if text == "null" else yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        raise TdlabError(f"The value of {key} can't be read. Write a name, or a list such as [a,b].") from None
