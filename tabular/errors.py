"""What the library raises and warns of."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from numbers import Integral, Real


class ModelError(ValueError):
    """A model, file, policy or setting that can't be used. The message names the place, the cause and the fix."""


class UnboundedError(ModelError):
    """Without discounting, the value of some state is not finite."""


class SpaceError(ModelError):
    """The method doesn't suit the environment, where another may."""


class DivergedError(ModelError):
    """Fitted values grew beyond any return that the rewards allow."""


class NotConvergedWarning(UserWarning):
    """A planner stopped before it had proved its tolerance."""


def whole(name: str, value: object, least: int, most: int = 10**15) -> int:
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    limit = f"from {least:,} to {most:,}" if most < 10**15 else f"of at least {least:,}"
    raise ModelError(f"{name} must be a whole number {limit}, not {value!r}.")


def between(name: str, value: object, least: float, most: float) -> float:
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
    if value in (choices := list(choices)):
        return str(value)
    raise ModelError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{nearest(value, choices)}")


def nearest(word: object, known: Iterable[object]) -> str:
    """A sentence that suggests the nearest of `known`, with a space before it, or nothing."""
    names = [name for name in islice(known, 10_000) if isinstance(name, str)]
    return "".join(f" Did you mean {name!r}?" for name in get_close_matches(str(word), names, n=1))
