"""The built-in agents and environments in families, and which families go together."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from tdlab.config.schema import config_folder


class Family(NamedTuple):
    title: str
    members: list[str]


def _family(title: str, members: str) -> Family:
    return Family(title, members.split())


AGENTS = {
    "auto": _family("Chosen for you", "auto"),
    "deep": _family(
        "Deep agents",
        "dqn dqn_nature dqn_online c51 qrdqn iqn munchausen munchausen_iqn rainbow pqn drqn bootstrapped decqn"
        " deepsets her",
    ),
    "offline": _family("Agents for a log", "cql bcq bc"),
    "tables": _family(
        "Table learners", "q_learning double_q_learning sarsa expected_sarsa model_based td0 monte_carlo"
    ),
    "planners": _family(
        "MDP planners",
        "solve value_iteration policy_iteration modified_policy_iteration async_value_iteration async_policy_iteration"
        " prioritized_sweeping rtdp backward_induction policy_evaluation",
    ),
    "fitted": _family("Planners on a simulator", "fitted_value_iteration"),
    "pomdp": _family("POMDP planners", "point_based qmdp incremental_pruning"),
    "objectives": _family("Planners for several objectives", "pareto linear_support lexicographic"),
    "bandit": _family("Bandit learners", "bandit"),
}
ENVS = {
    "control": _family("Classic control", "cartpole compiled_cartpole mountaincar acrobot pendulum"),
    "large": _family("Games and physics", "lunarlander atari minatar"),
    "finite": _family(
        "Finite models",
        "frozenlake frozenlake8x8 cliffwalking taxi four_by_three corner_grid slippery_grid teleport_grid"
        " corridor robot_line recycling_robot gambler car_rental forest blind_cliffwalk random_mdp"
        " access_control maintenance",
    ),
    "no_model": _family("Finite, with no model", "blackjack"),
    "pomdp": _family("POMDPs", "tiger"),
    "objectives": _family("Models with several objectives", "deep_sea_treasure"),
    "bandit": _family("Bandits", "testbed"),
    "two_players": _family("Games of two players", "pettingzoo"),
    "none": _family("A log alone", "none"),
    "own": _family("Your own", "gym file log"),
}
TOGETHER = {  # by family of agents, the families of environments
    "auto": ["control", "large", "finite", "no_model", "pomdp", "two_players", "none"],
    "deep": ["control", "large", "finite", "no_model", "pomdp", "bandit", "two_players"],
    "offline": ["none", "control", "finite", "no_model"],
    "tables": ["control", "finite", "no_model", "bandit", "two_players"],
    "planners": ["control", "finite", "two_players"],
    "fitted": ["control"],
    "pomdp": ["pomdp"],
    "objectives": ["objectives"],
    "bandit": ["bandit"],
}


def print_family(group: str, family: Family, label: str, partners: str) -> None:
    print(family.title)
    print(textwrap.fill(partners, 118, initial_indent=f"  {label}: ", subsequent_indent="    "))
    for name in family.members:
        first = f"  {name:<27}"
        print(textwrap.fill(summary(group, name), 118, initial_indent=first, subsequent_indent=" " * len(first)))
    print()


def summary(group: str, name: str) -> str:
    """The comment on the first line of its YAML file."""
    text = (config_folder() / group / f"{name}.yaml").read_text(encoding="utf-8")
    comment = re.match(r"# (.*)", text)
    return comment[1] if comment else ""


def in_a_line(families: Mapping[str, Family], keys: Iterable[str]) -> str:
    """Each family's title, with its first member as an example."""
    return "; ".join(f"{families[key].title} ({families[key].members[0]})" for key in keys)
