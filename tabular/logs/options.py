"""What the reader is told: the user's keys, and what the log is wanted for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

ROLES = ("action", "reward", "episode", "step", "terminated", "truncated", "probability", "subject")
READING = 2


@dataclass(frozen=True)
class Options:
    """The `data.*` keys that say how to read a log. Each of `ROLES` names a column, and None leaves it to a guess."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None  # point or comma
    action: str | None = None
    reward: str | None = None
    episode: str | None = None
    step: str | None = None
    terminated: str | None = None
    truncated: str | None = None
    probability: str | None = None
    subject: str | None = None
    features: Sequence[str] | None = None
    categories: Sequence[str] = ()
    ignore: Sequence[str] = ()
    single_step: bool | None = None
    last_row: str = "truncated"
    time_limit: bool = False
    reading: int = READING


class Wanted(NamedTuple):
    """The features of an environment or a policy, and which of them it takes as categories.

    A finite model takes every feature as a name, and refuses a row that lacks a value. Keys that are `optional` count
    only as far as the log has the columns that they name.
    """

    features: Sequence[str] = ()
    categories: Sequence[str] = ()
    is_finite: bool = False
    optional: Sequence[str] = ()
    keeps_cells: bool = False  # as the user has them, for their own rule
