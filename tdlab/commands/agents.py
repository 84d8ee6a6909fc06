"""`tdlab agents`."""

import argparse

from tdlab.commands.catalogue import AGENTS, ENVS, TOGETHER, in_a_line, print_family


def run(_: argparse.Namespace) -> None:
    for key, family in AGENTS.items():
        print_family("agent", family, "They suit", in_a_line(ENVS, TOGETHER[key]))
    print("Each also suits a problem of that kind of your own. `tdlab train agent=NAME --help` lists an agent's keys.")
