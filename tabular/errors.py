"""The library's errors and warnings, and the checks of arguments that raise them."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from numbers import Integral, Real


class ModelError(ValueError):
    """A model, file, policy or setting that can't be used. The message names the place, the cause and the fix."""


class UnboundedError(ModelError):
    """Without discounting, the value of some state is not finite."""


class SpaceError(ModelError):
    """The method does not support this environment or its spaces, though another method may."""


class DivergedError(ModelError):
    """Fitted values grew beyond any return that the rewards allow."""


class MissingColumnError(ModelError):
    """A table lacks the required `column`, and no other heading resembles it."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


class UntrustedCodeError(ModelError):
    """Loading a policy would import the user's own code, and `trust=True` was not given."""


class WrapperError(ModelError):
    """The Gymnasium wrapper called `wrapper` may make the environment differ from its model."""

    def __init__(self, message: str, wrapper: str = "") -> None:
        super().__init__(message)
        self.wrapper = wrapper


class UnusedInputWarning(UserWarning):
    """A column, key or row of the input was left out. The message names it."""


class AmbiguousInputWarning(UserWarning):
    """The input can be read in more than one way. The message says how it was read, and how to choose."""


class NotConvergedWarning(UserWarning):
    """A planner stopped before it had proved its tolerance."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's own call into this library."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("tabular."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def whole_number(name: str, value: object, least: int, most: int = 10**15) -> int:
    """Return `value` as an int, if it is a whole number within the bounds. A float such as 3e3 counts as one."""
    if isinstance(value, Real) and not isinstance(value, Integral) and float(value).is_integer():
        value = int(float(value))
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    limit = f"from {least:,} to {most:,}" if most < 10**15 else f"of at least {least:,}"
    raise ModelError(f"{name} must be a whole number {limit}, not {value!r}.")


def number_between(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and not value < least and value <= most:
        return float(value)
    raise ModelError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}.")


def true_or_false(name: str, value: object) -> bool:
    if isinstance(value, bool):
        return value
    raise ModelError(f"{name} must be true or false, not {value!r}.")


def require_type(name: str, value: object, kind: type, fix: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"{name} must be of the class {kind.__name__}, not {type(value).__name__}. {fix}")


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if value in choices:
        return str(value)
    raise ModelError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{did_you_mean(value, choices)}")


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """Return a sentence that suggests the closest of `known`, with a space before it, or "" if none is close."""
    names = [name for name in islice(known, 10_000) if isinstance(name, str)]
    matches = get_close_matches(str(word), names, n=1)
    return f" Did you mean {matches[0]!r}?" if matches else ""
