"""Refusing a log in which a column seems to have a role that nobody gave it. Each error asks, and gives both answers.

Such a log could be read, but into transitions that never happened.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from tabular.arrays.columns import may_include_timeouts, plain_name, warn_about_file
from tabular.errors import AmbiguousInputWarning, ModelError
from tabular.logs.column import Column
from tabular.logs.episodes import Episodes, read_flags
from tabular.logs.features import Feature
from tabular.logs.headings import INDEX_LEVEL, bare_name, is_id, override
from tabular.logs.options import Options
from tabular.logs.roles import AFTERWARDS, IGNORED, Roles
from tabular.logs.table import LEAST_QUANTITIES, Table
from tabular.logs.texts import is_missing, is_plain_number
from tabular.logs.transitions import Transitions

_SUBJECT = re.compile(
    r"(customer|client|user|member|subscriber|account|patient|subject|participant|student|player|session|case|game"
    r"|match|run|machine|device|vehicle)(name|no\.?|nr\.?|number|key|code)?"
)
_PERIOD = re.compile(r"(time|hour|day|week|month|quarter|year|period|round|turn|visit|seq|sequence)(no|nr|number)?")
_QUANTITY = re.compile(r"[-+−$€£ ]*\d[\d.,' ]{0,14}\D{0,12}")  # 12 kg, $1,200 and 80%
_LEAST_CASES, _MOST_ROWS, _SAMPLE, _LEAST_ROWS, _MOST_FEATURES, _BINS = 20, 200_000, 200, 50, 50, 6
_BY_CHANCE = 1e-4
_SINGLE_STEP = "If each row is a decision of its own, add data.single_step=true."


def ask_about_columns(table: Table, roles: Roles, options: Options) -> None:
    has_links = not (options.single_step or roles.are_paired or read_flags(table, roles.single.get("terminated")).all())
    for name, column in _unsettled(table, roles).items() if has_links and "episode" not in roles.single else ():
        if roles.why.get(name) != "data.categories" and _tells_episodes_apart(name, column):
            raise ModelError(
                f"does {name!r} tell episodes apart? If so, add {override('episode', name)}. If each row leads to the"
                f" next, add {_otherwise(name, roles)}. {_SINGLE_STEP}"
            )
    known = set(roles.categories)
    for name, column in table.columns.items():
        is_wanted = name in roles.features or roles.left_out.get(name, "").endswith(" texts")
        if is_wanted and name not in known:
            _refuse_numbers_as_text(table, name, column)


def ask_about_episodes(table: Table, roles: Roles, episodes: Episodes, options: Options) -> None:
    if not (options.terminated or options.truncated or table.source.roles):
        _ask_about_time_limit(roles, episodes)
    if "step" not in roles.single and not roles.are_paired:
        _ask_about_partitions(table, episodes)
    ends_are_known = options.last_row == "terminated"
    rows = np.arange(len(episodes.last))[episodes.order][:_MOST_ROWS]
    last = episodes.last[:_MOST_ROWS]
    # A DataFrame's old row numbers say less than any other column does.
    for name, column in sorted(_unsettled(table, roles).items(), key=lambda each: bool(INDEX_LEVEL.match(each[0]))):
        values = column.values[rows]
        if INDEX_LEVEL.match(name) and roles.ignored:
            continue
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


def _ask_about_time_limit(roles: Roles, episodes: Episodes) -> None:
    """A time limit cuts the longest episodes.

    If `terminal` marks just those, and `done` the others, they are swapped.
    """
    terminal, done = (roles.single.get(role, "") for role in ("terminated", "truncated"))
    if (
        not plain_name(terminal).startswith("terminal")
        or not may_include_timeouts(done)
        or not episodes.terminated.any()
    ):
        return
    steps = episodes.steps() if episodes.counted is None else episodes.counted
    is_last = steps == steps.max()
    if is_last[episodes.terminated].all() and (episodes.truncated & ~is_last).sum() >= _LEAST_CASES / 2:
        raise ModelError(
            f"{terminal!r} is true only at the last step that any episode has. If it marks a time limit, add"
            f" {override('terminated', done)} {override('truncated', terminal)}. If it marks the true ends, add"
            f" {override('terminated', terminal)} {override('truncated', done)}."
        )


def _ask_about_partitions(table: Table, episodes: Episodes) -> None:
    for name in table.source.partitions:
        values = table.columns[name].keys[episodes.order]
        if isinstance(episodes.order, np.ndarray) and (values[1:] != values[:-1])[~episodes.last[:-1]].any():
            raise ModelError(
                f"its episodes are split among the folders of {name!r}, so the order of their rows is unknown. Name the"
                f" column that gives it, as with {override('step', name)}."
            )


def ask_about_one_long_episode(rows: Transitions, roles: Roles) -> None:
    """Where nothing marks an end, the rows are one episode only if an action bears on the next row."""
    if roles.are_paired or "episode" in roles.single or rows.first.sum() > 1 or len(rows) < _LEAST_ROWS:
        return
    features = list(rows.features.values())[:_MOST_FEATURES]
    if min(_chance_of_no_effect(each, rows.action) for each in features) > _BY_CHANCE / len(features):
        raise ModelError(
            f"nothing marks where an episode ends, and no action seems to bear on the next row. {_SINGLE_STEP} If"
            " the rows are one long episode, add data.single_step=false."
        )
    rows.notes["one episode"] = f"each row leads to the next. {_SINGLE_STEP}"


def _chance_of_no_effect(feature: Feature, action: NDArray[np.integer]) -> float:
    """By Pearson's test of the action against the next value, among rows with a like value."""
    values, following, action = feature.values[:_MOST_ROWS], feature.next_values[:_MOST_ROWS], action[:_MOST_ROWS]
    if not feature.labels and len(np.unique(following)) > _BINS:
        centred = values - values.mean(dtype=float)
        surprise = following - centred * (centred @ following) / (centred @ centred or 1)
        values, following = (
            np.searchsorted(np.quantile(each, np.arange(1, _BINS) / _BINS), each) for each in (values, surprise)
        )
    places = (np.unique(each, return_inverse=True)[1] % (2 * _BINS) for each in (values, action, following))
    counts = np.zeros((2 * _BINS,) * 3)
    np.add.at(counts, tuple(places), 1)
    by_action, by_next = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True)
    expected = by_action * by_next / np.maximum(by_action.sum(axis=1, keepdims=True), 1)
    kinds = (np.maximum(np.count_nonzero(each, axis=(1, 2)) - 1, 0) for each in (by_action, by_next))
    freedom = max(int(np.multiply(*kinds).sum()), 1)
    return float(chdtrc(freedom, ((counts - expected) ** 2 / np.maximum(expected, 1)).sum()))


