"""What was understood of a log, in words."""

import re
from itertools import groupby
from typing import Any

import numpy as np

from tabular.logs.headings import listed
from tdlab.data.figures import figure
from tdlab.data.log import Log

_MOST_LABELS, _MOST_ALIKE, _MOST_COLUMNS = 6, 8, 60


def column_table(log: Log) -> list[list[str]]:
    """With a header. A long stretch of columns that are read alike is one row."""
    rows = [["column", "role", "type", "why"]]

    def alike(column: dict[str, str]) -> list[str]:
        return [re.sub(r"^next .*", "next value", column["role"]), column["type"], column["why"]]

    for reading, columns in groupby(log.schema.columns(), alike):
        names = [column["name"][:40] for column in columns]
        shown = names if len(names) <= _MOST_ALIKE else [f"{names[0]} to {names[-1]} ({len(names):,})"]
        rows += [[name, *reading] for name in shown]
    more = [[f"and {len(rows) - _MOST_COLUMNS:,} more, which tdlab inspect --json lists"]]
    return rows if len(rows) <= _MOST_COLUMNS else rows[:_MOST_COLUMNS] + more


def describe_log(log: Log) -> dict[str, str]:
    dataset, columns, returns = log.dataset, log.columns, log.returns
    features = [
        name
        if labels is None
        else f"{name} ({listed(labels) if len(labels) <= _MOST_LABELS else f'{len(labels):,} categories'})"
        for name, labels in zip(columns.names, columns.categories, strict=True)
    ]
    counts = zip(columns.actions, log.action_counts.tolist(), strict=True)
    terminated = int(dataset.terminated.sum())
    lines = {
        "transitions": f"{len(dataset):,}",
        "features": listed(features, width=200),
        "actions": listed(
            [f"{label!s:.60}: {count:,} ({count / len(dataset):.1%})" for label, count in counts], width=200
        ),
        "episodes": f"{len(returns):,}, of which {terminated:,} terminated",
        "their returns": f"mean {figure(returns.mean())}, from {figure(returns.min())} to {figure(returns.max())}",
    }
    if terminated < len(returns):
        lines["episodes"] += f" and {len(returns) - terminated:,} were cut off"
    if dataset.subject is not None:
        lines["subjects"] = f"{len(np.unique(dataset.subject)):,}, by {log.schema.roles.single['subject']}"
    if log.schema.decimal == "comma":
        lines["numbers"] = "with a decimal comma"
    if log.unseen:
        lines["never seen"] = "; ".join(f"{count:,} rows have a new {name}" for name, count in log.unseen.items())
    return lines | log.notes


def log_as_json(log: Log) -> dict[str, Any]:
    """As `tdlab inspect --json` prints it."""
    columns, terminated = log.columns, int(log.dataset.terminated.sum())
    return {
        "format": 1,
        "columns": log.schema.columns(),
        "features": columns.names,
        "categories": {name: labels for name, labels in zip(columns.names, columns.categories, strict=True) if labels},
        "actions": columns.actions,
        "action_counts": log.action_counts.tolist(),
        "transitions": len(log.dataset),
        "episodes": len(log.returns),
        "terminated": terminated,
        "cut_off": max(len(log.returns) - terminated, 0),
        "mean_return": float(log.returns.mean()),
        "notes": log.notes,
    }
