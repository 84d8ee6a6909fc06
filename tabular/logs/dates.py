"""Dates and times of day as ISO 8601 and spreadsheets write them."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache, partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from tabular.arrays.columns import plain_name
from tabular.logs.arrow_types import typed_column
from tabular.logs.column import Column, Unreadable
from tabular.logs.texts import NO_NUMBER, Texts, is_missing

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
_DATED = re.compile(
    r"\d:\d\d|\d[-/. ]+\d+[-/. ]+\d|^\d{4}[-/]\d\d?$|^\d\d?/\d{4}$|[^\W\d]{3}[-,. ]+\d\d?\b|[^\W\d]{3}[-,. ]+\d{4}"
)
_VERSION = re.compile(r"(\d\.\d+|\d+\.\d)\.\d\d")
_SAMPLE = 50
_LEAST_SERIAL = 10_000  # a spreadsheet's count of days, 20240131 and Unix time are all above it
_FIX = "Write dates as 2024-01-31"


def as_serial_dates(name: str, column: Column) -> Column:
    """Only their order matters, so any large number under a date's heading may pass for a count of days."""
    if (
        column.kind == "number"
        and plain_name(name) in ("date", "datetime")
        and np.fmin.reduce(column.values) > _LEAST_SERIAL
    ):
        return column._replace(values=column.values.astype(float) * DAY, is_time=True)
    return column


def is_time_of_day(column: Column) -> bool:
    return column.is_time and bool(0 <= np.fmin.reduce(column.values) <= np.fmax.reduce(column.values) < DAY)


def as_dates(name: str, column: Texts) -> Column | None:
    """None unless most of its texts are dates. Of the forms that they may have, the one that fits the most counts."""
    spread = column.distinct[:: max(len(column.distinct) // _SAMPLE, 1)].to_pylist()
    sample = [text for text in spread if not is_missing(text)]
    if 2 * sum(bool(_DATED.search(text)) for text in sample) <= len(sample):
        return None
    for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")) if re.match(r"\d{4}-\d\d-\d\d", sample[0]) else ():
        with suppress(pa.ArrowException):
            found = typed_column(compute.if_else(column.among(NO_NUMBER), None, column.distinct).cast(kind))
            exact = None if found.exact is None else column.by_row(found.exact, 0)
            return Column(column.by_row(found.values, np.nan), is_time=True, exact=exact)
    parsers: list[Callable[[str], float]] = [
        _iso,
        *(partial(_with_clock, cache(partial(_day, form))) for form in _FORMS),
    ]
    parsers = [parse for parse in parsers if 2 * np.isfinite(list(map(parse, sample))).sum() > len(sample)]
    if not parsers:
        return None
    texts = ["" if is_missing(text) else text for text in column.distinct.to_pylist()]
    readings = [np.array([parse(text) if text else np.nan for text in texts]) for parse in parsers]
    times = max(readings, key=lambda each: np.isfinite(each).sum())
    wrong = np.isnan(times) & np.array([bool(text) for text in texts])
    problem = f"is no date like the others. {_FIX}"
    if not wrong.any():
        wrong, problem = _ambiguous(times, readings), f"may have the day or the month first. {_FIX}"

    def explain(row: int) -> str:
        return f"{name} is {texts[column.codes[row]]!r:.100}, which {problem}."

    rows = np.flatnonzero(column.by_row(wrong, False))
    unreadable = Unreadable(rows, explain) if len(rows) else None
    return Column(column.by_row(times, np.nan), is_time=True, unreadable=unreadable)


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
