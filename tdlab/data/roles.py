"""Which column of a log is what: the action, the reward, the marks of episodes, a feature, or none of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np

from dqn.spaces.actions import MASK
from tabular.arrays.columns import column_name, may_include_timeouts, plain_name, warn_about_file
from tabular.errors import AmbiguousInputWarning, ModelError
from tdlab.config.schema import DataConfig
from tdlab.data.dates import is_time_of_day
from tdlab.data.headings import bare_name, headings_like, override
from tdlab.data.table import Column, Table, listed
from tdlab.errors import did_you_mean

ROLES = ("action", "reward", "episode", "step", "terminated", "truncated", "probability")
MOST_CATEGORIES_UNASKED = 1_000
_ROLE_OF = {"done": "terminated", **{role: role for role in ROLES}}
_PROBABILITY = re.compile(r"(action|behaviou?r|logging)?(probability|prob)s?|propensity(score)?|pscore")
_TIME = re.compile(r"time|timestamp|date|datetime")
_ID = re.compile(r"(?i:(.*[\s_.-])?(id|uuid|index|idx))|.*[a-z](Id|ID)|\(column \d+\)|Unnamed: \d+|__index_level_\d+__")
_NEXT = re.compile(r"next(.+)|(.+)(?:next|'|′)")


@dataclass
class Roles:
    """By the names of columns. `features` has each feature's column of next values, or None if it has none."""

    single: dict[str, str] = field(default_factory=dict)  # by role, but for the action
    action: list[str] = field(default_factory=list)  # several if an action has several entries
    features: dict[str, str | None] = field(default_factory=dict)
    masks: dict[str, str | None] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason
    clock: str | None = None  # the time of day, beside a step that is a date
    features_are_named: bool = False  # by a key, a policy or the format

    @property
    def ignored(self) -> list[str]:
        return [name for name, why in self.left_out.items() if why == "data.ignore"]

    @property
    def are_paired(self) -> bool:
        """Whether each row has its own next values, so that it needs no other row."""
        return all(self.features.values())


def is_id(heading: str) -> bool:
    return bool(_ID.fullmatch(heading))


def role_of(heading: str) -> str | None:
    """The role that a heading stands for, unless a key names another column for it."""
    plain = plain_name(heading)
    if _PROBABILITY.fullmatch(plain):
        return "probability"
    return "step" if _TIME.fullmatch(plain) else None if plain == "p" else _ROLE_OF.get(column_name(heading))


def assign_roles(table: Table, config: DataConfig, wanted: Sequence[str] = ()) -> Roles:
    """The features are those `wanted` by an environment or a policy, if the log has them all."""
    roles = Roles(left_out=dict(table.unread))
    for name in config.ignore:
        roles.left_out[find_column(table, name, "data.ignore")] = "data.ignore"
    free = [name for name in table.columns if name not in roles.left_out]
    named = {role: find_column(table, getattr(config, role), f"data.{role}") for role in ROLES if getattr(config, role)}
    asked = [find_column(table, name, "data.features") for name in config.features or ()]
    if not asked and wanted and set(wanted) <= set(free):
        asked = list(wanted)
    following = _next_columns(free)
    taken = {*named.values(), *asked, *following.values()}
    roles.single = _by_heading(table, [name for name in free if name not in taken], following, named) | named
    for role in "action", "reward":
        with_unit = headings_like(role, [name for name in free if name not in taken])
        if len(with_unit) == 1:
            roles.single.setdefault(role, with_unit[0])
    roles.action = [roles.single.pop("action")] if "action" in roles.single else _numbered(free, "action")
    for role, is_there in ("action", roles.action), ("reward", "reward" in roles.single):
        if not is_there:
            raise ModelError(
                f"it has no column {role!r}.{did_you_mean(role, free)} Name it with data.{role}=NAME. Its columns are"
                f" {listed(list(table.columns))}."
            )
    roles.masks = {name: following.get(name) for name in _numbered(free, MASK)}
    roles.clock = _clock(table, roles.single.get("step"), [name for name in free if name not in taken])
    used = {*roles.single.values(), roles.clock, *roles.action, *roles.masks, *roles.masks.values()}
    others = [name for name in free if name not in used]
    outcomes = set(asked) & {*roles.action, roles.single["reward"]}
    if outcomes:
        raise ModelError(f"{min(outcomes)!r} can't be a feature: it is known only once the action is taken.")
    _choose_features(table, roles, others, following, asked or table.observed)
    return roles


def find_column(table: Table, name: object, key: str) -> str:
    alike = headings_like(str(name), (*table.columns, *table.unread))
    if len(alike) > 1:
        raise ModelError(f"{key} names {name!r}, which may be {' or '.join(alike)}. Give the whole heading.")
    if not alike:
        hint = did_you_mean(str(name), table.columns)
        raise ModelError(f"it has no column {name!r}, which {key} names.{hint} It has {listed(list(table.columns))}.")
    found = alike[0]
    if found in table.unread and key != "data.ignore":
        raise ModelError(f"the column {found!r} of {key} can't be used: {table.unread[found]}.")
    return found


def _clock(table: Table, step: str | None, names: list[str]) -> str | None:
    if step is None or not table.columns[step].is_time or is_time_of_day(table.columns[step]):
        return None
    return next((name for name in names if role_of(name) == "step" and is_time_of_day(table.columns[name])), None)


def _numbered(names: list[str], stem: str) -> list[str]:
    found: list[str] = []
    while f"{stem}_{len(found)}" in names:
        found.append(f"{stem}_{len(found)}")
    return found


