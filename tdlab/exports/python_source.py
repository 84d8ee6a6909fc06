"""A program as policy.py."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from tdlab.exports.program import Program, Value, ranges_of
from tdlab.exports.python_text import (
    action_constants,
    decoding,
    flat_reader,
    legal_actions,
    listed,
    module,
    part_reader,
)

_ABOUT = """A policy that tdlab exported. It needs only NumPy.

`act` takes an observation as the environment or the log has it, and returns the best action that `mask` allows. It
raises ValueError for an observation that is not finite or not of its space, and for a mask that allows nothing.
"""
_MEMORY = """
The policy has memory. Begin each episode with `state = initial_state()`, and pass that to every call of `act`, which
changes it in place.
"""
_HORIZON = "\nThe policy has a finite horizon. Pass the number of steps taken so far as `step`.\n"
_LONGEST_EXPRESSION = 105


def python_source(program: Program, origin: Mapping[str, str]) -> str:
    constants: dict[str, Any] = {"ORIGIN": origin, "FEATURES": [each.name for each in program.inputs.features]}
    constants |= action_constants(program.actions)
    reader, needed = _reader(program)
    features, rows = program.places
    arrays = {"RANGES": ranges_of(program.features_at(features))}
    arrays |= {"ROW_RANGES": ranges_of(program.features_at(rows[0]))} if program.set else {}
    docstring = _ABOUT + _MEMORY * bool(program.state_size) + _HORIZON * bool(program.horizon)
    functions = [*_interface(program), _values(program, reader), _network(program)]
    return module(docstring, constants | needed, functions, arrays | program.used_constants)


def _extra(program: Program) -> str:
    """The argument that goes from `act` to the network."""
    return ", state" * bool(program.state_size) + ", step" * bool(program.horizon)


def _interface(program: Program) -> list[str]:
    actions, extra = program.actions, _extra(program)
    keywords = ", *, state" * bool(program.state_size) + ", *, step=0" * bool(program.horizon)
    found = f"    values, legal, core = values_of(observation, mask{extra})" if program.state_size else ""
    found = found or f"    values, legal = values_of(observation, mask{extra})"
    act = [f"def act(observation, mask=None{keywords}):", found]
    act.append(f"    choice = best(values, legal, {'[0, len(values)]' if program.chooses_rows else actions.bounds})")
    if program.state_size:
        act.append(f"    remember(state, choice, len(values), {program.set.layout.first if program.set else 0}, core)")
    functions = ["\n".join([*act, *decoding(actions)])]
    if program.state_size:
        functions.append(f"def initial_state():\n    return np.zeros({program.state_size}, np.float32)")
    if program.scale is not None:
        q = f"values * {program.scale!r} + {program.offset!r}".removesuffix(" + 0.0").removesuffix(" * 1.0")
        words = '    """The value of each action, or -inf if it is not legal."""'
        lines = [f"def q_values(observation, mask=None{keywords}):", words, found]
        functions.append("\n".join([*lines, f"    return np.where(legal, {q}, -np.inf)"]))
    return functions


def _reader(program: Program) -> tuple[str, dict[str, Any]]:
    if program.set is None:
        expression, constants = flat_reader(program.inputs)
        return f"    features = {expression}", constants
    context, tables = (listed([part_reader(program.inputs.parts[at]) for at in each]) for each in program.set[1:3])
    lines = [
        f"context = {context}",
        f"tables = {tables}",
        f"features, rows = split_set(context, tables, {program.set.extra})",
    ]
    return "\n".join(f"    {line}" for line in lines), {}


def _values(program: Program, reader: str) -> str:
    actions, lines, given = program.actions, [], "checked(features, RANGES)"
    if program.horizon:
        lines += [
            f"if step not in range({program.horizon}):",
            f'    raise ValueError("step must be from 0 to {program.horizon - 1}.")',
        ]
    if program.reads_mask:
        lines.append(f"mask = mask_in(observation, {actions.count}) if mask is None else mask")
    if program.set and program.chooses_rows:
        layout, room = program.set.layout, program.set.layout.capacity * program.inputs.has_sequence
        lines.append(f"legal, present = legal_rows(mask, len(rows), {room}, {layout.first}, {program.own_actions})")
        given += ", checked(rows[present], ROW_RANGES)"
        values = f"in_action_order(values.ravel(), present, len(legal), {layout.first})"
    else:
        lines.append(f"legal = {legal_actions(actions)}")
        given, values = given + ", checked(rows, ROW_RANGES)" * bool(program.set), "values.ravel()"
    core = ", core" * bool(program.state_size)
    lines += [f"values{core} = compute({given}{_extra(program)})", f"return {values}, legal{core}"]
    return "\n".join(
        [f"def values_of(observation, mask{_extra(program)}):", reader, *(f"    {each}" for each in lines)]
    )


def _network(program: Program) -> str:
    """A value that is used once goes into the expression that uses it, as long as that stays short."""
    steps, *results = program.traced
    uses = Counter(
        each.name for each in (*(a for step in steps for a in step.arguments), *results) if isinstance(each, Value)
    )
    lines, texts = list[str](), dict[str, str]()

    def keep(name: str) -> None:
        lines.append(f"    x{len(lines) + 1} = {texts[name]}")
        texts[name] = f"x{len(lines)}"

    for result, function, arguments in steps:
        while True:
            given = [texts.get(each.name, each.name) if isinstance(each, Value) else str(each) for each in arguments]
            texts[result.name] = f"{function}({', '.join(given)})"
            nested = [each.name for each in arguments if isinstance(each, Value) and "(" in texts.get(each.name, "")]
            if len(texts[result.name]) <= _LONGEST_EXPRESSION or not nested:
                break
            keep(nested[0])
        if uses[result.name] > 1 or function in ("relu", "standardize"):
            keep(result.name)
    returned = ", ".join(texts[each.name] for each in results if each)
    return "\n".join(
        [f"def compute(features{', rows' * bool(program.set)}{_extra(program)}):", *lines, f"    return {returned}"]
    )
