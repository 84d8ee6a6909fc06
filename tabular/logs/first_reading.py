"""How a log was read before runs stored a schema. Such a run has `data.reading=1`, and must resume with the same rows.

It is today's reader without the steps that were added since, and with the guesses that were made then.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import types

from tabular.arrays.columns import SYNONYMS, column_name, plain_name
from tabular.logs.arrow_types import is_binary, is_text
from tabular.logs.column import Column
from tabular.logs.episodes import find_episodes
from tabular.logs.feature_choice import AN_ID, choose_categories, choose_features, has_lone_state, require_features
from tabular.logs.features import read_actions
from tabular.logs.headings import INDEX_LEVEL, NEXT, TIME, bare_name, is_id, is_log_probability, role_of
from tabular.logs.options import Options, Wanted
from tabular.logs.roles import AFTERWARDS, Roles, as_finite_model, assign_roles
from tabular.logs.schema import Schema
from tabular.logs.sources.source import Source
from tabular.logs.table import Table
from tabular.logs.texts import NO_NUMBER
from tabular.logs.transitions import (
    Transitions,
    end_at_states_without_rows,
    every_row,
    incomplete_rows,
    whole_transitions,
)

_LATER_SYNONYMS = ("sp", "snew", "obsprime", "obstp1")
_MOST_TEXTS = 1_000


def table_of(source: Source, is_name: Callable[[str], bool], wanted: Wanted) -> Table:
    """Text became numbers wherever it could, with the point as its decimal mark unless the file showed another."""
    unread = [each.name for each in source.table.schema if _was_unread(each.type) or INDEX_LEVEL.fullmatch(each.name)]
    source.table, source.categories, source.blanks = source.table.drop_columns(unread), set(), ("",)
    if source.spaces:
        _with_a_state_key_alone(source)
    else:
        source.roles = {}
    table = Table(source, is_name, None)
    for name, texts in list(table.texts.items()) if not wanted.is_finite else ():
        column = table.columns[name]
        if column.kind == "number" or (column.kind == "text" and texts.are_plain_numbers(NO_NUMBER)):
            if source.delimiter is None and not texts.are_plain_numbers(NO_NUMBER):
                column = Column(texts.codes, texts.distinct.to_pylist())
            elif source.delimiter == ";" and not table.decimal:
                column = table.numbers(name)._replace(unreadable=None)
            elif column.unreadable or column.labels:
                column = table.numbers(name, "," if table.decimal == "comma" and source.delimiter else ".")
            if column.labels is None and not column.unreadable:
                del table.texts[name]
        table.columns[name] = column
    return table


def _was_unread(kind: Any) -> bool:
    is_other = isinstance(kind, pa.BaseExtensionType) or types.is_duration(kind) or types.is_time(kind)
    return not is_text(kind) and (is_other or is_binary(kind) or types.is_struct(kind))


def _with_a_state_key_alone(source: Source) -> None:
    """In a Minari dataset, a key such as `state` was taken for the whole observation."""
    own = [name for name in source.observed or () if column_name(name.rstrip("0123456789").rstrip("_")) == "state"]
    if own and not own[0].startswith("observation"):
        names = {name: f"observation_{at}" if len(own) > 1 else "observation" for at, name in enumerate(own)}
        source.observed, source.spaces = list(names.values()), None
        names |= {f"next_{old}": f"next_{new}" for old, new in names.items()}
        source.table = source.table.rename_columns([names.get(name, name) for name in source.table.column_names])


def read(table: Table, options: Options, wanted: Wanted) -> tuple[Transitions, Schema, NDArray[np.float64]]:
    is_finite, kinds = wanted.is_finite, {name: column.kind for name, column in table.columns.items()}
    if is_finite:
        options = replace(options, ignore=[name for name in table.columns if column_name(name) not in SYNONYMS])
    roles, following, asked = assign_roles(table, options, wanted)
    if not options.probability and is_log_probability(roles.single.get("probability", "")):
        del roles.single["probability"]
    following = {name: other for name, other in following.items() if _was_paired(other)}
    choose_features(table, roles, following, asked or table.source.observed, _why_no_feature)
    require_features(roles)
    choose_categories(table, roles, options, wanted._replace(features=list(roles.features)))
    if is_finite:
        roles.single |= {column_name(name): name for name in roles.left_out if column_name(name) == "count"}
        as_finite_model(table, roles)
    actions = read_actions(table, roles, is_finite=is_finite)
    episodes = find_episodes(table, roles, ~actions.missing)
    episodes.end_as(options)
    rows = every_row(table, roles, actions, episodes, is_finite=is_finite)
    if is_finite and roles.are_paired and has_lone_state(roles) and "terminated" not in roles.single:
        end_at_states_without_rows(rows, episodes)
    unusable = incomplete_rows(table, roles, rows, episodes, is_finite=is_finite)
    rows, returns = whole_transitions(table, roles, rows, unusable)
    return rows, Schema(roles, kinds), returns


def _was_paired(heading: str) -> bool:
    plain = plain_name(heading)
    is_next_state = column_name(heading) == "next_state" and plain not in _LATER_SYNONYMS
    return bool(is_next_state or NEXT.fullmatch(plain) or NEXT.fullmatch(bare_name(heading)))


def _why_no_feature(name: str, table: Table, roles: Roles) -> str | None:
    column, plain = table.columns[name], plain_name(name)
    values, labels = column.values, column.labels
    if _was_paired(name):
        return AFTERWARDS
    if column.is_time or (labels and TIME.fullmatch(plain)) or (role_of(name) not in (None, "step") and len(plain) > 2):
        return "a time, or a second column for a role"
    if is_id(name) or (labels is None and len(values) > 20 and bool((np.diff(values) == 1).all())):
        return AN_ID
    if len(labels or ()) > min(_MOST_TEXTS, max(len(values) // 3, 20)) or column.missing.all():
        return "many texts, or none"
    others = (table.columns[each].values for each in (roles.single["reward"], roles.action[0]))
    is_copy = any(np.array_equal(values, other, equal_nan=True) for other in others)
    return "the same as the action or the reward" if is_copy and np.ptp(np.nan_to_num(values)) else None
