"""Showing how a log was read."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from tdlab.console.screen import Screen

if TYPE_CHECKING:
    from tdlab.data.log import Log


def show_log(screen: Screen, name: str, log: "Log", more: Mapping[str, str] | None = None) -> None:
    from tdlab.data.summary import column_table, describe_log  # tabular, which a run without a log needn't wait for

    screen.line(f"The log {name}", "bold")
    screen.table(column_table(log), flush_left=range(4))
    screen.line("")
    screen.rows({**describe_log(log), **(more or {})})
