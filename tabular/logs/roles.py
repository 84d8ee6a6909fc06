"""Which column of a log is the action, the reward or a mark of episodes. The features are chosen from the rest."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from tabular.arrays.columns import column_name, match_columns, may_include_timeouts, plain_name
from tabular.errors import ModelError, did_you_mean
from tabular.logs.column import Column
from tabular.logs.dates import is_time_of_day
from tabular.logs.headings import INDEX_LEVEL, MASK, NEXT, bare_name, headings_like, is_log_probability, listed, role_of
from tabular.logs.options import ROLES, Options, Wanted
from tabular.logs.table import Table

IGNORED, AFTERWARDS = "data.ignore", "it comes after the action"
_OF_EPISODES = ("episode", "step", "terminated", "truncated")


@dataclass
class Roles:
    """By the names of columns. `features` has each feature's column of next values, or None if it has none."""

    single: dict[str, str] = field(default_factory=dict)  # by role, but for the action
    action: list[str] = field(default_factory=list)  # several if an action has several entries
    features: dict[str, str | None] = field(default_factory=dict)
    categories: list[str] = field(default_factory=list)  # the features that are such although they may be numbers
    masks: dict[str, str | None] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason
    why: dict[str, str] = field(default_factory=dict)  # for a role that doesn't follow from the heading
    clock: str | None = None  # the time of day, beside a step that is a date
    features_are_named: bool = False  # by a key, a policy or the format

    @property
    def ignored(self) -> list[str]:
        return [name for name, why in self.left_out.items() if why == IGNORED]

    @property
    def are_paired(self) -> bool:
        """Whether each row has its own next values, so that it needs no other row."""
        return bool(self.features) and all(self.features.values())

    @property
    def lists_episodes(self) -> bool:
        """Otherwise it may be a list of transitions, in no order."""
        return "episode" in self.single or "step" in self.single

    @property
    def used(self) -> set[str]:
        pairs = [*self.features.items(), *self.masks.items()]
        names = [*self.single.values(), *self.action, self.clock, *(name for pair in pairs for name in pair)]
        return set(filter(None, names))


def assign_roles(table: Table, options: Options, wanted: Wanted) -> tuple[Roles, dict[str, str], list[str]]:
    """Also gives each column's column of next values, and the features that are asked for, if any."""
    roles = Roles(left_out=dict(table.source.unread))
    for name in options.ignore:
        roles.left_out[find_column(table, name, "data.ignore")] = IGNORED
    free = [name for name in table.columns if name not in roles.left_out]
    keyed = {role: find_column(table, key, f"data.{role}") for role in ROLES if (key := getattr(options, role))}
    following = _next_columns([name for name in free if name not in keyed.values()])
    asked = [find_column(table, name, "data.features") for name in options.features or ()]
    if not asked and wanted.features and set(wanted.features) <= set(free):
        asked = list(wanted.features)
    if not asked and wanted.is_finite:
        asked = _state_column([name for name in free if name not in keyed.values()], following)
    known = {role: name for role, name in table.source.roles.items() if name in free}
    taken = {*keyed.values(), *known.values(), *asked, *following.values(), *(table.source.observed or ())}
    open_ones = [name for name in free if name not in taken]
    roles.single = _by_heading(table, open_ones, following, known | keyed) | known | keyed
    roles.why = dict.fromkeys(known.values(), "the format") | {name: f"data.{role}" for role, name in keyed.items()}
    for role in "action", "reward":
        with_unit = [] if role in roles.single else headings_like(role, open_ones)
        roles.single |= {role: with_unit[0]} if len(with_unit) == 1 else {}
    roles.action = [roles.single.pop("action")] if "action" in roles.single else _numbered(free, "action")
    for role, is_there in ("action", roles.action), ("reward", "reward" in roles.single):
        if not is_there:
            raise ModelError(
                f"it has no column {role!r}.{did_you_mean(role, free)} Name it with data.{role}=NAME. Its columns are"
                f" {listed(list(table.columns))}."
            )
    roles.masks = {name: following.get(name) for name in _numbered(free, MASK)}
    roles.clock = _clock(table, roles.single.get("step"), open_ones)
    outcomes = set(asked) & {*roles.action, roles.single["reward"]}
    if outcomes:
        raise ModelError(f"{min(outcomes)!r} can't be a feature: it is known only once the action is taken.")
    return roles, following, asked


def as_single_steps(roles: Roles, following: dict[str, str]) -> None:
    """No row leads to another, so an episode is only a group of rows that are alike, as those of one customer."""
    if "episode" in roles.single:
        roles.single.setdefault("subject", roles.single["episode"])
    unused = [roles.clock, *(roles.single.pop(role, None) for role in _OF_EPISODES)]
    roles.left_out |= {name: "data.single_step" for name in unused if name and name != roles.single.get("subject")}
    roles.left_out |= dict.fromkeys(following.values(), AFTERWARDS)
    roles.masks, roles.clock = dict.fromkeys(roles.masks), None
    following.clear()


def as_finite_model(table: Table, roles: Roles) -> None:
    """It has no use for probabilities, nor for the order of rows that have their own next states."""
    unused = ["probability", "subject"]
    if roles.are_paired:
        has_gaps = "episode" in roles.single and table.columns[roles.single["episode"]].missing.any()
        unused += ["step", "episode"] if has_gaps else ["step"]
        roles.clock = None
    roles.left_out |= {roles.single.pop(role): "a model has no use for it" for role in unused if role in roles.single}
    roles.left_out |= dict.fromkeys(roles.masks, "a model has no use for it")
    roles.masks = {}


