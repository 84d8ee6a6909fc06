"""A column's heading, as a key may shorten it and as a message quotes it."""

import re
from collections.abc import Iterable

from tabular.arrays.columns import plain_name
from tdlab.config.overrides import as_argument

_UNIT = re.compile(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\])$")


def bare_name(heading: str) -> str:
    """The plain name without a unit in brackets: that of `Profit (€)` is `profit`."""
    return plain_name(_UNIT.sub("", heading.strip()))


def headings_like(name: str, headings: Iterable[str]) -> list[str]:
    """Those that match it best: exactly, or but for case and separators, or but for a unit."""
    given = list(headings)
    return (
        [each for each in given if each == name]
        or [each for each in given if plain_name(each) == plain_name(name)]
        or [each for each in given if bare_name(each) == plain_name(name)]
    )


def override(key: str, value: str | list[str]) -> str:
    """`data.KEY=VALUE`, ready to paste into a shell."""
    text = f"data.{key}={as_argument(value)}"
    return '"' + re.sub(r'(["`]|\$(?=[\w{(]))', r"\\\1", text) + '"' if "'" in text else text
