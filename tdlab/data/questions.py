"""Refusing a log in which a column seems to have a role that nobody gave it. Each error asks, and gives both answers.

Such a log could be read, but into transitions that never happened.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import plain_name, warn_about_file
from tabular.errors import AmbiguousInputWarning, ModelError
from tdlab.data.episodes import Episodes
from tdlab.data.formats.labels import is_missing, is_plain_number
from tdlab.data.headings import bare_name, override
from tdlab.data.roles import Roles, is_id
from tdlab.data.table import Column, Table

_SUBJECT = re.compile(
    r"(customer|client|user|member|subscriber|account|patient|subject|participant|student|player|session|case|game"
    r"|match|run|machine|device|vehicle)(name|no\.?|nr\.?|number|key|code)?"
)
_PERIOD = re.compile(r"(time|hour|day|week|month|quarter|year|period|round|turn|visit|seq|sequence)(no|nr|number)?")
_QUANTITY = re.compile(r"[-+−$€£ ]*\d[\d.,' ]{0,14}\D{0,12}")  # 12 kg, $1,200 and 80%
_LEAST_CASES, _LEAST_QUANTITIES, _MOST_ROWS, _SAMPLE = 20, 10, 200_000, 200
_BY_CHANCE = 1e-4


def ask_about_columns(table: Table, roles: Roles, categories: set[str]) -> None:
    """`categories` are the features that are known to be such."""
    for name, column in _unsettled(table, roles).items():
        is_open = "episode" not in roles.single and not roles.are_paired and name not in categories
        if is_open and _tells_episodes_apart(name, column):
            raise ModelError(
                f"does {name!r} tell episodes apart? If so, add {override('episode', name)}. If each row leads to the"
                f" next, add {_otherwise(name, roles)}."
            )
    for name, column in table.columns.items():
        is_wanted = name in roles.features or roles.left_out.get(name, "").endswith(" texts")
        if is_wanted and name not in categories:
            _refuse_numbers_as_text(table, name, column)


def ask_about_episodes(table: Table, roles: Roles, episodes: Episodes, *, ends_are_known: bool) -> None:
    rows = np.arange(len(episodes.last))[episodes.order][:_MOST_ROWS]
    last = episodes.last[:_MOST_ROWS]
    for name, column in _unsettled(table, roles).items():
        values = column.values[rows]
        if "step" not in roles.single and not roles.are_paired:
            if _shows_disorder(name, column._replace(values=values), last):
                raise ModelError(
                    f"the rows are not in the order of {name!r}. If they are to be, add {override('step', name)}. If"
                    f" the file's order is right, add {_otherwise(name, roles)}."
                )
            if column.labels and roles.left_out.get(name) == "a time":
                warn_about_file(
                    f"{name!r} can't be read as dates, so the rows are taken in the file's order. To sort by it, write"
                    " dates as 2024-01-31.",
                    AmbiguousInputWarning,
                )
        matters = name in roles.features or not ends_are_known
        if "terminated" not in roles.single and matters and _marks_ends(values, last):
            raise ModelError(
                f"{name!r} changes only in the last rows of episodes. If it is true where one really ended, add"
                f" {override('terminated', name)}. If not, add {_otherwise(name, roles)}."
            )


def _unsettled(table: Table, roles: Roles) -> dict[str, Column]:
    """The columns that are features, or left out, by a guess alone."""
    guessed = [name for name, following in roles.features.items() if not following and not roles.features_are_named]
    left_out = [name for name, why in roles.left_out.items() if why not in ("data.ignore", "it comes after the action")]
    return {name: table.columns[name] for name in (*left_out, *guessed) if name in table.columns}


def _otherwise(name: str, roles: Roles) -> str:
    ignore = override("ignore", [*roles.ignored, name])
    return f"{ignore} or name it in data.features" if name in roles.features else ignore


def _tells_episodes_apart(name: str, column: Column) -> bool:
    """Otherwise one customer's last row would lead to the next customer's first."""
    is_named = is_id(name) or bool(_SUBJECT.fullmatch(plain_name(name)))
    if not is_named and column.labels is None:
        return False
    values = column.values
    count, runs = len(np.unique(values)), 1 + np.count_nonzero(values[1:] != values[:-1])
    are_many = column.labels is not None and count >= _LEAST_CASES and (count == runs or count > len(values) // 3)
    return 1 < count <= len(values) // 2 and (is_named or are_many)


def _refuse_numbers_as_text(table: Table, name: str, column: Column) -> None:
    texts = [str(label) for label in column.labels or ()]
    sample = texts[:: max(len(texts) // _SAMPLE, 1)]
    if len(texts) < _LEAST_QUANTITIES or sum(bool(_QUANTITY.fullmatch(text)) for text in sample) < 0.8 * len(sample):
        return
    is_text = np.array([*(not (is_plain_number(text) or is_missing(text)) for text in texts), False])
    table.refuse(
        is_text[column.values],
        lambda row: (
            f"{name} is {texts[column.values[row]]!r:.100}, in a column that seems to hold numbers. Write them plainly,"
            f" with no unit, or add {override('ignore', [name])}. Categories go in data.categories."
        ),
    )


def _shows_disorder(name: str, column: Column, last: NDArray[np.bool_]) -> bool:
    """Whether it is a time that falls within an episode, or a count of an episode's rows that is shuffled."""
    within = ~last[:-1]
    if column.labels is not None or not within.any():
        return False
    rise = np.diff(column.values)[within]
    if column.is_time:
        return bool((rise < 0).any())
    episode = np.cumsum(np.append(False, last[:-1]))
    in_order = np.diff(column.values[np.lexsort((column.values, episode))])[within]
    if len(rise) < _LEAST_CASES or (in_order == 1).mean() < 0.9:
        return False
    # Another count may well fall by one at each step, as the days that are left do.
    is_forward = bool(_PERIOD.fullmatch(bare_name(name))) or is_id(name)
    return bool(((rise if is_forward else np.abs(rise)) == 1).mean() < 0.75)


def _marks_ends(values: NDArray[Any], last: NDArray[np.bool_]) -> bool:
    if last.all():
        return False
    usual = values[~last][0]
    differs = ~np.isnan(values) if np.isnan(usual) else values != usual
    return not differs[~last].any() and float(last.mean()) ** int(differs.sum()) < _BY_CHANCE
