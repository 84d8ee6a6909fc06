"""Reading a log: the steps from its source to its transitions."""

import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tabular.arrays.columns import column_name, plain_name
from tabular.errors import ModelError
from tabular.files.formats import naming_file
from tabular.logs import first_reading, questions
from tabular.logs.censoring import complete_censored
from tabular.logs.episodes import find_episodes, single_steps
from tabular.logs.feature_choice import (
    choose_categories,
    choose_features,
    find_subject_and_count,
    has_lone_state,
    require_features,
    why_no_feature,
)
from tabular.logs.features import Feature, read_actions
from tabular.logs.headings import bare_name, headings_like, role_of
from tabular.logs.horizon import has_hidden_horizon, next_steps
from tabular.logs.leaks import warn_of_leaks
from tabular.logs.options import ROLES, Options, Wanted
from tabular.logs.padding import padding_rows
from tabular.logs.roles import Roles, as_finite_model, as_single_steps, assign_roles
from tabular.logs.schema import Schema
from tabular.logs.sources.frames import ARRAYS_FILE, TABLE_FILE
from tabular.logs.sources.opening import open_source
from tabular.logs.table import Table
from tabular.logs.transitions import (
    Transitions,
    end_at_states_without_rows,
    every_row,
    incomplete_rows,
    whole_transitions,
)

CONSTANT = "constant"


class Log(NamedTuple):
    rows: Transitions
    schema: Schema
    returns: NDArray[np.float64]  # of its episodes, undiscounted
    spaces: tuple[Any, Any] | None  # Gymnasium's, of its observations and actions, if its format has them


def read_log(given: str | os.PathLike[str], options: Options, wanted: Wanted, known: Schema | None = None) -> Log:
    """A log with just the columns of the `known` schema gets its roles, and nothing is guessed or asked."""
    with naming_file(shown_name(given)), np.errstate(invalid="ignore"):  # an infinite value is refused in words
        try:
            return _read(Path(given).expanduser(), options, wanted, known)
        except MemoryError:
            raise ModelError("it doesn't fit in the memory. Leave out rows or columns.") from None
        finally:
            pa.default_memory_pool().release_unused()


def shown_name(given: str | os.PathLike[str]) -> str:
    """For messages. A log from Python is in a temporary folder."""
    return Path(given).name if Path(given).name in (ARRAYS_FILE, TABLE_FILE) else str(given)


def _read(path: Path, options: Options, wanted: Wanted, known: Schema | None) -> Log:
    is_name = _name_test(options, wanted)
    source = open_source(path, options, is_name, any_suffix=wanted.is_finite)
    if options.reading == 1:
        table = first_reading.table_of(source, is_name, wanted)
        options = _without_absent_columns(options, wanted, table)
        return Log(*first_reading.read(table, options, wanted), source.spaces)
    table = Table(source, is_name, options.decimal)
    options = _without_absent_columns(options, wanted, table)
    if known and (known.kinds.keys() != table.columns.keys() or not known.roles.used <= table.columns.keys()):
        known = None
    roles = deepcopy(known.roles) if known else _guess_roles(table, options, wanted)
    padding = padding_rows(table, roles)
    table = table.without(padding) if padding.any() else table
    schema = Schema(roles, _kinds(table, roles), table.decimal, bool(options.single_step))
    rows, returns = _transitions(table, roles, options, wanted, asks=not known)
    if padding.any():
        rows.notes["padding"] = f"rows left out: {padding.sum():,}, which follow the ends of their episodes"
    if not wanted.is_finite and not known and not source.observed:
        warn_of_leaks(rows, roles)
    _add_derived_features(rows, schema, may_add=not roles.features_are_named and not wanted.is_finite)
    return Log(rows, schema, returns, source.spaces)


def _guess_roles(table: Table, options: Options, wanted: Wanted) -> Roles:
    roles, following, asked = assign_roles(table, options, wanted)
    if options.single_step:
        as_single_steps(roles, following)
    choose_features(table, roles, following, asked or table.source.observed, why_no_feature)
    if not options.single_step or wanted.is_finite:
        require_features(roles)
    choose_categories(table, roles, options, wanted)
    find_subject_and_count(table, roles, wanted)
    if wanted.is_finite:
        as_finite_model(table, roles)
    return roles


