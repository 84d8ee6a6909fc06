"""The user's own functions: finding one by name, and naming one in a file."""

import pkgutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tabular.errors import ModelError, UntrustedCodeError

Function = Callable[..., Any]


def find_function(what: str, given: Any) -> Function:
    """Return `given` if it is a function, or import it if it is a name of the form `module:function`."""
    try:
        found = pkgutil.resolve_name(given) if isinstance(given, str) else given
    except (ImportError, AttributeError, ValueError) as error:
        fix = "Install its module, or run from the folder that holds it."
        raise ModelError(f"{what} is {given!r}, which can't be imported ({error}). {fix}") from None
    if not callable(found):
        raise ModelError(f"{what} must be a function, or module:function, not {given!r}.")
    return found  # type: ignore[no-any-return]


def stored_name(function: Function) -> str | None:
    """Return the name that imports a function, or None if it has none, as a lambda doesn't."""
    with suppress(ImportError, AttributeError, ValueError):
        name = f"{function.__module__}:{function.__qualname__}"
        if pkgutil.resolve_name(name) is function:
            return name
    return None


def stored_function(what: str, name: str | None, trust: bool) -> Function:
    if name is None:
        raise ModelError(f"it needs the user's own {what}, which has no name to import. Pass it to Lookahead.load")
    if not trust:
        raise UntrustedCodeError(f"it needs to import and run {name!r}. If you trust it, pass trust=True")
    return find_function(f"its {what}", name)
