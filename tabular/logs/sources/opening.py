"""Which reader a path takes."""

from collections.abc import Callable
from pathlib import Path

from tabular.errors import ModelError
from tabular.files.formats import require_file
from tabular.logs.options import Options
from tabular.logs.sources.arrays import read_npz
from tabular.logs.sources.minari import minari_folder, read_minari
from tabular.logs.sources.parquet import PARQUET_SUFFIXES, read_parquet, read_parquet_folder
from tabular.logs.sources.source import Source
from tabular.logs.sources.text import read_text
from tabular.logs.sources.workbook import WORKBOOK_SUFFIXES, read_workbook

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def open_source(path: Path, options: Options, is_name: Callable[[str], bool], *, any_suffix: bool = False) -> Source:
    """Digits stay text under a heading that `is_name`. With `any_suffix`, a file of no known kind is text."""
    suffix, required = path.suffix.lower(), [options.action or "action", options.reward or "reward"]
    if options.sheet is not None and suffix not in WORKBOOK_SUFFIXES:
        raise ModelError("data.sheet is for a workbook. Leave it out.")
    folder = None if path.is_file() else minari_folder(path)
    if folder:
        return read_minari(folder)
    if path.is_dir():
        return read_parquet_folder(path)
    require_file(path)
    if suffix == ".npz":
        return read_npz(path)
    if suffix in PARQUET_SUFFIXES:
        return read_parquet(path)
    if suffix in WORKBOOK_SUFFIXES:
        return read_workbook(path, options.sheet, required)
    if suffix not in TEXT_SUFFIXES and not any_suffix:
        raise ModelError("a log's name must end in .csv, .tsv, .txt, .parquet, .xlsx or .npz.")
    return read_text(path, options.encoding, required, is_name)
