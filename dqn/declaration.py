"""Declaring a setting once: its type, default, limits and help, and its value in a run from before it.

>>> n_step: int = setting(10, "the most rewards in a TD target", at_most=100_000)

The checks, the config's schema, `--help`, the reference and the migration of stored runs are all made from that.
"""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import field, fields, is_dataclass
from enum import Enum
from numbers import Real
from types import NoneType, UnionType
from typing import Any, NamedTuple, Self, TypeVar, cast, get_args, get_origin

from dqn.errors import LARGEST_COUNT, SettingError, check_choice, check_count, check_flag, check_number

Value = TypeVar("Value")


class Earlier(Enum):
    THE_DEFAULT = "a run from before the setting behaves as with its default"
    NEVER_ABSENT = "every run has stored the setting"


class Declaration(NamedTuple):
    """A whole number is at least 1 and any other number at least 0, unless `at_least` says otherwise."""

    help: str
    at_least: float | None = None
    positive: bool = False
    at_most: float = math.inf
    choices: Sequence[str] = ()
    earlier: Any = Earlier.THE_DEFAULT
    since: int = 3
    type: Any = None
    default: Any = None

    @property
    def kind(self) -> Any:
        """The type of a value that isn't None, or of an entry of a list."""
        own = next(each for each in get_args(self.type) if each is not NoneType) if self.is_optional else self.type
        return get_args(own)[0] if get_origin(own) is list else own

    @property
    def is_optional(self) -> bool:
        return isinstance(self.type, UnionType)

    @property
    def limits(self) -> str:
        """In words."""
        if self.kind not in (int, float) or self.at_least == -math.inf:
            return ", ".join(self.choices)
        least = f"at least {int(self.kind is int) if self.at_least is None else self.at_least:,}"
        return ("above 0" if self.positive else least) + (
            f", at most {self.at_most:,}" if self.at_most < math.inf else ""
        )

    def check(self, name: str, value: Any) -> None:
        if value is None and self.is_optional:
            return
        if get_origin(self.type) is list:
            if isinstance(value, str) or not isinstance(value, Sequence):
                raise SettingError(f"{name} must be a list, such as [a,b], not {value!r}.")
            for place, entry in enumerate(value):
                self._replace(type=self.kind).check(
                    f"{name}[{place}]" if self.kind is int else f"Each of {name}", entry
                )
        elif self.choices:
            check_choice(name, value, self.choices)
        elif self.kind is bool:
            check_flag(name, value)
        elif self.kind is int:
            most = int(self.at_most) if self.at_most < math.inf else LARGEST_COUNT
            check_count(name, value, least=1 if self.at_least is None else int(self.at_least), most=most)
        elif self.kind is float and self.at_least != -math.inf:
            check_number(name, value, most=self.at_most, zero=not self.positive)
        elif self.kind is float and not (isinstance(value, Real) and abs(float(value)) < self.at_most):
            raise SettingError(f"{name} must be a finite number or null, not {value!r}.")


def setting(
    default: Value,
    help: str,
    *,
    at_least: float | None = None,
    positive: bool = False,
    at_most: float = math.inf,
    choices: Sequence[str] = (),
    earlier: Any = Earlier.THE_DEFAULT,
    since: int = 3,
) -> Value:
    """A dataclass's field. `help` may have {} for that of the group that holds it, whose `at_most` it also takes.

    `earlier` is the value with which a stored run that lacks the setting behaves as it did. So when you change a
    default, the old one goes there. It also holds for an agent's state of a format before `since`.
    """
    declared = {"declaration": Declaration(help, at_least, positive, at_most, choices, earlier, since)}
    if default is None or isinstance(default, int | float | str):
        return cast(Value, field(default=default, metadata=declared))
    return field(default_factory=lambda: deepcopy(default), metadata=declared)


def declarations(group: Any, prefix: str = "", within: Declaration | None = None) -> Iterator[tuple[str, Declaration]]:
    """The dotted key and declaration of each setting in a dataclass, whose present values count as the defaults."""
    for each in (each for each in fields(group) if "declaration" in each.metadata):
        own = each.metadata["declaration"]._replace(type=each.type, default=getattr(group, each.name))
        if within:
            own = own._replace(help=own.help.format(within.help), at_most=min(own.at_most, within.at_most))
            if isinstance(within.earlier, dict) and each.name in within.earlier:
                own = own._replace(earlier=within.earlier[each.name], since=within.since)
        if not is_dataclass(each.type):
            yield f"{prefix}{each.name}", own
        elif isinstance(own.default, cast(type, each.type)):
            yield from declarations(own.default, f"{prefix}{each.name}.", own)
        else:
            raise SettingError(f"{prefix}{each.name} must be a {each.type.__name__}, not {own.default!r}.")  # type: ignore[union-attr]


def check_settings(group: Any, prefix: str = "") -> None:
    """Raise `SettingError` for the first value that is out of its declared range."""
    for name, declared in declarations(group, prefix):
        declared.check(name, declared.default)


def earlier_values(defaults: Any, prefix: str = "") -> dict[str, Any]:
    """For each setting that a stored run may lack, the value that it then gets."""
    found = ((key, each) for key, each in declarations(defaults, prefix) if each.earlier is not Earlier.NEVER_ABSENT)
    return {key: each.default if each.earlier is Earlier.THE_DEFAULT else each.earlier for key, each in found}


class NamedFields:
    """A base for dataclasses that remember which fields were given, so that a default can be told from a request.

    It adds nothing to `vars`, `asdict` or `==`.
    """

    __slots__ = ("_named",)
    _named: frozenset[str]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        instance = super().__new__(cls)
        instance._named = frozenset([*_field_names(cls)[: len(args)], *kwargs])
        return instance

    def changed_fields(self) -> set[str]:
        """The fields that differ from their defaults."""
        default = type(self)()
        return {name for name in _field_names(type(self)) if repr(getattr(self, name)) != repr(getattr(default, name))}

    def named_fields(self) -> set[str]:
        """The fields that were given to the constructor or were changed since."""
        return self.changed_fields() | self._named


def _field_names(dataclass: Any) -> list[str]:
    return [each.name for each in fields(dataclass)]
