"""Which of a log's other columns are features, and which of those are categories."""

import re
from collections.abc import Callable
from difflib import get_close_matches

import numpy as np

from tabular.arrays.columns import column_name, plain_name
from tabular.errors import ModelError
from tabular.logs.column import Column
from tabular.logs.headings import NEXT, TIME, bare_name, is_id, is_person, override, role_of
from tabular.logs.options import Options, Wanted
from tabular.logs.roles import AFTERWARDS, Roles, find_column
from tabular.logs.table import Table

MOST_CATEGORIES = 100_000
MOST_STATES = 1_000  # in a lone `state` of whole numbers that is taken as names
AN_ID = "an id"
_ROWS_FOR_A_CATEGORY, _LEAST_CASES, _NEARLY_ALL = 3, 20, 0.98
_INDEX = re.compile(r".+(index|idx)")  # as often a quantity, such as a price index
_ROW_NUMBER = re.compile(r"\(column \d+\)|Unnamed: \d+|__index_level_\d+__")

WhyNot = Callable[[str, Table, Roles], str | None]


def choose_features(
    table: Table, roles: Roles, following: dict[str, str], asked: list[str] | None, why_not: WhyNot
) -> None:
    """Those that are `asked` for, or else those with next values, or else all that `why_not` has nothing against."""
    unavailable, nexts = roles.used | roles.left_out.keys(), set(following.values())
    others = [name for name in table.columns if name not in unavailable and name not in nexts]
    chosen = asked or [name for name in others if name in following]
    taken = set(chosen)
    unpaired = [name for name in others if name not in taken]
    for name in unpaired:
        if asked:
            roles.left_out[name] = "not among the features"
            continue
        _refuse_a_misspelt_pair(name, unpaired)
        why = why_not(name, table, roles) or (f"no next_{name}" if chosen else None)
        roles.left_out |= {name: why} if why else {}
    chosen = chosen or [name for name in unpaired if name not in roles.left_out]
    roles.features, roles.features_are_named = {name: following.get(name) for name in chosen}, bool(asked)
    used = roles.used
    roles.left_out = {name: why for name, why in roles.left_out.items() if name not in used}
    roles.left_out |= {name: AFTERWARDS for name in following.values() if name not in used}


def require_features(roles: Roles) -> None:
    if not roles.features:
        why = "; ".join(f"{name}: {why}" for name, why in list(roles.left_out.items())[:10])
        raise ModelError(
            f"it has no features to decide by{f' ({why})' if why else ''}. Name them: data.features=[a,b]. For a test"
            " in which each row is a decision of its own, add data.single_step=true."
        )


def choose_categories(table: Table, roles: Roles, options: Options, wanted: Wanted) -> None:
    keyed = [find_column(table, name, "data.categories") for name in options.categories]
    for name in set(keyed) - roles.features.keys() - set(wanted.categories):
        raise ModelError(f"data.categories names {name!r}, which is no feature. Add it to data.features.")
    reasons = dict.fromkeys(table.source.categories, "declared as a category")
    if not wanted.features:
        reasons |= {name: "an id that repeats" for name in roles.features if _names_things(name, table.columns[name])}
    if has_lone_state(roles) and not wanted.categories:
        (name,) = roles.features
        if table.columns[name].is_whole() and len(np.unique(table.columns[name].values)) <= MOST_STATES:
            reasons[name] = "the number of a state says nothing of its value"
    reasons |= dict.fromkeys(roles.features if wanted.is_finite else wanted.categories, "taken as a name")
    reasons |= dict.fromkeys(keyed, "data.categories")
    roles.categories = [name for name in roles.features if name in reasons]
    roles.why |= {name: reasons[name] for name in roles.categories}


def has_lone_state(roles: Roles) -> bool:
    return [column_name(name) for name in roles.features] == ["state"]


def find_subject_and_count(table: Table, roles: Roles, wanted: Wanted) -> None:
    """Among the columns that are left out: the customer whose rows are alike, and how often each transition came."""
    for name, why in list(roles.left_out.items()):
        column = table.columns.get(name)
        if column is None or name in roles.ignored:
            continue
        is_list = roles.are_paired and (wanted.is_finite or (column.is_whole() and not roles.lists_episodes))
        if column_name(name) == "count" and is_list:
            role = "count"
        elif why != AFTERWARDS and _is_subject(name, column, table, roles):
            role = "subject"
        else:
            continue
        if roles.single.setdefault(role, name) == name:
            del roles.left_out[name]


