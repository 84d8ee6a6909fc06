"""A table of transitions with a reward column for each objective."""

import re

from tabular.arrays.columns import column_name
from tabular.arrays.tables import Tables
from tabular.errors import ModelError
from tabular.files.delimited import find_header, read_table
from tabular.files.transition_table import COLUMNS, Declared, tables_from_table

_REWARD = re.compile(r"[#\s]*(?:rewards?|r(?=[\s_-]*\d))(.*)|(.*)reward", re.IGNORECASE | re.DOTALL)


def reward_columns(text: str) -> list[tuple[str, str]]:
    """List each reward column and its objective. reward_time, "Reward (time)" and time_reward all stand for time."""
    header = find_header(text, COLUMNS)
    matches = (_REWARD.fullmatch(cell.strip()) for cell in (header.cells if header else ()))
    return [
        (column_name(match[0]), (match[1] or match[2] or "").strip(" _-.:()[]") or "reward")
        for match in matches
        if match
    ]


def has_objectives(text: str) -> bool:
    """Beside a plain `reward`, other reward columns are left out unless objectives are asked for."""
    header = find_header(text, COLUMNS)
    return bool(header and "reward" not in header.names and len(reward_columns(text)) > 1)


def tables_by_objective(text: str) -> dict[str, Tables]:
    columns = reward_columns(text)
    if len(columns) < 2:
        raise ModelError("several objectives need a column each, with headings such as reward_profit and reward_time.")
    table = read_table(text, [*COLUMNS[:4], *dict(columns)], ("done", "start"))
    by_objective = {}
    rewards = [cell for column, _ in columns for cell in table.columns[column]]
    for column, name in columns:
        if name in by_objective:
            raise ModelError(f"two columns stand for the objective {name!r}. Rename or remove one.")
        own = table._replace(columns=table.columns | {"reward": table.columns[column]})
        by_objective[name] = tables_from_table(own, Declared(), rewards)
    return by_objective