def _next_columns(names: list[str]) -> dict[str, str]:
    """For each X that has one, the column next_X, X_next or X'."""
    by_plain = {spelling(name): name for spelling in (bare_name, plain_name) for name in names}
    known, following = set(names), {}
    for name in names:
        match = _NEXT.fullmatch(plain_name(name)) or _NEXT.fullmatch(bare_name(name))
        if name.startswith("next_") and name[5:] in known:
            following[name[5:]] = name
        elif match and (match[1] or match[2]) in by_plain:
            following.setdefault(by_plain[match[1] or match[2]], name)
    state, next_state = ([name for name in names if column_name(name) == role] for role in ("state", "next_state"))
    if len(state) == len(next_state) == 1 and next_state[0] not in following.values():
        following.setdefault(state[0], next_state[0])
    return following


def _by_heading(table: Table, names: list[str], following: dict[str, str], named: dict[str, str]) -> dict[str, str]:
    candidates: dict[str, list[str]] = {role: [] for role in ROLES}
    for name in names:
        role = role_of(name)
        # A column with next values is a feature, but for the next action that a log of SARSA has.
        is_feature = name in following and plain_name(name) not in ("action", "reward")
        if role and not is_feature and (role != "step" or _orders_rows(name, table.columns[name])):
            candidates[role].append(name)

    def rank(name: str) -> tuple[bool, ...]:
        plain = plain_name(name)
        return plain not in ROLES, table.columns[name].is_time, may_include_timeouts(name), len(plain) <= 2

    found = {role: min(each, key=rank) for role, each in candidates.items() if each and role not in named}
    for role in "action", "reward":
        rivals = [name for name in candidates[role] if role in found and rank(name) == rank(found[role])]
        if len(rivals) > 1:
            raise ModelError(f"{' and '.join(rivals)} both stand for the {role}. Choose one with data.{role}=NAME.")
    # Beside `terminated`, a column `done` adds the episodes that a time limit ended.
    done = [name for name in candidates["terminated"] if may_include_timeouts(name) and name not in found.values()]
    return ({"truncated": done[0]} if done and "truncated" not in named else {}) | found


def _orders_rows(name: str, column: Column) -> bool:
    """A `t` with fractions may be a temperature, and a `time` that is a plain number the time of day."""
    if column.is_time or plain_name(name) == "timestamp":
        # A time of day alone would put the hours after midnight first.
        return not is_time_of_day(column) if column.is_time else column.labels is None and not column.unreadable
    if column_name(name) != "step" or not column.is_whole():
        return False
    return plain_name(name) in ("step", "timestep") or bool(np.isin(column.values, (0, 1)).any())


def _choose_features(
    table: Table, roles: Roles, others: list[str], following: dict[str, str], asked: list[str] | None
) -> None:
    paired = [name for name in others if name in following]
    reasons = {}
    if asked:
        reasons = {name: "not among the features" for name in others if name not in asked}
    elif paired:
        reasons = {name: f"no next_{name}" for name in others if name not in paired}
    if not asked:
        for name in (name for name in others if name not in paired and name not in following.values()):
            _refuse_a_misspelt_pair(name, [each for each in others if each not in following])
            reasons[name] = _why_no_feature(name, table, roles) or reasons.get(name, "")
    chosen = asked or [name for name in others if not reasons.get(name) and name not in following.values()]
    roles.features_are_named = bool(asked)
    roles.features = {name: following.get(name) for name in chosen}
    reasons |= {following[name]: "it comes after the action" for name in following.keys() - {*chosen, *roles.masks}}
    roles.left_out |= {name: why for name, why in reasons.items() if why and name not in roles.features.values()}
    if not chosen:
        why = "; ".join(f"{name}: {why}" for name, why in list(roles.left_out.items())[:10])
        raise ModelError(f"it has no features to decide by{f' ({why})' if why else ''}. Name them: data.features=[a,b]")
    for name in roles.left_out.keys() & table.columns.keys():
        if column_name(name) == "count" and roles.left_out[name] != "data.ignore":
            warn_about_file(
                f"{name!r} is left out, so each row counts once. Repeat a row to weigh it.", AmbiguousInputWarning
            )


def _refuse_a_misspelt_pair(name: str, unpaired: list[str]) -> None:
    match = _NEXT.fullmatch(plain_name(name))
    if not match:
        return
    others = {plain_name(each): each for each in unpaired if not _NEXT.fullmatch(plain_name(each))}
    near = get_close_matches(match[1] or match[2], others, n=1, cutoff=0.78)
    if near:
        raise ModelError(
            f"is {name!r} meant as next_{others[near[0]]}? Rename it, or add {override('ignore', [name])}."
        )


def _why_no_feature(name: str, table: Table, roles: Roles) -> str | None:
    column, plain = table.columns[name], plain_name(name)
    values, labels = column.values, column.labels
    if _NEXT.fullmatch(plain) or _NEXT.fullmatch(bare_name(name)) or column_name(name) == "next_state":
        return "it comes after the action"
    if column.is_time or (labels and _TIME.fullmatch(plain)):
        return "a time"
    if role_of(name) not in (None, "step") and len(plain) > 2:
        return f"another column is the {role_of(name)}"
    if is_id(name) or (labels is None and len(values) > 20 and bool((np.diff(values) == 1).all())):
        return "an id"
    if labels and len(labels) > min(MOST_CATEGORIES_UNASKED, max(len(values) // 3, 20)):
        return "lists, whose entries need a column each" if str(labels[0])[0] in "[(" else f"{len(labels):,} texts"
    if column.missing.all():
        return "empty"
    for role, other in ("reward", roles.single["reward"]), ("action", roles.action[0]):
        if np.array_equal(values, table.columns[other].values, equal_nan=True) and np.ptp(np.nan_to_num(values)):
            return f"the same as the {role}"
    return None
