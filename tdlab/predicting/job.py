"""From the user's table to the same table with two more columns."""

import warnings
from codecs import BOM_UTF8
from collections.abc import Mapping
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

from dqn.policies.policy import SetPolicy
from dqn.spaces.observations import images_in
from dqn.spaces.table_rows import CONSTANT
from tabular.errors import ModelError
from tabular.files.formats import naming_file
from tabular.logs.options import Options
from tabular.logs.sources.opening import TEXT_SUFFIXES
from tabular.logs.sources.parquet import PARQUET_SUFFIXES
from tdlab.data.reading import reading_errors
from tdlab.errors import TdlabError
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Feature, Inputs
from tdlab.exports.lowering import spaces_of
from tdlab.predicting.deciding import Choices, decided
from tdlab.predicting.reading import Rows, read_rows
from tdlab.predicting.writing import write_text
from tdlab.runs.target import writing

_KEYS = ("data.sheet", "data.encoding", "data.decimal")
_MOST_SHOWN, _LAST_STEP = 8, 2**31


def predict(policy: Any, path: Path, out: Path, keys: Mapping[str, Any]) -> dict[str, str]:
    """Returns words on what was written. A row that lacks a value, or whose mask allows nothing, gets no action."""
    (inputs, actions), suffix, options = _spaces(policy), out.suffix.lower(), _options(keys)
    if suffix not in (*TEXT_SUFFIXES, *PARQUET_SUFFIXES):
        raise TdlabError(f"--out must end in .csv, .tsv or .parquet, not {out}.")
    if out.resolve() == path.resolve():
        raise TdlabError(f"--out would replace {path} itself. Choose another name.")
    features, defaults = [*inputs.features], {CONSTANT: 0.0, **(inputs.columns.defaults if inputs.columns else {})}
    if getattr(policy, "horizon", None):
        features, defaults = [*features, Feature("step", range(_LAST_STEP))], {"step": 0.0}
    with writing(out) as draft:
        with reading_errors(), naming_file(str(path)):
            rows = read_rows(path, options, features, defaults, actions.count)
            legal = np.broadcast_to(True, (len(rows.vectors), actions.count)) if rows.legal is None else rows.legal
            if getattr(policy, "horizon", None):
                rows.vectors[rows.vectors[:, -1] >= policy.horizon, -1] = np.nan
                features[-1] = Feature("step within the horizon")
            is_whole = _usable(rows, features, legal, actions)
            choices, margins = decided(policy, inputs, actions, rows.vectors[is_whole], legal[is_whole])
        if rows.legal is None and getattr(policy, "_needs_mask", False):
            warnings.warn(
                "The policy learned with masks, and the table has no columns action_mask_0 and so on.", stacklevel=1
            )
        places = pa.array(np.cumsum(is_whole) - 1, mask=~is_whole)
        added = _action_columns(actions, choices) | {"margin": pa.array(margins.astype(np.float32), from_pandas=True)}
        added = {name: column.take(places) for name, column in added.items()}
        if suffix in PARQUET_SUFFIXES:
            table = _with_columns(_typed(rows.cells, rows), added)
            parquet.write_table(table, draft)
        else:
            table = _with_columns(rows.cells, _with_commas(added) if rows.table.decimal == "comma" else added)
            delimiter = "\t" if suffix == ".tsv" else (rows.table.source.delimiter or ",").replace("\t", ",")
            write_text(draft, table, delimiter, _mark_of(path))
    words = {"rows": f"{len(table):,}", "new columns": ", ".join(table.column_names[-len(added) :])}
    words |= {"new categories": ", ".join(f"{name} in {each:,} rows" for name, each in rows.unseen.items())}
    return {key: text for key, text in (words | {"actions": _shares(actions, choices)}).items() if text}


