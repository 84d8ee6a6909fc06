"""A page as one file, with no script and nothing to fetch."""

import base64
from collections.abc import Sequence
from html import escape

from tdlab.report.runs import Run
from tdlab.report.style import Picture

_OPEN_ROWS = 25  # of a table; the rest fold away
_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2024; background: #fff }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { overflow-wrap: anywhere; font-size: 1.6rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d9d9e0 }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25rem .6rem; text-align: left; white-space: nowrap; vertical-align: top }
td:last-child { white-space: normal; width: 100%; min-width: 14rem; overflow-wrap: anywhere }
tr:nth-child(even) { background: #f4f5f7 }
pre { background: #f4f5f7; padding: .8rem; overflow-x: auto; font-size: 13px }
figure { margin: 1.5rem 0 }
img { max-width: 100% }
img[alt^=aggregate], img[alt=profiles], img[alt=grid] { zoom: .55 }
figcaption, summary, .quiet { color: #60646c }
</style>
"""
METHOD = (
    "A group is the runs that differ only by seed. IQM is the mean of its final scores without the lowest and the"
    " highest quarter. Intervals are 95% percentile bootstrap ones over seeds, widened below ten seeds, with no"
    " correction for comparing many groups."
)


def section(title: str, notes: Sequence[str], rows: Sequence[Sequence[str]], pictures: Sequence[Picture]) -> str:
    parts = [f"<h2>{escape(title)}</h2>", *(f"<p>{escape(note)}</p>" for note in notes)]
    if rows:
        parts.append(_table(rows[0], rows[1 : _OPEN_ROWS + 1]))
    rest = rows[_OPEN_ROWS + 1 :]
    if rest:
        parts.append(f"<details><summary>{len(rest):,} more</summary>{_table(rows[0], rest)}</details>")
    for picture in pictures:
        png = base64.b64encode(picture.files["png"]).decode()
        image = f'<img alt="{picture.name}" src="data:image/png;base64,{png}">'
        parts.append(f"<figure>{image}<figcaption>{escape(picture.caption)}</figcaption></figure>")
    return "\n".join(parts)


def run_rows(runs: Sequence[Run]) -> list[list[str]]:
    return [["status", "run", "why"], *([run.status, str(run.path), run.note] for run in runs)]


def page(title: str, lead: str, sections: Sequence[str], method: str = METHOD) -> str:
    top = [f"<title>{escape(title)}</title></head><body>", f"<h1>{escape(title)}</h1>", f"<p>{escape(lead)}</p>"]
    return "\n".join([_HEAD, *top, f'<p class="quiet">{method}</p>' * bool(method), *sections, "</body></html>\n"])


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [_row("th", header), *(_row("td", row) for row in rows)]
    return '<div class="table"><table>' + "\n".join(lines) + "</table></div>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
