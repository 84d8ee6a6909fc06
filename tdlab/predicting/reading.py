"""A table's rows as a policy's features, with the table itself kept as it was written."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dqn.spaces.actions import MASK
from dqn.spaces.columns import FLAGS, UNSEEN, label_key
from dqn.spaces.leaves import numbered
from dqn.spaces.table_rows import CONSTANT, OBSERVATION_KEYS
from tabular.errors import ModelError
from tabular.logs.headings import listed
from tabular.logs.options import Options
from tabular.logs.sources.opening import open_source
from tabular.logs.sources.source import Source
from tabular.logs.table import Table
from tabular.logs.texts import is_plain_number
from tdlab.exports.inputs import Feature, Floats


class Rows(NamedTuple):
    """`vectors` has NaN where a value is missing."""

    cells: pa.Table
    table: Table
    vectors: Floats
    legal: NDArray[np.bool_] | None
    unseen: dict[str, int]
    named: Collection[Any]  # the headings of categories


def read_rows(
    path: Path, options: Options, features: Sequence[Feature], defaults: Mapping[str, float], actions: int
) -> Rows:
    hints = replace(options, action=features[0].name, reward=features[min(1, len(features) - 1)].name)
    source = open_source(path, hints, lambda name: True)
    features = [each._replace(labels=None) if _is_numbered(each, source) else each for each in features]
    cells, masks = source.table, numbered(MASK, actions)
    headings = _headings(features, cells.column_names)
    named = {headings.get(each.name) for each in features if each.labels}
    table = Table(
        _needed(source, [*headings.values(), *masks], named, options),
        named.__contains__,
        options.decimal,
        offers_categories=False,
    )
    headings = _headings(features, list(table.columns))
    lacking = [each.name for each in features if each.name not in headings and each.name not in defaults]
    lacking += [name for name in masks if name not in table.columns] * any(name in table.columns for name in masks)
    if lacking:
        raise ModelError(f"the policy needs the columns {listed(lacking)}, and it has {listed(cells.column_names)}.")
    vectors, unseen = np.empty((table.rows, len(features)), order="F"), {}
    for at, feature in enumerate(features):
        if feature.name not in headings:
            vectors[:, at] = defaults[feature.name]
            if feature.name != CONSTANT:
                words = f"The table has no {feature.name!r}, so the policy acts as at the first step of an episode."
                warnings.warn(words, stacklevel=1)
            continue
        vectors[:, at] = values = _values(table, headings[feature.name], feature)
        if feature.labels and (values == UNSEEN).any():
            unseen[feature.name] = int((values == UNSEEN).sum())
    flags = [_values(table, name, Feature(name)) for name in masks] if masks[0] in table.columns else None
    return Rows(
        cells, table, vectors, None if flags is None else np.nan_to_num(np.column_stack(flags)) != 0, unseen, named
    )


def _is_numbered(feature: Feature, source: Source) -> bool:
    """`tdlab collect` writes a model's states by their positions, under the heading observation."""
    if not (
        feature.labels and feature.values and feature.values.start == 0 and feature.name in source.table.column_names
    ):
        return False
    return bool(pa.types.is_integer(source.table[feature.name].type))


def _headings(features: Sequence[Feature], names: Sequence[str]) -> dict[str, str]:
    """Case counts only between headings that are otherwise equal. An observation may have any name that a log's may."""
    known = {name.strip().casefold(): name.strip() for name in names} | {name.strip(): name.strip() for name in names}
    found = {}
    for name, *_ in features:
        own = [name, *(re.sub("^observation", each, name).casefold() for each in ("observation", *OBSERVATION_KEYS))]
        if not known.keys().isdisjoint(own):
            found[name] = next(known[each] for each in own if each in known)
    return found


def _needed(source: Source, wanted: Collection[str], named: Collection[Any], options: Options) -> Source:
    """Plain numbers are converted at once. Where numbers may not be plain, any column may show their decimal mark."""
    columns, is_plain = {}, source.delimiter == "," and options.decimal is None
    wanted = wanted if source.delimiter in (",", None) else source.table.column_names
    for name, cells in zip(source.table.column_names, source.table.columns, strict=True):
        if name.strip() in wanted or pa.types.is_nested(cells.type) or isinstance(cells.type, pa.ExtensionType):
            columns[name] = cells
        if name in columns and is_plain and name not in named and pa.types.is_dictionary(cells.type):
            with suppress(pa.ArrowInvalid):
                columns[name] = cells.cast(pa.string()).cast(pa.float64())
    return replace(source, table=pa.table(columns) if columns else source.table.select([0]))


def _values(table: Table, heading: str, feature: Feature) -> Floats:
    column, (name, values, labels) = table.columns[heading], feature
    if labels:
        found = np.where(column.missing, np.nan, _positions(table, heading, labels))
    else:
        flags = [FLAGS.get(str(each).lower()) for each in column.labels or ()]
        if column.labels and None not in flags:
            return np.asarray(np.array([*flags, np.nan], float)[column.values])
        column = table.numbers(heading) if column.labels is not None and heading in table.texts else column
        table.require_readable(column)
        found = np.asarray(column.values, float)
        table.refuse(np.abs(found) > np.finfo(np.float32).max, f"{name} is infinite, or too large for the policy.")
    if values:
        is_other = (found < values[0]) | (found > values[-1]) | (found > np.floor(found))
        kind = f"one of {listed(labels)}" if labels else f"a whole number from {values[0]} to {values[-1]}"
        table.refuse(is_other, lambda row: f"{heading} is {table.cell(heading, row)!r:.100}, and must be {kind}.")
    return found


def _positions(table: Table, heading: str, labels: Sequence[Any]) -> Floats:
    """A cell's own text decides. Only if that is no label, it counts as the number that it reads as."""
    column, exact = table.columns[heading], {_key(label): at for at, label in enumerate(labels)}
    known = {
        label_key(float(each)): at for each, at in exact.items() if is_plain_number(each) and "," not in each
    } | exact
    distinct, codes = np.unique(column.values, return_inverse=True)
    own = distinct.tolist() if column.labels is None else [column.labels[at] if at >= 0 else None for at in distinct]
    found = np.array([known.get(_key(each), UNSEEN) for each in own], float)[codes]
    if heading not in table.texts:
        return np.asarray(found)
    texts = table.texts[heading]
    by_text = texts.by_row(
        np.array([exact.get(_key(each), np.nan) for each in texts.distinct.to_pylist()], float), np.nan
    )
    return np.where(np.isnan(by_text), found, by_text)


def _key(label: Any) -> str:
    """A state's name may be a tuple, which a cell has as text."""
    text = str(label) if isinstance(label, tuple) else label_key(label)
    return re.sub(r"[\s'\"]", "", text) if text.startswith("(") and text.endswith(")") and "," in text else text