def why_no_feature(name: str, table: Table, roles: Roles) -> str | None:
    column, plain = table.columns[name], plain_name(name)
    is_next_state = column_name(name) == "next_state" and (len(plain) > 2 or "s" in table.columns)
    if NEXT.fullmatch(plain) or NEXT.fullmatch(bare_name(name)) or is_next_state:
        return AFTERWARDS
    if column.is_time or (column.labels and TIME.fullmatch(plain)):
        return "a time"
    if role_of(name) not in (None, "step") and len(plain) > 2:
        return f"another column is the {role_of(name)}"
    if column.missing.all() and not column.unreadable:
        return "empty"
    if _is_an_id(name, column, table, roles) or _is_subject(name, column, table, roles):
        return AN_ID
    labels = column.labels or []
    if len(labels) > min(MOST_CATEGORIES, max(table.rows // _ROWS_FOR_A_CATEGORY, _LEAST_CASES)):
        return "lists, whose entries need a column each" if str(labels[0])[0] in "[(" else f"{len(labels):,} texts"
    for role, other in ("reward", roles.single["reward"]), ("action", roles.action[0]):
        if _is_copy(column, table.columns[other]):
            return f"the same as the {role}"
    return None


def _is_copy(column: Column, other: Column) -> bool:
    """Labels are compared, and not their codes."""
    if (column.labels is None) != (other.labels is None):
        return False
    values = column.values if other.labels is None else column.relabelled(other.labels).values
    is_same = all(np.array_equal(values[rows], other.values[rows], equal_nan=True) for rows in (slice(99), slice(None)))
    return is_same and bool(np.ptp(np.nan_to_num(values)))


def _is_an_id(name: str, column: Column, table: Table, roles: Roles) -> bool:
    """Whether it tells rows or episodes apart. A heading alone doesn't make it one."""
    values = column.keys
    if column.labels is None and len(values) > _LEAST_CASES and values[1] - values[0] == 1 == np.diff(values).mean():
        return bool((np.diff(values) == 1).all())
    if _ROW_NUMBER.fullmatch(name) or (column.labels is None and not is_id(name)):
        return bool(_ROW_NUMBER.fullmatch(name))
    if column.labels is None and (column.unreadable or not column.is_whole()):
        return False
    count = len(np.unique(values))
    are_many = count > table.rows // _ROWS_FOR_A_CATEGORY
    if column.labels is None and _INDEX.fullmatch(plain_name(name)):
        return are_many and bool(np.ptp(values) + 1 == count or (np.diff(values) >= 0).all())
    if is_id(name) and (are_many or count == 1):
        return True
    episodes = _episodes_if_constant_in_each(column, table, roles)
    return episodes is not None and count >= max(_LEAST_CASES, _NEARLY_ALL * episodes)


def _names_things(name: str, column: Column) -> bool:
    return is_id(name) and column.is_whole() and not _INDEX.fullmatch(plain_name(name))


def _is_subject(name: str, column: Column, table: Table, roles: Roles) -> bool:
    if not is_person(name) or not (column.labels or column.is_whole()) or column.is_time or column.missing.any():
        return False
    is_one_an_episode = "episode" not in roles.single or _episodes_if_constant_in_each(column, table, roles)
    return _LEAST_CASES <= len(np.unique(column.keys)) < table.rows and bool(is_one_an_episode)


def _episodes_if_constant_in_each(column: Column, table: Table, roles: Roles) -> int | None:
    if "episode" not in roles.single:
        return None
    _, first, episode = np.unique(table.columns[roles.single["episode"]].keys, return_index=True, return_inverse=True)
    return len(first) if np.array_equal(column.keys[first][episode], column.keys) else None


def _refuse_a_misspelt_pair(name: str, unpaired: list[str]) -> None:
    match = NEXT.fullmatch(plain_name(name))
    if not match:
        return
    others = {plain_name(each): each for each in unpaired[:500] if not NEXT.fullmatch(plain_name(each))}
    near = get_close_matches(match[1] or match[2], others, n=1, cutoff=0.78)
    if near:
        raise ModelError(
            f"is {name!r} meant as next_{others[near[0]]}? Rename it, or add {override('ignore', [name])}."
        )
