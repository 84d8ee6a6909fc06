"""`tdlab predict`."""

import argparse

from tdlab.commands.data_keys import data_keys
from tdlab.commands.opened import open_policy
from tdlab.console.screen import Screen
from tdlab.predicting.job import predict


def run(arguments: argparse.Namespace) -> None:
    words = predict(open_policy(arguments), arguments.table, arguments.out, data_keys(arguments.keys))
    Screen(None).section(f"Wrote {arguments.out}", words)
