"""`tdlab envs`."""

import argparse

from tdlab.commands.catalogue import AGENTS, ENVS, TOGETHER, in_a_line, print_family

_FOR_YOUR_OWN = "those of the family above that it belongs to. A deep agent needs neither a model nor a grid."


def run(_: argparse.Namespace) -> None:
    for key, family in ENVS.items():
        suited = [agents for agents, envs in TOGETHER.items() if key in envs]
        print_family("env", family, "Agents", in_a_line(AGENTS, suited) or _FOR_YOUR_OWN)
    print("`tdlab agents` lists the agents of each family.")