def find_column(table: Table, name: object, key: str) -> str:
    unread = table.source.unread
    alike = [str(name)] if name in table.columns else headings_like(str(name), (*table.columns, *unread))
    if len(alike) > 1:
        raise ModelError(f"{key} names {name!r}, which may be {' or '.join(alike)}. Give the whole heading.")
    if not alike:
        hint = did_you_mean(str(name), table.columns)
        raise ModelError(f"it has no column {name!r}, which {key} names.{hint} It has {listed(list(table.columns))}.")
    found = alike[0]
    if found in unread and key != "data.ignore":
        raise ModelError(f"the column {found!r} of {key} can't be used: {unread[found]}.")
    return found


def _state_column(names: list[str], following: dict[str, str]) -> list[str]:
    """A finite model's states have the names in that column, if there is one. A slip in its neighbours is refused."""
    if not any(column_name(name) == "state" for name in names):
        return []
    found = {role: names[at] for role, at in match_columns(names, ("state",), ("next_state", "done")).items()}
    if "next_state" in found:
        following[found["state"]] = found["next_state"]
    return [found["state"]]


def _clock(table: Table, step: str | None, names: list[str]) -> str | None:
    if step is None or not table.columns[step].is_time or is_time_of_day(table.columns[step]):
        return None
    return next((name for name in names if role_of(name) == "step" and is_time_of_day(table.columns[name])), None)


def _numbered(names: Collection[str], stem: str) -> list[str]:
    found, known = list[str](), set(names)
    while f"{stem}_{len(found)}" in known:
        found.append(f"{stem}_{len(found)}")
    return found


def _next_columns(names: list[str]) -> dict[str, str]:
    """For each X that has one, the column next_X, X_next or X'.

    A state's may go by a synonym, as obs and new_obs do.
    """
    by_plain = {spelling(name): name for spelling in (bare_name, plain_name) for name in names}
    known, following = set(names), {}
    by_entry: dict[tuple[str, str], list[str]] = {}
    for name in names:
        match = NEXT.fullmatch(plain_name(name)) or NEXT.fullmatch(bare_name(name))
        if name.startswith("next_") and name[5:] in known:
            following[name[5:]] = name
        elif match and (match[1] or match[2]) in by_plain:
            following.setdefault(by_plain[match[1] or match[2]], name)
        whole = column_name(name) in ("state", "next_state")
        stem, entry = (name, "") if whole else re.findall(r"(?s)^(.*?)((?:_\d+)*)$", name)[0]
        by_entry.setdefault((column_name(stem), entry), []).append(name)
    paired = set(following.values())
    for (role, entry), state in by_entry.items():
        after = by_entry.get(("next_state", entry), [])
        if role == "state" and len(state) == len(after) == 1 and after[0] not in paired:
            following.setdefault(state[0], after[0])
    return following


def _by_heading(table: Table, names: list[str], following: dict[str, str], named: dict[str, str]) -> dict[str, str]:
    candidates: dict[str, list[str]] = {role: [] for role in ROLES}
    for name in names:
        role = _likely_role(name, table.columns[name])
        # A column with next values is a feature, but for the next action that a log of SARSA has.
        if role and (name not in following or plain_name(name) in ("action", "reward")):
            candidates[role].append(name)

    def rank(name: str) -> tuple[bool, ...]:
        plain, is_fallback = plain_name(name), is_log_probability(name) or bool(INDEX_LEVEL.fullmatch(name))
        return is_fallback, plain not in ROLES, table.columns[name].is_time, may_include_timeouts(name), len(plain) <= 2

    found = {role: min(each, key=rank) for role, each in candidates.items() if each and role not in named}
    for role in "action", "reward":
        rivals = [name for name in candidates[role] if role in found and rank(name) == rank(found[role])]
        if len(rivals) > 1:
            raise ModelError(f"{' and '.join(rivals)} both stand for the {role}. Choose one with data.{role}=NAME.")
    # Beside `terminated`, a column `done` adds the episodes that a time limit ended.
    done = [name for name in candidates["terminated"] if may_include_timeouts(name) and name not in found.values()]
    return ({"truncated": done[0]} if done and "truncated" not in named else {}) | found


def _likely_role(name: str, column: Column) -> str | None:
    """By its heading, if its values bear that out."""
    level = INDEX_LEVEL.fullmatch(name)
    if level:
        counts_from_the_start = int(level[1]) > 0 and column.is_whole() and (column.values == 0).sum() > 1
        return "step" if column.is_time or counts_from_the_start else None
    if is_log_probability(name):
        return "probability" if column.kind == "number" and not (column.values > 0).any() else None
    role = role_of(name)
    return role if role != "step" or _orders_rows(name, column) else None


def _orders_rows(name: str, column: Column) -> bool:
    """A `t` with fractions may be a temperature, and a `time` that is a plain number the time of day."""
    if column.is_time or plain_name(name) == "timestamp":
        # A time of day alone would put the hours after midnight first.
        return not is_time_of_day(column) if column.is_time else column.labels is None and not column.unreadable
    if column_name(name) != "step" or not column.is_whole():
        return False
    return plain_name(name) in ("step", "timestep") or bool(np.isin(column.values, (0, 1)).any())
