"""Errors that the user sees as a sentence, with no traceback."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

NO_GRID = "agent=dqn needs no table: it takes vectors and images as they are."


class TdlabError(Exception):
    """Something that the user can put right. The message names the cause and the fix."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence with the nearest of `known` and a space before it, or nothing if none is near."""
    by_lowercase = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lowercase, n=1)
    return f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""


def needs_extra(what: str, extra: str) -> TdlabError:
    return TdlabError(f'{what} needs the {extra} extra. In the tdlab checkout, run: pip install ".[{extra}]"')


def in_words(error: BaseException) -> str:
    """The type and message of an error from other code, whose type may be all that it says."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def with_key(error: Exception, prefix: str, keys: Iterable[str]) -> str:
    """A library's message, with the argument that it begins with written as its config key."""
    message = re.sub(r"(?<![\w./])grid\.(?=(bins|low|high|actions)\b)", "env.grid.", str(error))
    begins_with_key = message.startswith(tuple(key + end for key in keys for end in " ."))
    return prefix + message if begins_with_key else message


@contextmanager
def library_errors(prefix: str = "", keys: Iterable[str] = (), instead: str = NO_GRID) -> Iterator[None]:
    """Tell what `tabular` refuses in the config's terms, and where a method doesn't suit, what would work `instead`."""
    import tabular

    try:
        yield
    except tabular.ModelError as error:
        other = f" {instead}" if isinstance(error, tabular.SpaceError) else ""
        raise TdlabError(with_key(error, prefix, keys) + other) from error
