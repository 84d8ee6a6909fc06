"""`tdlab report`."""

import argparse
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from tdlab.console.screen import Screen
from tdlab.console.words import counted
from tdlab.errors import TdlabError, did_you_mean
from tdlab.report.across import Across, Scale
from tdlab.report.column_plots import column_pictures
from tdlab.report.curves import STEPS_TO, add_scores, measure_named
from tdlab.report.groups import Task, sort_runs
from tdlab.report.page import page, run_rows, section
from tdlab.report.plots import importance_picture, leading, task_pictures
from tdlab.report.ranking import Ranking
from tdlab.report.runs import Found, find_runs
from tdlab.report.style import COLOURS, Picture, looks_of
from tdlab.report.tables import aggregate_rows, ranked_rows, write_aggregates, write_summary
from tdlab.report.typeset import as_latex, as_markdown, table_of
from tdlab.runs.target import writing

PAGE, SUMMARY, AGGREGATES = "report.html", "summary.csv", "aggregate.csv"
_MOST_PICTURED = 12  # tasks, and searches
_MOST_PRINTED = 20  # rows of a table, and tables
_OWN_PICTURE = r"report_(curves|scores|improvement|importance|aggregate|aggregate_curve|profiles|grid)(_[0-9]+)?"


def run(arguments: argparse.Namespace) -> None:
    found, out, formats = find_runs(arguments.folders), arguments.out or arguments.folders[0], arguments.format
    tasks, scales, thresholds = _as_asked(found, arguments)
    notes = [add_scores(task, thresholds) for task in tasks]
    rankings = list(map(Ranking, tasks))
    renamed = dict[str, str](arguments.label)
    _relabel(tasks, renamed)
    across = Across(rankings, {renamed.get(title, title): scale for title, scale in scales.items()})
    labels = [entry.group.label for ranking in rankings for entry in leading(ranking)]
    looks = looks_of(labels + [each.label for each in across.aggregates[: len(COLOURS)]])
    statuses = Counter(run.status for run in found.runs)
    by_status = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    lead = f"{counted(len(found.runs), 'run')}: {by_status}."
    screen, sections, files = Screen(None), [], dict[str, bytes]()

    def add(title: str, notes: list[str], rows: list[list[str]], pictures: list[Picture], number: int = 0) -> None:
        sections.append(section(title, notes, rows, pictures))
        for picture in pictures:
            stem = f"report_{picture.name}" + f"_{number + 1}" * bool(number)
            files.update({f"{stem}.{kind}": content for kind, content in picture.files.items()})
        if number < _MOST_PRINTED:
            _print(screen, title, notes, rows)

    screen.line(lead)
    for number, ranking in enumerate(rankings):
        measure, pictured = ranking.task.measure, number < _MOST_PICTURED
        title = f"{ranking.task.title}, by {measure.name}" + " (lower is better)" * (not measure.maximize)
        notes[number] += ranking.notes() + [f"Only the first {_MOST_PICTURED} environments have pictures."] * (
            not pictured
        )
        add(
            title,
            notes[number],
            ranked_rows(ranking),
            task_pictures(ranking, looks, formats) if pictured else [],
            number,
        )
    is_across = bool(formats or scales) or (len(across.scaled) > 1 and bool(across.aggregates))
    if is_across:
        title = f"Across {counted(len(across.scaled), 'environment')}, by normalized score"
        add(
            title,
            across.notes(),
            aggregate_rows(across),
            column_pictures(rankings, across, looks, arguments.width, formats),
        )
    for number, search in enumerate(found.searches):
        rows = [[f"{share:.0%}", key] for key, share in search.importance.items()]
        few = [] if rows else ["There are too few trials, or too alike, to say which keys mattered."]
        pictures = [importance_picture(search, formats)] if rows and number < _MOST_PICTURED else []
        add(f"What mattered in the search {search.folder}", few, rows and [["share", "key"], *rows], pictures, number)
    others = [run for run in found.runs if run.status != "finished"]
    if others:
        others.sort(key=lambda run: run.status == "pruned")
        add("Runs that are not in the scores", [], run_rows(others), [])

    texts = {PAGE: page(f"Report on {', '.join(map(str, arguments.folders))}"[:200], lead, sections)}
    if formats:
        table = table_of(rankings, across)
        texts |= {"summary.tex": as_latex(table), "summary.md": as_markdown(table)}
    files |= {name: text.encode(errors="replace") for name, text in texts.items()}
    _write(out, files, rankings, across if is_across else None)
    screen.line("")
    tables = [SUMMARY, *[AGGREGATES] * is_across, *list(texts)[1:]]
    written = {"page": str(out / PAGE), "table" + "s" * is_across: ", ".join([str(out / SUMMARY), *tables[1:]])}
    screen.section("Wrote", written | {"pictures": " and .".join([str(out / "report_*.png"), *formats])})


