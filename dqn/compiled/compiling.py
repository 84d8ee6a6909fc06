"""Compiling a user's function with bounds checks, and saying in plain words why one does not compile."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from types import CellType, FunctionType
from typing import Any

import numba
from numba import types
from numba.extending import is_jitted

from dqn.errors import SettingError

_ARGUMENTS = {
    "reset": ("state", "rng", "parameters"),
    "step": ("state", "action", "rng", "parameters"),
    "action_mask": ("state", "parameters"),
}
_ARITHMETIC = "error_model", "fastmath"  # the options of a decorator that change results
_NUMBERS = types.Integer, types.Float, types.Boolean
_FORMS = "a tuple of numbers, an array or one number"
_GLOBAL_GENERATORS = re.compile(r"numba_get_(np|py)_random_state")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_PREAMBLES = ("Failed in ", "During: ")


@cache
def compiled(role: str, function: Callable[..., Any], *kinds: Any) -> Any:
    """The `reset`, `step` or `action_mask` for arguments of these Numba types. What it returns has a usable type."""
    plain, usage = getattr(function, "py_func", function), f"{role}({', '.join(_ARGUMENTS[role])})"
    if not isinstance(plain, FunctionType):
        raise SettingError(f"A compiled environment needs a function {usage}, not {function!r:.200}.")
    if len(inspect.signature(plain).parameters) != len(kinds):
        raise SettingError(f"The environment's {role} is called as {usage}, but takes {inspect.signature(plain)}.")
    try:
        checked = _with_bounds_checks(function, {})
        checked.compile(kinds)
    except Exception as error:  # Numba raises many kinds, and some are not its own
        raise SettingError(f"Numba can't compile the environment's {role}. {_cause(error)}") from None
    _check_result(role, checked.nopython_signatures[0].return_type)
    if _GLOBAL_GENERATORS.search(checked.inspect_llvm(kinds)):
        raise SettingError(
            f"The environment's {role} draws from np.random or random, which no seed reaches in compiled code. Draw"
            " from the rng that reset and step are given."
        )
    return checked


def _with_bounds_checks(given: Any, done: dict[Any, Any]) -> Any:
    """A Numba function of its own. Numba doesn't pass the checks on to those that it calls, so they get one too."""
    function = getattr(given, "py_func", given)
    if function not in done:
        options = {key: value for key, value in getattr(given, "targetoptions", {}).items() if key in _ARITHMETIC}
        names, cells = dict(function.__globals__), [CellType(each.cell_contents) for each in function.__closure__ or ()]
        copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, tuple(cells))
        done[function] = numba.njit(boundscheck=True, **options)(copy)
        for name in _names_in(function.__code__):
            if is_jitted(names.get(name)):
                names[name] = _with_bounds_checks(names[name], done)
        for cell in cells:
            if is_jitted(cell.cell_contents):
                cell.cell_contents = _with_bounds_checks(cell.cell_contents, done)
    return done[function]


def _names_in(code: Any) -> list[str]:
    return [*code.co_names, *(name for inner in code.co_consts if inspect.iscode(inner) for name in _names_in(inner))]


def _cause(error: Exception) -> str:
    """The gist of Numba's message, and the line of the user's file that it names first."""
    text = _COLOURS.sub("", str(error))
    lines = [
        line.lstrip(" >").rstrip() for line in text.splitlines() if line.strip() and not line.startswith(_PREAMBLES)
    ]
    gist = " ".join(lines[:2] if lines and lines[0].endswith(":") else lines[:1]) or type(error).__name__
    if "Cannot determine Numba type of <class 'function'>" in gist:
        gist += ". Put @numba.njit on each function that it calls"
    place = re.search(r'File "(.+)", line (\d+)', text)
    return (f"{place[1]}, line {place[2]}: " if place else "") + f"{gist.rstrip('.'):.400}."


def _check_result(role: str, kind: Any) -> None:
    if role != "step":
        is_usable, wanted = _holds_numbers(kind), _FORMS
    else:
        parts = list(kind) if isinstance(kind, types.BaseTuple) else []
        is_usable = len(parts) == 3 and _holds_numbers(parts[0]) and all(isinstance(p, _NUMBERS) for p in parts[1:])
        wanted = f"(observation, reward, terminated), where the observation is {_FORMS}"
    if not is_usable:
        raise SettingError(f"The environment's {role} must return {wanted}, but it returns {kind}.")


def _holds_numbers(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return len(kind) > 0 and all(isinstance(each, _NUMBERS) for each in kind)
    return isinstance(kind.dtype if isinstance(kind, types.Array | types.List) else kind, _NUMBERS)
