"""`tdlab export`."""

import argparse

from tdlab.commands.opened import open_policy
from tdlab.console.screen import Screen
from tdlab.jobs.exporting import export_run


def run(arguments: argparse.Namespace) -> None:
    words = export_run(
        arguments.run, open_policy(arguments), arguments.out, best=arguments.best, prefix=arguments.prefix
    )
    Screen(None).section(f"Wrote {words.pop('path')}", words)
