"""Reading a log, in whichever format it has."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import dqn
from tabular.arrays.columns import plain_name
from tabular.errors import ModelError
from tabular.files.formats import naming_file, require_file
from tdlab.config.schema import DataConfig
from tdlab.data.dates import read_dates
from tdlab.data.formats.arrays import read_npz
from tdlab.data.formats.minari import minari_folder, read_minari
from tdlab.data.formats.parquet import read_parquet
from tdlab.data.formats.text import read_text
from tdlab.data.from_python import ARRAYS_FILE, TABLE_FILE
from tdlab.data.headings import bare_name, headings_like
from tdlab.data.matching import Terms, in_terms_of
from tdlab.data.roles import ROLES, Roles, assign_roles, role_of
from tdlab.data.table import Table
from tdlab.data.transitions import Log, as_transitions
from tdlab.errors import TdlabError

TEXT_SUFFIXES, PARQUET_SUFFIXES = (".csv", ".tsv", ".txt"), (".parquet", ".pq")


def read_log(
    config: DataConfig, terms: Terms | None = None, *, optional: Collection[str] = (), as_table: bool = False
) -> Log:
    """Without `terms`, the log's own columns and labels are the observations and the actions.

    A Minari dataset keeps its spaces, unless it is read `as_table`.
    The `optional` keys of `config` count only as far as the log has the columns that they name.
    """
    try:
        leaves = terms.leaves if terms else []
        categories = [leaf.name for leaf in leaves if leaf.labels]
        path = Path(str(config.path)).expanduser()
        shown = path.name if path.name in (ARRAYS_FILE, TABLE_FILE) else str(config.path)  # their folder is temporary
        with naming_file(shown), np.errstate(invalid="ignore"):  # an infinite value is refused in words
            table = _read_table(path, config, categories)
            config = _without_absent_columns(config, optional, table)
            is_kept = _label_test(config, [*(config.features or ()), *(leaf.name for leaf in leaves)])
            read_dates(table, [name for name in table.columns if not is_kept(name)])
            roles = assign_roles(table, config, [leaf.name for leaf in leaves])
            log = as_transitions(table, roles, config, categories)
            log.notes["left out"] = "; ".join(f"{name[:60]} ({why})" for name, why in roles.left_out.items())
            log.notes["columns"] = _other_headings(roles)
            if "probability" in roles.single:
                log.notes["probabilities"] = f"from {roles.single['probability']}"
            if not roles.are_paired:
                log.notes.setdefault("order", "as in the file" if "step" not in roles.single else "")
                log.notes["next values"] = "from the next row of the same episode"
            if terms is None and table.spaces and not (config.features or as_table):
                terms = Terms("the dataset", *table.spaces)
            return in_terms_of(log, terms) if terms else _with_masks_by_label(log)
    except (ModelError, dqn.SettingError) as error:
        raise TdlabError(str(error)) from error


def _other_headings(roles: Roles) -> str:
    headings = {"action": roles.action[0]} if len(roles.action) == 1 else {}
    headings |= {role: roles.single[role] for role in ROLES if role in roles.single and role != "probability"}
    return ", ".join(f"{name[:60]} as {role}" for role, name in headings.items() if plain_name(name) != role)


def _read_table(path: Path, config: DataConfig, categories: list[str]) -> Table:
    folder, suffix = None if path.is_file() else minari_folder(path), path.suffix.lower()
    if folder:
        return read_minari(folder)
    if path.is_dir():
        raise ModelError("this folder is not a Minari dataset, which has data/metadata.json. Give the path of a file.")
    require_file(path)
    if suffix == ".npz":
        return read_npz(path)
    if suffix in PARQUET_SUFFIXES:
        return read_parquet(path)
    if suffix not in TEXT_SUFFIXES:
        raise ModelError("a log's name must end in .csv, .tsv, .txt, .parquet or .npz. Save a workbook as CSV.")
    required = [config.action or "action", config.reward or "reward"]
    return read_text(path, config.encoding, required, _label_test(config, categories))


def _label_test(config: DataConfig, categories: list[str]) -> Callable[[str], bool]:
    """Whether a heading is that of a column whose cells are names, even if they look like numbers or dates."""
    stems = [plain_name(str(name)) for name in (*config.categories, *categories, config.action, config.episode) if name]
    labelled = {each for stem in stems for each in (stem, f"next{stem}", f"{stem}next")}

    def is_label(heading: str) -> bool:
        is_usual = role_of(heading) in ("action", "episode", "terminated", "truncated") and len(heading) > 2
        return is_usual or plain_name(heading) in labelled or bare_name(heading) in {*labelled, "action"}

    return is_label


def _without_absent_columns(config: DataConfig, keys: Collection[str], table: Table) -> DataConfig:
    changes: dict[str, Any] = {}
    for key in set(keys) & {*ROLES, "features", "categories", "ignore"}:
        value = getattr(config, key)
        if isinstance(value, list):
            changes[key] = [name for name in value if headings_like(name, table.columns)]
        elif value and not headings_like(value, table.columns):
            changes[key] = None
    return replace(config, **changes)


def _with_masks_by_label(log: Log) -> Log:
    """Entry i of a mask is for the action i, and the log may lack some of those."""
    masks, labels = log.dataset.masks, log.columns.actions
    if masks is None:
        return log
    if not all(type(label) is int and 0 <= label < masks.shape[2] for label in labels):
        raise ModelError(f"with {masks.shape[2]:,} columns of masks, the actions must be numbers from 0 to below that.")
    columns = replace(log.columns, actions=list(range(masks.shape[2])))
    return in_terms_of(log, Terms("the log", columns.observations, {"n": masks.shape[2], "start": 0}, columns))
