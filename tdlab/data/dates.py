"""Dates and times of day as spreadsheets write them. ISO 8601 is read sooner, by each format's reader."""

import re
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import plain_name
from tdlab.data.formats.labels import is_missing
from tdlab.data.table import Column, Table, Unreadable

DAY = 86_400e6  # microseconds
_FORMS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%y-%m-%d", "%Y-%m", "%Y/%m", "%m/%Y"),
    *(mark.join((*order, year)) for mark in "./-" for order in (("%d", "%m"), ("%m", "%d")) for year in ("%Y", "%y")),
    *(
        form.format(month, year)
        for form in ("%d {} {}", "{} %d {}", "{} {}")
        for month in ("%b", "%B")
        for year in ("%Y", "%y")
    ),
)
_CLOCK = re.compile(r"(?:^|,? +|T)(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)?$", re.IGNORECASE)
_VERSION = re.compile(r"(\d\.\d+|\d+\.\d)\.\d\d")
_SAMPLE = 50
_LEAST_SERIAL = 10_000  # a spreadsheet's count of days, 20240131 and Unix time are all above it
_FIX = "Write dates as 2024-01-31"


def read_dates(table: Table, names: Collection[str]) -> None:
    """Turn those of these columns that hold dates into times."""
    for name in names:
        column = table.columns[name]
        if column.is_time:
            continue
        if column.labels is not None:
            table.columns[name] = _as_times(name, column) or column
        elif plain_name(name) in ("date", "datetime") and np.fmin.reduce(column.values) > _LEAST_SERIAL:
            # Only their order matters, so any such number may pass for a count of days.
            table.columns[name] = column._replace(values=column.values.astype(float) * DAY, is_time=True)


def is_time_of_day(column: Column) -> bool:
    return column.is_time and bool(0 <= np.fmin.reduce(column.values) <= np.fmax.reduce(column.values) < DAY)


def _as_times(name: str, column: Column) -> Column | None:
    """None unless most of its texts are dates. Of the forms that they may have, the one that fits the most counts."""
    texts = ["" if is_missing(str(label)) else str(label) for label in column.labels or ()]
    sample = [text for text in texts[:: max(len(texts) // _SAMPLE, 1)] if text]
    if 2 * sum(bool(re.search(r"\d\d", text)) for text in sample) <= len(sample):
        return None
    parsers: list[Callable[[str], float]] = [
        _iso,
        *(partial(_with_clock, cache(partial(_day, form))) for form in _FORMS),
    ]
    parsers = [parse for parse in parsers if 2 * np.isfinite(list(map(parse, sample))).sum() > len(sample)]
    if not parsers:
        return None
    readings = [np.array([parse(text) if text else np.nan for text in texts]) for parse in parsers]
    times = max(readings, key=lambda each: np.isfinite(each).sum())
    wrong = np.isnan(times) & np.array([bool(text) for text in texts])
    problem = f"is no date like the others. {_FIX}"
    if not wrong.any():
        wrong, problem = _ambiguous(times, readings), f"may have the day or the month first. {_FIX}"

    def explain(row: int) -> str:
        return f"{name} is {texts[column.values[row]]!r:.100}, which {problem}."

    rows = np.flatnonzero(np.append(wrong, False)[column.values])
    unreadable = Unreadable(rows, explain) if len(rows) else None
    return Column(np.append(times, np.nan)[column.values], is_time=True, unreadable=unreadable)


def _ambiguous(times: NDArray[np.float64], readings: list[NDArray[np.float64]]) -> NDArray[np.bool_]:
    """The texts that another form reads otherwise, if that form fits as well and puts them in another order."""
    for other in readings:
        fits = np.array_equal(np.isnan(other), np.isnan(times))
        if fits and not np.array_equal(np.argsort(other, kind="stable"), np.argsort(times, kind="stable")):
            return np.asarray(np.abs(other - times) > 0)
    return np.zeros(len(times), bool)


def _iso(text: str) -> float:
    try:
        return _microseconds(datetime.fromisoformat(text)) if text[4:5] == "-" else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _with_clock(day: Callable[[str], float], text: str) -> float:
    clock = _CLOCK.search(text)
    if not clock:
        return day(text)
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + (12 if clock[4].lower() == "pm" else 0)
    seconds = 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
    return (day(text[: clock.start()]) if clock.start() else 0) + 1e6 * seconds if hour < 24 else np.nan


def _day(form: str, text: str) -> float:
    if _VERSION.fullmatch(text):
        return np.nan
    try:
        return _microseconds(datetime.strptime(re.sub(r"[-,. ]+", " ", text) if " " in form else text, form))
    except ValueError:
        return np.nan


def _microseconds(time: datetime) -> float:
    return 1e6 * time.replace(tzinfo=time.tzinfo or UTC).timestamp()
