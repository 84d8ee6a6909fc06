"""A sheet of a workbook, through Calamine. A formula counts as the value that the spreadsheet stored for it."""

import datetime
import importlib.util
import re
import zipfile
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tabular.arrays.columns import column_name, plain_name, warn_about_file
from tabular.errors import AmbiguousInputWarning, ModelError, did_you_mean
from tabular.files.delimited import MAX_TITLE_LINES
from tabular.logs.headings import bare_name, listed, override
from tabular.logs.sources.source import Source, as_headings, check_headings
from tabular.memory import require_memory

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_BYTES_PER_CELL = 100  # at the peak, as Python's objects
_FAR_CELL, _ROW = re.compile(rb' r="([A-Z]{2,3})\d'), re.compile(rb' r="[A-Z]+(\d{1,9})"')
_NO_VALUE = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_KINDS = {float: "number", int: "number", datetime.date: "time", datetime.datetime: "time"}

Rows = list[list[Any]]


def read_workbook(path: Path, sheet: str | None, required: Collection[str]) -> Source:
    if not importlib.util.find_spec("python_calamine"):
        raise ModelError('a workbook needs the excel extra. In the tdlab checkout, run: pip install ".[excel]"')
    from python_calamine import CalamineWorkbook

    try:
        _look_over(path)
        with CalamineWorkbook.from_path(path) as book:
            merges = path.suffix.lower() != ".ods"
            sheets = {
                name: book.get_sheet_by_name(name, load_merged_cells=merges) for name in _sheet_names(book, sheet)
            }
            name, header = _choose(sheets, required)
            rows = _filled_rows(sheets[name])
    except (ModelError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic of Calamine's is no Exception
        raise ModelError(f"this is not a workbook, or it is damaged or has a password: {error}") from None
    headings = [_as_text(cell) or "" for cell in rows[header]]
    lines = [at for at in range(header + 1, len(rows)) if any(cell != "" for cell in rows[at])]
    lines = [at for at in lines if rows[at] != rows[header]]
    if not lines:
        raise ModelError(f"there are no transitions under the header of the sheet {name!r}.")
    cells = zip(*(rows[at] for at in lines), strict=True)
    columns = zip(headings, as_headings(headings), map(_as_array, cells), strict=True)
    kept = [(own, array) for heading, own, array in columns if heading or array.null_count < len(array)]
    names, arrays = map(list, zip(*kept, strict=True))
    check_headings(names, f"row {header + 1}: ")
    return Source(pa.table(arrays, names), np.array(lines) + 1, "row {}", delimiter="\t")


def _look_over(path: Path) -> None:
    """Calamine makes room for every cell up to the farthest one, so that must be known first."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        require_memory(0, 3 * sum(entry.file_size for entry in archive.infolist()), "this workbook")
        for entry in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name)):
            try:
                text = archive.read(entry)
            except (zipfile.BadZipFile, zlib.error):
                continue  # it matters only if this sheet is read
            last = max(map(int, _ROW.findall(text, max(text.rfind(b"<c "), 0))), default=1)
            width = max(map(_column_number, set(_FAR_CELL.findall(text))), default=26)
            require_memory(0, _BYTES_PER_CELL * last * width, f"a sheet of {last:,} rows and {width:,} columns")
            if _NO_VALUE.search(text):
                warn_about_file(
                    "some formulas have no stored value, so they count as blank. Open the workbook in a spreadsheet,"
                    " and save it.",
                    AmbiguousInputWarning,
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _sheet_names(book: Any, sheet: str | None) -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        return [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    names = [each.name for each in sheets]
    found = [name for name in names if name == sheet] or [n for n in names if plain_name(n) == plain_name(sheet)]
    if not found:
        raise ModelError(f"it has no sheet {sheet!r}.{did_you_mean(sheet, names)} Its sheets are {listed(names)}.")
    return found[:1]


def _choose(sheets: dict[str, Any], required: Collection[str]) -> tuple[str, int]:
    """The sheet, and its header's row. That is the one with the most of the columns `required`, and then of words."""
    wanted, best = [plain_name(name) for name in required], {}

    def score(row: Sequence[Any]) -> tuple[int, int]:
        words = [cell for cell in row if isinstance(cell, str) and cell]
        named = {column_name(form, wanted) for word in words for form in (word, bare_name(word))}
        return len(named.intersection(wanted)), len(set(words))

    for name, sheet in sheets.items():
        scores = list(map(score, sheet.to_python(skip_empty_area=False, nrows=MAX_TITLE_LINES + 1)))
        if scores and max(scores)[1]:
            best[name] = max(scores)[0], scores.index(max(scores))
    if not best:
        raise ModelError("it is empty, or has no header.")
    fitting = [name for name in best if best[name][0] == max(best.values())[0]]
    if len(fitting) > 1:
        raise ModelError(
            f"which of the sheets {listed(fitting)} is the log? Say so, as in {override('sheet', fitting[0])}."
        )
    return fitting[0], best[fitting[0]][1]


def _filled_rows(sheet: Any) -> Rows:
    """Cells that are merged down a column, as a customer's name may be, all have its value."""
    from python_calamine import CalamineError

    rows: Rows = sheet.to_python(skip_empty_area=False)
    try:
        merged = sheet.merged_cell_ranges or []
    except CalamineError:  # not every format has them
        merged = []
    for (top, left), (bottom, _) in merged:
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _as_array(cells: Sequence[Any]) -> Any:
    """Of one type, or else as text."""
    values = [None if cell == "" else cell for cell in cells]
    kinds = {_KINDS.get(kind, kind) for kind in set(map(type, values))} - {type(None)}
    if kinds == {"number"}:
        return pa.array([None if cell is None else float(cell) for cell in values], pa.float64())
    if kinds == {"time"}:
        return pa.array(np.array(values, "M8[us]"))
    return pa.array(values) if len(kinds) == 1 else pa.array(list(map(_as_text, values)), pa.string())


def _as_text(cell: Any) -> str | None:
    if isinstance(cell, float):  # a fourth decimal shows that the point is no mark of thousands
        return str(int(cell)) if cell.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    return None if cell is None else str(cell)
