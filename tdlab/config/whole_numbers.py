"""Accepting a whole number however it is written, as in `steps=3e3`.

OmegaConf refuses a float for an `int` key while Hydra composes the config, and has no hook for converting one. Widening
its conversion is the only way to cover the command line, YAML files, lists and sweeps alike.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import Any

from omegaconf import IntegerNode

_MOST_DIGITS = 100
_CONVERT = IntegerNode._validate_and_convert_impl


def as_whole(value: Any) -> Any:
    """An int for a float or a text that stands for one, also within a list. Any other value stays as it is."""
    if isinstance(value, list):
        return [as_whole(each) for each in value]
    if isinstance(value, float | str):
        with suppress(ArithmeticError):
            number = Decimal(str(value))  # int(1e23) is not 10**23
            if number.is_finite() and number.adjusted() < _MOST_DIGITS and number == number.to_integral_value():
                return int(number)
    return value


def _convert_whole(self: IntegerNode, value: Any) -> int:
    return _CONVERT(self, as_whole(value))


def accept_whole_numbers() -> None:
    """Call this before a config is composed, in every process that composes one."""
    IntegerNode._validate_and_convert_impl = _convert_whole  # type: ignore[method-assign]


@contextmanager
def accepting_whole_numbers() -> Iterator[None]:
    """The same for one block, in a process whose own configs must stay as strict as they were."""
    before = IntegerNode._validate_and_convert_impl
    accept_whole_numbers()
    try:
        yield
    finally:
        IntegerNode._validate_and_convert_impl = before  # type: ignore[method-assign]
