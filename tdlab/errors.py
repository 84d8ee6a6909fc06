"""Errors that are told in a sentence, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class TdlabError(Exception):
    """Something that the user can put right. The message names the cause and the fix."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence with the nearest of `known` and a space before it, or nothing if none is near."""
    by_lowercase = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lowercase, n=1)
    return f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""


def in_words(error: BaseException) -> str:
    """For an error from code that isn't ours, whose type may be all that it says."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def with_key(error: Exception, prefix: str, keys: Iterable[str]) -> str:
    """A library's message about one of its arguments, which is called by its config key."""
    return prefix * any(str(error).startswith(f"{key} ") for key in keys) + str(error)
