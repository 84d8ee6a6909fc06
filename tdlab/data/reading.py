"""A log as the deep agent and the estimators take it. `tabular.logs` does the reading."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import dqn
from dqn.logs.dataset import Dataset, Feature
from dqn.spaces.columns import Columns
from tabular.errors import ModelError
from tabular.files.formats import naming_file
from tabular.logs import reading
from tabular.logs.headings import spelling_keys
from tabular.logs.options import Options, Wanted
from tabular.logs.schema import Schema
from tabular.logs.sources import frames
from tabular.logs.transitions import Transitions
from tabular.memory import require_memory
from tdlab.config.overrides import as_argument
from tdlab.config.schema import DataConfig
from tdlab.data.log import Log
from tdlab.data.matching import Terms, in_terms_of
from tdlab.errors import TdlabError

MOST_ONE_HOT = 100  # categories of a feature; more are embedded
_BYTES_PER_CELL = 16


@contextmanager
def reading_errors() -> Iterator[None]:
    """A key that a message suggests is then written as the command line takes it."""
    try:
        with spelling_keys(as_argument):
            yield
    except (ModelError, dqn.SettingError) as error:
        raise TdlabError(str(error)) from error


def as_file(data: Any, folder: str | os.PathLike[str]) -> Path:
    """A DataFrame or arrays are written into the folder."""
    with reading_errors():
        return frames.as_file(data, Path(folder))


def read_log(
    config: DataConfig,
    terms: Terms | None = None,
    *,
    known: Schema | None = None,
    optional: Collection[str] = (),
    as_table: bool = False,
    embeds: bool = True,
    for_a_rule: bool = False,
) -> Log:
    """Without `terms`, the log's own columns and labels are the observations and the actions.

    A Minari dataset keeps its spaces, unless it is read `as_table`. The `optional` keys of `config` count only as far
    as the log has the columns that they name. Unless it `embeds`, every category is one-hot.
    """
    leaves = terms.logged_leaves if terms else []
    wanted = Wanted([leaf.name for leaf in leaves], [leaf.name for leaf in leaves if leaf.labels], optional=[*optional])
    wanted = wanted._replace(keeps_cells=for_a_rule)
    with reading_errors():
        found = reading.read_log(str(config.path), Options(**config.reading_keys()), wanted, known)
        with naming_file(reading.shown_name(str(config.path))):
            log = _as_log(found, embeds=embeds and config.reading > 1)
            if terms is None and found.spaces and not (config.features or as_table):
                terms = Terms.of_dataset(*found.spaces, log.columns.names)
            return in_terms_of(log, terms, found.spaces) if terms else _with_masks_by_label(log)


def _as_log(found: reading.Log, *, embeds: bool) -> Log:
    rows, schema = _repeated(found.rows), found.schema
    labels = [each.labels for each in rows.features.values()]
    embedded = [name for name, each in rows.features.items() if embeds and len(each.labels or ()) > MOST_ONE_HOT]
    columns = Columns(list(rows.features), labels, rows.actions, embedded, schema.defaults)
    features = [Feature(*each[:3], len(each.labels or ()), name in embedded) for name, each in rows.features.items()]
    same = "action", "reward", "terminated", "first", "goes_on", "probability", "masks", "subject"
    dataset = Dataset(
        *(columns.observations, {"n": len(rows.actions), "start": 0}, features),
        **{name: getattr(rows, name) for name in same},
        step=rows.step if schema.horizon else None,
        columns=columns,
    )
    counts = np.bincount(rows.action, minlength=len(rows.actions))
    return Log(dataset, columns, schema, found.returns, counts, rows.step, rows.notes, rows.doubts, rows.cells)


def _repeated(rows: Transitions) -> Transitions:
    """Each row as often as its count says."""
    if rows.count is None:
        return rows
    total = int(rows.count.sum())
    require_memory(0, _BYTES_PER_CELL * total * (len(rows.features) + 4), f"a log whose counts sum to {total:,}")
    return rows.take(np.repeat(np.arange(len(rows)), rows.count.astype(np.intp)))


def _with_masks_by_label(log: Log) -> Log:
    """Entry i of a mask is for the action i, and the log may lack some of those."""
    masks, labels = log.dataset.masks, log.columns.actions
    if masks is None:
        return log
    if not all(type(label) is int and 0 <= label < masks.shape[2] for label in labels):
        raise ModelError(f"with {masks.shape[2]:,} columns of masks, the actions must be numbers from 0 to below that.")
    columns = replace(log.columns, actions=list(range(masks.shape[2])))
    return in_terms_of(log, Terms("the log", columns.observations, {"n": masks.shape[2], "start": 0}, columns))