def _as_asked(found: Found, arguments: argparse.Namespace) -> tuple[list[Task], dict[str, Scale], dict[str, float]]:
    """The tasks, and the scales and thresholds by their titles."""
    thresholds = dict[str, float](arguments.threshold)
    name = arguments.metric or (STEPS_TO.name if thresholds else None)
    if thresholds and name != STEPS_TO.name:
        raise TdlabError(f"--threshold is for --metric {STEPS_TO.name}. Leave one of them out.")
    if arguments.lower_is_better and not name:
        raise TdlabError("--lower-is-better is for a logged scalar. Name one, as in --metric train/loss.")
    measure = measure_named(name, found.runs, lower_is_better=arguments.lower_is_better) if name else None
    tasks, scales = sort_runs(found.runs, measure, found.swept), {}
    titles = [task.title for task in tasks]
    for title, *ends in arguments.scale:
        with suppress(ValueError):
            scales[title] = Scale(float(ends[0]), float(ends[1]))
        if title not in scales or not 0 < abs(scales[title].one - scales[title].zero) < math.inf:
            raise TdlabError(f"--scale {title} needs two different numbers, the scores that count as 0 and as 1.")
    _require_among(titles, [*scales, *filter(None, thresholds)], "environment")
    labels = [group.label for task in tasks for group in task.groups]
    _require_among(titles + labels, [old for old, _ in arguments.label], "group or environment")
    return tasks, scales, thresholds


def _require_among(known: Sequence[str], given: Sequence[str], kind: str) -> None:
    for name in given:
        if name not in known:
            some = ", ".join(map(repr, list(dict.fromkeys(known))[:_MOST_PRINTED]))
            raise TdlabError(f"The report has no {kind} {name!r}.{did_you_mean(name, known)} It has {some}.")


def _relabel(tasks: Sequence[Task], labels: Mapping[str, str]) -> None:
    for task in tasks:
        task.title, before = labels.get(task.title, task.title), len({group.label for group in task.groups})
        for group in task.groups:
            group.label = labels.get(group.label, group.label)
        if len({group.label for group in task.groups}) < before:
            raise TdlabError(f"--label would give two groups of {task.title} the same name. Give each its own.")


def _print(screen: Screen, title: str, notes: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    screen.line("")
    screen.line(title, "bold")
    shown = rows[: _MOST_PRINTED + 1]
    if shown:
        screen.table(shown, range(len(shown[0])))
    if len(rows) > len(shown):
        screen.line(f"  and {len(rows) - len(shown):,} more, in {PAGE}")
    for line in notes:
        screen.line(f"  {line}")


def _write(out: Path, files: dict[str, bytes], rankings: Sequence[Ranking], across: Across | None) -> None:
    kinds = {Path(name).suffix for name in files} | {".png"}
    try:
        out.mkdir(parents=True, exist_ok=True)
        for path in out.iterdir():
            if re.fullmatch(_OWN_PICTURE, path.stem) and path.suffix in kinds and path.name not in files:
                path.unlink()  # of an earlier report
    except OSError as error:
        raise TdlabError(f"Can't write to {out}: {error.strerror}. Choose another place with --out.") from error
    for name, content in files.items():
        with writing(out / name) as draft:
            draft.write_bytes(content)
    with writing(out / SUMMARY) as draft:
        write_summary(draft, rankings)
    if across:
        with writing(out / AGGREGATES) as draft:
            write_aggregates(draft, across)
