"""Writing a Python file that needs only NumPy. A user's text gets into it only as a string literal."""

import ast
import inspect
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.networks import operations
from dqn.spaces.columns import label_key
from tdlab.errors import TdlabError
from tdlab.exports import steps
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Inputs, Part

_IMPORTS = {
    "math": "import math",
    "reduce": "from functools import reduce",
    "Mapping": "from collections.abc import Mapping",
    "Iterator": "from collections.abc import Iterator",
    "Sequence": "from collections.abc import Sequence",
    "Real": "from numbers import Real",
    "Any": "from typing import Any",
}
_WIDTH = 116


def literal(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"np.array({literal(value.tolist())}, {value.dtype.name!r})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(each)}" for key, each in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
    if isinstance(value, list | range):
        return f"[{', '.join(map(literal, value))}]"
    plain = value.item() if isinstance(value, np.generic) else value
    if type(plain) not in (str, int, float, bool, type(None)):
        raise TdlabError(f"The name {value!r:.100} is no text, number or tuple, so it can't be written as source code.")
    return f"float('{plain}')" if isinstance(plain, float) and not math.isfinite(plain) else repr(plain)


def assignment(name: str, value: Any) -> str:
    """A long list or dict goes over several lines."""
    text = literal(value)
    if len(name) + len(text) <= _WIDTH or not isinstance(value, list | dict):
        return f"{name} = {text}"
    items = [literal({key: value[key]})[1:-1] for key in value] if isinstance(value, dict) else map(literal, value)
    lines = [""]
    for item in items:
        lines += [""] * (len(lines[-1]) + len(item) + 2 > _WIDTH and bool(lines[-1]))
        lines[-1] += f"{item}, "
    return "\n".join([f"{name} = {text[0]}", *(f"    {line.rstrip()}" for line in lines), text[-1]])


def number_lines(array: NDArray, separator: str = " ") -> list[str]:
    """Each in the fewest digits that give it back."""
    texts = [each.removesuffix(".0") for each in array.ravel().astype(str).tolist()]
    step = _WIDTH // (max(map(len, texts), default=1) + len(separator))
    return [separator.join(texts[first : first + step]) for first in range(0, len(texts), step)]


def array_assignment(name: str, array: NDArray) -> str:
    lines, start = number_lines(array), f"{name} = array({array.dtype.name!r}, {array.shape}, "
    if len(lines) < 2:
        return f'{start}"{"".join(lines)}")'
    return "\n".join([f'{start}"""', *lines, '""")'])


def indexed(whole: str, path: Sequence[Any]) -> str:
    return whole + "".join(f"[{literal(key)}]" for key in path)


def part_reader(part: Part) -> str:
    """An expression for its numbers in `observation`."""
    found = indexed("observation", part.path)
    if part.form == "sequence":
        return f"table([{indexed('item', part.within)} for item in {found}], {len(part.values)})"
    found = indexed(found, part.within)
    found = f"np.transpose({found})" if part.form == "transposed" else found
    return f"{'table' if part.form else 'numbers'}({found}, {len(part.values)})"


def listed(items: Sequence[str]) -> str:
    """As the argument of a statement in a function."""
    return (
        f"[{', '.join(items)}]" if len(items) < 2 else "[\n" + "".join(f"        {each},\n" for each in items) + "    ]"
    )


def flat_reader(inputs: Inputs) -> tuple[str, dict[str, Any]]:
    """An expression for the features of an `observation` that is no set, and the constants that it needs."""
    if inputs.columns:
        positions = [
            each and {label_key(label): at for at, label in enumerate(each)} for each in inputs.columns.categories
        ]
        constants = {"CATEGORIES": positions, "DEFAULTS": inputs.columns.defaults}
        return "read_row(observation, FEATURES, CATEGORIES, DEFAULTS)", constants
    if inputs.states:
        return "read_state(observation, STATES)", {"STATES": {name: at for at, name in enumerate(inputs.states)}}
    parts = list(map(part_reader, inputs.parts))
    return parts[0] if len(parts) == 1 else f"np.concatenate({listed(parts)})", {}


def action_constants(actions: Actions) -> dict[str, Any]:
    """Those that `legal_actions` and `decoding` name."""
    entries = {"AXES": actions.described["axes"], "ACTION_FORM": actions.form} if "axes" in actions.described else {}
    return {"ACTIONS": actions.labels or actions.names, **entries}


def legal_actions(actions: Actions) -> str:
    """An expression for the flags that `mask` stands for."""
    mask = "in_order(mask, ACTION_FORM)" if "parts" in actions.described else "mask"
    sizes = f", {actions.sizes}" * (len(actions.sizes) > 1 and not actions.is_factored)
    return f"legal_actions({mask}, {actions.count}{sizes})"


def decoding(actions: Actions) -> list[str]:
    """The last lines of a function, which return the action of a `choice`."""
    if actions.labels:
        is_array = isinstance(actions.labels[0], list)
        return ["    return np.array(ACTIONS[choice[0]])" if is_array else "    return ACTIONS[choice[0]]"]
    if "axes" not in actions.described:
        return [f"    return choice[0] + {actions.described['start']}".removesuffix(" + 0")]
    by_entry, combined = f"np.subtract(choice, {actions.bounds[:-1]})", f"np.unravel_index(choice[0], {actions.sizes})"
    return [
        f"    places = {by_entry if actions.is_factored else combined}",
        "    return assembled(ACTION_FORM, (axis[place] for axis, place in zip(AXES, places)))",
    ]


def module(
    docstring: str, constants: Mapping[str, Any], functions: Sequence[str], arrays: Mapping[str, NDArray]
) -> str:
    """With a copy of each step that the `functions` call, and the `arrays` at its end."""
    known = {name: each for source in (operations, steps) for name, each in vars(source).items()}
    texts, names = [*functions], set[str]()
    texts += [inspect.getsource(steps.array)] * bool(arrays)
    for text in texts:  # which grows
        nodes = list(ast.walk(ast.parse(text)))
        own = {each.arg for each in nodes if isinstance(each, ast.arg)}
        own |= {each.id for each in nodes if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
        for name in (each.id for each in nodes if isinstance(each, ast.Name) and each.id not in own):
            if name not in names and inspect.isfunction(known.get(name)):
                texts.append(inspect.getsource(known[name]))
            names.add(name)
    imports = sorted({_IMPORTS[name] for name in names if name in _IMPORTS}, key=lambda line: (line[0] == "f", line))
    constants = {**constants, **({"FLAGS": steps.FLAGS} if "FLAGS" in names else {})}  # type: ignore[attr-defined]
    head = ['"""' + textwrap.dedent(docstring).strip() + '\n"""', "\n".join(imports)]
    head += ["import numpy as np" * ("np" in names), "\n".join(assignment(*each) for each in constants.items())]
    tail = "\n".join(array_assignment(*each) for each in arrays.items())
    return "\n\n\n".join(filter(None, ["\n\n".join(filter(None, head)), *map(str.strip, texts), tail])) + "\n"
