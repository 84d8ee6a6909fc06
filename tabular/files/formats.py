"""Choosing a format by a file's name, and naming the file in every error."""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tabular.arrays.columns import current_file
from tabular.arrays.sensor import Sensor
from tabular.arrays.tables import Tables
from tabular.errors import ModelError, did_you_mean
from tabular.files.cassandra.reader import SUFFIXES, read_cassandra, read_mdp
from tabular.files.decoding import read_text
from tabular.files.delimited import find_header
from tabular.files.npz import read_npz, write_npz
from tabular.files.objective_table import has_objectives, tables_by_objective
from tabular.files.structured import read_json, read_yaml, write_structured
from tabular.files.text_map import read_map
from tabular.files.transition_table import COLUMNS, read_csv, write_csv


class SeveralRewardsError(ModelError):
    """The file is a model with several objectives."""


def _read_table_or_map(text: str) -> Tables:
    """Spreadsheets save tab-separated text as .txt too."""
    return read_csv(text) if find_header(text, COLUMNS) else read_map(text)


_READERS = {
    ".csv": read_csv,
    ".tsv": read_csv,
    ".yaml": read_yaml,
    ".yml": read_yaml,
    ".json": read_json,
    ".map": read_map,
    ".txt": _read_table_or_map,
} | dict.fromkeys(SUFFIXES, read_mdp)
_TABLES = (".csv", ".tsv", ".txt")
_WRITTEN = (".npz", ".json", ".yaml", ".yml", ".csv", ".tsv")


@contextmanager
def naming_file(given: str | os.PathLike[str]) -> Iterator[Path]:
    """Put the file's name before each error and warning."""
    token = current_file.set(str(given))
    try:
        yield Path(given).expanduser()
    except ModelError as error:
        joint = ", " if str(error).startswith(("line ", "row ", "transition ")) else ": "
        error.args = (f"{given}{joint}{error}",)
        raise error from None
    except OSError as error:
        raise ModelError(f"{given}: {error.strerror or error}.") from error
    finally:
        current_file.reset(token)


def require_file(path: Path) -> None:
    if not path.exists():
        beside = (each.name for each in path.parent.glob("*"))
        raise ModelError(f"there is no such file.{did_you_mean(path.name, beside)}")
    if not path.is_file():
        raise ModelError("this is not a plain file. Give the path of one.")


def read_model(given: str | os.PathLike[str], encoding: str | None) -> Tables:
    with naming_file(given) as path:
        require_file(path)
        suffix = path.suffix.lower()
        if suffix == ".npz":
            return read_npz(path)
        if suffix not in _READERS:
            raise ModelError(f"a model's name must end in {', '.join(_READERS)} or .npz. Save a workbook as CSV.")
        text = read_text(path, encoding)
        if suffix in _TABLES and has_objectives(text):
            raise SeveralRewardsError("it has several reward columns. Use MOMDP.load.")
        return _READERS[suffix](text)


def read_partly_observed(given: str | os.PathLike[str], encoding: str | None) -> tuple[Tables, Sensor | None]:
    with naming_file(given) as path:
        require_file(path)
        return read_cassandra(read_text(path, encoding))


def read_objectives(given: str | os.PathLike[str], encoding: str | None) -> dict[str, Tables]:
    with naming_file(given) as path:
        require_file(path)
        if path.suffix.lower() not in _TABLES:
            raise ModelError("several objectives are read from a table, whose name ends in .csv or .tsv.")
        return tables_by_objective(read_text(path, encoding))


@contextmanager
def replacing_file(given: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file to write, which then replaces `given` atomically."""
    with naming_file(given) as path:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.draft")
        draft.unlink(missing_ok=True)  # it may be a link to another file
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def writing_csv(given: str | os.PathLike[str], header: Iterable[str]) -> Iterator[Any]:
    with replacing_file(given) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        yield writer


def write_model(tables: Tables, given: str | os.PathLike[str]) -> None:
    suffix = Path(given).suffix.lower()
    if suffix not in _WRITTEN:
        raise ModelError(f"{given}: a model can be saved as {', '.join(_WRITTEN)}.")
    with (
        replacing_file(given) as draft,
        draft.open("wb") as raw,
        io.TextIOWrapper(raw, encoding="utf-8", newline="") as text,
    ):
        if suffix == ".npz":
            write_npz(tables, raw)
        elif suffix in (".csv", ".tsv"):
            write_csv(tables, text, "," if suffix == ".csv" else "\t")
        else:
            write_structured(tables, text, as_yaml=suffix != ".json")