def _spaces(policy: Any) -> tuple[Inputs, Actions]:
    if getattr(policy, "has_memory", False):
        raise TdlabError("This policy has memory, so a row alone doesn't give its action. Use it through tdlab.load.")
    if isinstance(policy, SetPolicy) or (hasattr(policy, "_observations") and images_in(policy._observations)):
        raise TdlabError(
            "This policy sees a set or an image, which no row of a table holds. Use it through tdlab.load."
        )
    spaces = spaces_of(policy)
    if spaces is None:
        raise TdlabError(f"A {type(policy).__name__} is no network, forest or table. Use it through tdlab.load.")
    return spaces


def _options(keys: Mapping[str, Any]) -> Options:
    for key, value in keys.items():
        if key not in _KEYS or not isinstance(value, str) or (key == _KEYS[2] and value not in ("point", "comma")):
            raise TdlabError(
                f"predict takes data.sheet=NAME, data.encoding=NAME and data.decimal=point or comma, not {key}={value}."
            )
    return Options(**{key.removeprefix("data."): value for key, value in keys.items()})


def _usable(rows: Rows, features: list[Feature], legal: Any, actions: Actions) -> Any:
    is_missing = np.isnan(rows.vectors)
    is_whole = ~is_missing.any(axis=1) & np.logical_or.reduceat(legal, actions.bounds[:-1], axis=1).all(axis=1)
    if not is_whole.all():
        row = int(is_whole.argmin())
        cause = f"has no {features[is_missing[row].argmax()].name}" if is_missing[row].any() else "allows no action"
        if not is_whole.any():
            raise ModelError(f"no row has all that the policy needs: {rows.table.place(row)} {cause}.")
        words = f"{(~is_whole).sum():,} of {len(is_missing):,} rows get no action."
        warnings.warn(f"{words} The first, {rows.table.place(row)}, {cause}.", stacklevel=1)
    return is_whole


def _with_columns(table: pa.Table, columns: Mapping[str, Any]) -> pa.Table:
    """A name that is taken gets a number."""
    for name, column in columns.items():
        names = chain([name], (f"{name}_{number}" for number in count(2)))
        table = table.append_column(next(each for each in names if each not in table.column_names), column)
    return table


def _with_commas(columns: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: compute.replace_substring(each.cast(pa.string()), ".", ",") if pa.types.is_floating(each.type) else each
        for name, each in columns.items()
    }


def _mark_of(path: Path) -> bytes:
    """Excel reads a CSV file as UTF-8 only after this mark, so it is kept."""
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return b""
    with path.open("rb") as file:
        return BOM_UTF8 * (file.read(len(BOM_UTF8)) == BOM_UTF8)


def _typed(table: pa.Table, rows: Rows) -> pa.Table:
    """The numbers of a file without types, as far as they were read as such."""
    for at, name in enumerate(table.column_names if rows.table.source.delimiter else ()):
        if name in rows.table.columns and name not in rows.named:
            table = table.set_column(at, name, rows.table.as_given(name))
    return table


def _action_columns(actions: Actions, choices: Choices) -> dict[str, Any]:
    columns = {}
    for name, axis, places in zip(actions.entry_names, actions.axes, actions.entries(choices), strict=True):
        is_plain = len(set(map(type, axis))) == 1 and not isinstance(axis[0], tuple | list)
        values = pa.array(list(axis if is_plain else map(str, axis)))
        is_narrow = "axes" in actions.described and pa.types.is_floating(values.type)  # so that 0.1 is written as 0.1
        columns[f"recommended_{name}"] = (values.cast(pa.float32()) if is_narrow else values).take(places)
    return columns


def _shares(actions: Actions, choices: Choices) -> str:
    counts = np.bincount(choices.ravel(), minlength=actions.count)
    usual = [at for at in np.argsort(-counts, kind="stable")[:_MOST_SHOWN].tolist() if counts[at]]
    return "; ".join(f"{actions.names[at]}: {counts[at] / len(choices):.0%}" for at in usual)