def _transitions(
    table: Table, roles: Roles, options: Options, wanted: Wanted, *, asks: bool
) -> tuple[Transitions, NDArray[np.float64]]:
    is_finite, asks = wanted.is_finite, asks and not (wanted.is_finite and roles.are_paired)
    if asks:
        questions.ask_about_columns(table, roles, options)
    actions = read_actions(table, roles, is_finite=is_finite)
    episodes = single_steps(table.rows) if options.single_step else find_episodes(table, roles, ~actions.missing)
    if asks and not options.single_step:
        questions.ask_about_episodes(table, roles, episodes, options)
    episodes.end_as(options)
    given = {name: table.as_given(name) for name in roles.features if wanted.keeps_cells}
    rows = every_row(table, roles, actions, episodes, is_finite=is_finite)
    for name, cells in given.items():
        stored, first = np.unique(rows.features[name].values, return_index=True)
        rows.cells[name] = stored, cells.take(rows.place[first])
    is_list = roles.are_paired and (is_finite or not roles.lists_episodes)
    if is_list and "terminated" not in roles.single and has_lone_state(roles) and roles.categories:
        end_at_states_without_rows(rows, episodes)
    unusable = incomplete_rows(table, roles, rows, episodes, is_finite=is_finite)
    complete_censored(rows, unusable)
    rows, returns = whole_transitions(table, roles, rows, unusable)
    if asks and options.single_step is None and not wanted.features:
        questions.ask_about_one_long_episode(rows, roles)
    return rows, returns


def _add_derived_features(rows: Transitions, schema: Schema, *, may_add: bool) -> None:
    schema.horizon = has_hidden_horizon(rows)
    if schema.horizon:
        last = f"every episode that gets to step {rows.step.max():g} terminates there"
        rows.notes["horizon"] = f"{last}; if that is only a time limit, add data.time_limit=true"
    if schema.horizon and may_add:
        unused = "step of the episode" if "step" in schema.kinds else "step"
        name = schema.roles.single["step"] if rows.has_own_count else unused
        rows.features[name] = Feature(rows.step, next_steps(rows.step, rows.goes_on))
        schema.defaults[name] = float(rows.step.min())
    if not rows.features:
        zeros = np.zeros(len(rows), np.float32)
        rows.features[CONSTANT], schema.defaults[CONSTANT] = Feature(zeros, zeros), 0.0


def _kinds(table: Table, roles: Roles) -> dict[str, str]:
    kinds = {name: column.kind for name, column in table.columns.items()}
    categories = {*roles.categories, *(name for name in roles.features if kinds[name] == "text")}
    names = [*roles.action, *(roles.single.get(role) for role in ("episode", "subject"))]
    flags = [*roles.masks, *(roles.single.get(role) for role in ("terminated", "truncated"))]
    for kind, own in (
        ("category", [*categories, *map(roles.features.get, categories)]),
        ("name", names),
        ("flag", flags),
    ):
        kinds |= {name: kind for name in own if name}
    return kinds | {roles.single["reward"]: "number"}


def _name_test(options: Options, wanted: Wanted) -> Callable[[str], bool]:
    """Whether a heading is that of a column whose cells are names, even if they look like numbers or dates."""
    keyed = [*options.categories, *wanted.categories, options.action, options.episode, options.subject]
    keyed += options.features or () if wanted.is_finite else ()
    stems = [plain_name(str(name)) for name in keyed if name]
    named = {each for stem in stems for each in (stem, f"next{stem}", f"{stem}next")} | {"action"}

    def is_name(heading: str) -> bool:
        if wanted.is_finite and column_name(heading) in ("state", "next_state", "action", "episode"):
            return True
        is_usual = role_of(heading) in ("action", "episode", "terminated", "truncated") and len(heading) > 2
        return is_usual or plain_name(heading) in named or bare_name(heading) in named

    return is_name


def _without_absent_columns(options: Options, wanted: Wanted, table: Table) -> Options:
    changes: dict[str, Any] = {}
    for key in set(wanted.optional) & {*ROLES, "features", "categories", "ignore"}:
        value = getattr(options, key)
        if isinstance(value, str):
            changes[key] = value if headings_like(value, table.columns) else None
        elif value:
            changes[key] = [name for name in value if headings_like(name, table.columns)]
    return replace(options, **changes)
