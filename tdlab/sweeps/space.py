"""A search's space: for each key a list of choices, or a range."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tdlab.config.overrides import as_argument
from tdlab.errors import TdlabError

_DIGITS = 3  # significant ones of a drawn number; more would only make a preset harder to read


@dataclass
class Choices:
    options: list[str]  # as they are typed on the command line

    def draw(self, trial: Any, key: str) -> str:
        return str(trial.suggest_categorical(key, self.options))

    def extremes(self) -> list[str]:
        return self.options


@dataclass
class Range:
    """A range of numbers, which are whole if both of its ends are."""

    low: float
    high: float
    log: bool

    def draw(self, trial: Any, key: str) -> str:
        if isinstance(self.low, int) and isinstance(self.high, int):
            return str(trial.suggest_int(key, self.low, self.high, log=self.log))
        number = trial.suggest_float(key, self.low, self.high, log=self.log)
        scale = abs(number) if self.log else self.high - self.low
        return repr(min(max(round(number, _DIGITS - 1 - math.floor(math.log10(scale))), self.low), self.high))

    def extremes(self) -> list[str]:
        whole = isinstance(self.low, int) and isinstance(self.high, int)
        return [repr(end if whole else float(end)) for end in (self.low, self.high)]


def read_space(node: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Choices | Range]]:
    """Keys may be nested or dotted. A null takes one out."""
    for name, value in node.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and not any(
            isinstance(value.get(end), int | float | str) for end in ("low", "high")
        ):
            yield from read_space(value, f"{key}.")
        elif isinstance(value, Mapping):
            yield key, _range(f"search.space.{key}", value)
        elif isinstance(value, list) and value:
            yield key, Choices(list(dict.fromkeys(map(as_argument, value))))
        elif value is not None:
            raise TdlabError(
                f"search.space.{key} must list choices, as [1, 3, 5], or be a range, as {{low: 0.1, high: 1.0}}, not"
                f" {value!r}."
            )


def _range(name: str, given: Mapping[str, Any]) -> Range:
    ends, log = [given.get("low"), given.get("high")], given.get("log", False)
    numbers = [end for end in ends if isinstance(end, int | float) and not isinstance(end, bool) and abs(end) < 1e18]
    if len(numbers) < 2 or not isinstance(log, bool) or set(given) - {"low", "high", "log"}:
        raise TdlabError(f"{name} needs the finite numbers low and high, and may have log: true. It has {dict(given)}.")
    low, high = numbers
    if low >= high:
        raise TdlabError(f"{name} is an empty range: low ({low:g}) must be below high ({high:g}).")
    if log and low <= 0:
        raise TdlabError(f"{name} has log: true, so low must be above 0.")
    return Range(low, high, log)