def _unsettled(table: Table, roles: Roles) -> dict[str, Column]:
    """The columns that are features, or left out, by a guess alone."""
    guessed = [name for name, following in roles.features.items() if not following and not roles.features_are_named]
    left_out = [name for name, why in roles.left_out.items() if why not in (IGNORED, AFTERWARDS)]
    left_out += [name for role, name in roles.single.items() if role == "subject" and name not in roles.why]
    return {name: table.columns[name] for name in (*left_out, *guessed) if name in table.columns}


def _otherwise(name: str, roles: Roles) -> str:
    ignore = override("ignore", [*roles.ignored, name])
    return f"{ignore} or name it in data.features" if name in roles.features else ignore


def _tells_episodes_apart(name: str, column: Column) -> bool:
    """Otherwise one customer's last row would lead to the next customer's first."""
    is_named = (is_id(name) and not plain_name(name).endswith("index")) or bool(_SUBJECT.fullmatch(plain_name(name)))
    if not is_named and column.labels is None:
        return False
    values = column.keys
    count, runs = len(np.unique(values)), 1 + np.count_nonzero(values[1:] != values[:-1])
    are_many = column.labels is not None and count >= _LEAST_CASES and (count == runs or count > len(values) // 3)
    return 1 < count <= len(values) // 2 and (is_named or are_many)


def _refuse_numbers_as_text(table: Table, name: str, column: Column) -> None:
    texts = [str(label) for label in column.labels or ()]
    sample = texts[:: max(len(texts) // _SAMPLE, 1)]
    if len(texts) < LEAST_QUANTITIES or sum(bool(_QUANTITY.fullmatch(text)) for text in sample) < 0.8 * len(sample):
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
    if np.mean(rise[:_SAMPLE] % 1 > 0) > 0.5:  # it has fractions, so it is no count
        return False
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
