"""`tdlab inspect`."""

import argparse
import json

from tdlab.commands.data_keys import data_keys
from tdlab.config.schema import DataConfig
from tdlab.config.typed import with_data_keys
from tdlab.console.logs import show_log
from tdlab.console.screen import Screen
from tdlab.data.reading import read_log
from tdlab.data.summary import log_as_json

_KEYS = {
    "a role": "data.ROLE=NAME, for action, reward, episode, step, terminated, truncated, probability or subject",
    "the features": "data.features=[a,b] or data.ignore=[c], and data.categories=[a] for numbers that are names",
    "the episodes": "data.single_step=true, data.last_row=terminated or data.time_limit=true",
    "the file": "data.sheet=NAME, data.decimal=comma or data.encoding=cp1252",
}


def run(arguments: argparse.Namespace) -> None:
    log = read_log(with_data_keys(DataConfig(path=str(arguments.log)), data_keys(arguments.keys)))
    if arguments.json:
        print(json.dumps(log_as_json(log)))
        return
    screen = Screen(None)
    show_log(screen, arguments.log.name, log)
    screen.section("To change how it is read, add a key for", _KEYS)
