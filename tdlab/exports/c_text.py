"""Writing C99 that is C++ too. A user's text gets into it only as a string literal, or in a comment as plain words."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from tdlab.exports.program import Program, Value
from tdlab.exports.python_text import number_lines

_TYPES = {"float32": "float", "float64": "double", "int32": "int32_t"}
_COUNTED = {"tree_inputs", "sum_of_leaves"}  # they are also told the length of their first constant


def string(text: str) -> str:
    """All but plain characters are octal escapes of UTF-8, so there is no trigraph and nothing ends the literal."""
    encoded = text.encode(errors="replace")
    return (
        '"'
        + "".join(chr(each) if 32 <= each < 127 and each not in b'"\\?' else f"\\{each:03o}" for each in encoded)
        + '"'
    )


def in_comment(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9 _.,:=+()%-]", "_", text)[:80]


def texts(name: str, values: Sequence[str]) -> str:
    """One block of characters, and where each text begins in it. It holds no pointer, so it stays read-only."""
    starts = np.cumsum([0, *(len(each.encode(errors="replace")) + 1 for each in values)], dtype=np.int32)[:-1]
    lines = "\n".join(f"    {string(each + chr(0))}" for each in values)
    return f"static const char {name}[] =\n{lines};\n{array(f'{name}_AT', starts)}"


def array(name: str, values: NDArray) -> str:
    lines = number_lines(values if values.size else np.zeros(1, values.dtype), ", ")
    text = ",\n    ".join(lines)
    if values.dtype == np.float32:  # so that no compiler warns of a conversion
        text = re.sub(r"(?<![\w.+-])(-?\d+)(?=,|$)", r"\1.0", text)
        text = re.sub(r"(\d)(?=,|$)", r"\1f", text).replace("nan", "NAN").replace("inf", "INFINITY")
    body = text if len(lines) == 1 else f"\n    {text}\n"
    return f"static const {_TYPES[values.dtype.name]} {name}[{max(values.size, 1)}] = {{{body}}};"


@cache
def _blocks() -> dict[str, str]:
    blocks = files(__package__).joinpath("steps.c").read_text(encoding="ascii").strip().split("\n\n")[1:]
    return {re.findall(r"^(?:static \w+ |} )(\w+)", block, re.MULTILINE)[0]: block for block in blocks}


def steps_for(code: str) -> str:
    """Those that the code calls, directly or not. Each stands before any that calls it."""
    needed: list[str] = []
    for name, block in reversed(_blocks().items()):
        if name == "matrix" or any(re.search(rf"\b{name}\(", text) for text in (code, *needed)):
            needed.append(block)
    return "\n\n".join(reversed(needed))


def statements(program: Program) -> tuple[list[str], int]:
    """The program's steps, and the floats that they need on the stack. A value's room is reused after its last use."""
    steps, *results = program.traced
    last_use = {each.name: at for at, step in enumerate(steps) for each in step.arguments if isinstance(each, Value)}
    last_use |= {each.name: len(steps) for each in results if each}
    sizes, holders, lines = list[int](), list[str](), []
    for at, (result, function, arguments) in enumerate(steps):
        free = [room for room, name in enumerate(holders) if last_use.get(name, 0) < at]
        size = max(result.example.size, 1)
        room = min(free, key=lambda room: abs(sizes[room] - size), default=len(sizes))
        sizes[room : room + 1], holders[room : room + 1] = [max([size, *sizes[room : room + 1]])], [result.name]
        given = [_argument(program, each) for each in arguments]
        given += [str(len(program.constants[arguments[1]]))] if function in _COUNTED else []
        name = "tanh_of" if function == "tanh" else function
        lines.append(f"const matrix {result.name} = {name}(room{room}, {', '.join(given)});")
    return [*(f"float room{room}[{size}] = {{0}};" for room, size in enumerate(sizes)), *lines], sum(sizes)


def _argument(program: Program, given: object) -> str:
    if isinstance(given, Value):
        return given.name
    if not isinstance(given, str):
        return f"{given!r}f" if isinstance(given, float) else str(given)
    constant = program.constants[given]
    if constant.dtype != np.float32:
        return given
    return f"view({given}, {len(constant) if constant.ndim > 1 else 1}, {constant.shape[-1]})"
