"""What a column's heading suggests, how a key may shorten it, and how a message quotes it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tabular.arrays.columns import column_name, plain_name
from tabular.logs.options import ROLES

MASK = "action_mask"
NEXT = re.compile(r"next(.+)|(.+)(?:next|'|′)")
TIME = re.compile(r"time|timestamp|date|datetime")
INDEX_LEVEL = re.compile(r"__index_level_(\d+)__")  # as pandas stores an index without a name
_UNIT = re.compile(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\])$")
_ROLE_OF = {"done": "terminated", **{role: role for role in ROLES if role != "subject"}}
_PROBABILITY = re.compile(r"(action|behaviou?r|logging)?(probability|prob)s?|propensity(score)?|pscore")
_LOGARITHM = re.compile(r"(action|behaviou?r|logging|old)?log(p|pi|probs?|probability|propensity|pscore)")
_ID = re.compile(r"(?i:(.*[\s_.-])?(id|uuid|index|idx))|.*[a-z](Id|ID)|\(column \d+\)|Unnamed: \d+|__index_level_\d+__")
_PERSON = re.compile(
    r"(customer|client|user|member|subscriber|account|patient|subject|participant|student|player|household|visitor)"
    r"(id|uuid|name|no\.?|nr\.?|number|key|code)?"
)
_MOST_LISTED = 20

_as_argument: ContextVar[Callable[[Any], str]] = ContextVar("as_argument", default=repr)


def bare_name(heading: str) -> str:
    """The plain name without a unit in brackets: that of `Profit (€)` is `profit`."""
    return plain_name(_UNIT.sub("", heading.strip()))


def headings_like(name: str, headings: Iterable[str]) -> list[str]:
    """Those that match it best: exactly, or but for case and separators, or but for a unit."""
    given, plain = list(headings), plain_name(name)
    return (
        [each for each in given if each == name]
        or [each for each in given if plain_name(each) == plain]
        or [each for each in given if bare_name(each) == plain]
    )


def role_of(heading: str) -> str | None:
    """The role that a heading stands for, unless a key names another column for it."""
    plain = plain_name(heading)
    if _PROBABILITY.fullmatch(plain):
        return "probability"
    return "step" if TIME.fullmatch(plain) else None if plain == "p" else _ROLE_OF.get(column_name(heading))


def is_log_probability(heading: str) -> bool:
    return bool(_LOGARITHM.fullmatch(plain_name(heading)))


def is_id(heading: str) -> bool:
    return bool(_ID.fullmatch(heading))


def is_person(heading: str) -> bool:
    return bool(_PERSON.fullmatch(plain_name(heading)))


def numbered(name: str, count: int) -> list[str]:
    """An array with several entries in a row is as many columns."""
    return [name] if count == 1 else [f"{name}_{place}" for place in range(count)]


@contextmanager
def spelling_keys(as_argument: Callable[[Any], str]) -> Iterator[None]:
    """Meanwhile, `override` writes a value as that function does, since a command line has quotes of its own."""
    token = _as_argument.set(as_argument)
    try:
        yield
    finally:
        _as_argument.reset(token)


def override(key: str, value: str | list[str]) -> str:
    """`data.KEY=VALUE`, ready to paste into a shell."""
    text = f"data.{key}={_as_argument.get()(value)}"
    return '"' + re.sub(r'(["`]|\$(?=[\w{(]))', r"\\\1", text) + '"' if "'" in text else text


def listed(names: Sequence[Any], *, width: int = 60) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(str(name)[:width] for name in names[:_MOST_LISTED]) + more
