"""Dataclasses that remember which of their fields were given, so that a default can be told from a request."""

from dataclasses import fields
from typing import Any, Self


class NamedFields:
    """A base for dataclasses whose fields all have defaults. It adds nothing to `vars`, `asdict` or `==`."""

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
