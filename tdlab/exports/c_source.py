"""A program as policy.c, with its header."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import MASK
from dqn.spaces.columns import label_key
from tdlab.errors import TdlabError
from tdlab.exports import c_text
from tdlab.exports.c_header import Interface
from tdlab.exports.program import Program, ranges_of

MOST_STACK_BYTES = 1_000_000


class CFiles(NamedTuple):
    source: str
    header: str
    stack_bytes: int


def c_source(interface: Interface, header_name: str, origin: Mapping[str, str]) -> CFiles:
    program, prefix = interface.program, interface.prefix
    arrays, (computing, floats) = program.used_constants, c_text.statements(program)
    lines = [*_legal(program, arrays), *_reading(program, arrays), *computing, *_choosing(program, arrays)]
    stack_bytes = 4 * (floats + sum(each.size for each in program.places)) + 5 * program.actions.count
    if stack_bytes > MOST_STACK_BYTES:
        raise TdlabError(
            f"In C, a decision of this policy would take {stack_bytes:,} bytes of stack, and the limit is"
            f" {MOST_STACK_BYTES:,}. Export it as .py or .onnx."
        )
    functions = [_function(interface.decide, lines)]
    if interface.act:
        usual = ["observation", "mask", *interface.usual_arguments, "NULL", *["NULL"] * (program.scale is not None)]
        functions.append(_function(interface.act, [f"return {prefix}_decide({', '.join(usual)});"]))
    if program.state_size:
        functions.append(
            _function(interface.reset, [f"for (int i = 0; i < {program.state_size}; i++) memory->at[i] = 0;"])
        )
    names = {"FEATURE_NAMES": [each.name for each in program.inputs.features], "ACTION_NAMES": program.actions.names}
    for signature, (name, values) in zip(interface.naming, names.items(), strict=True):
        found = f"return number >= 0 && number < {len(values)} ? {name} + {name}_AT[number] : NULL;"
        functions.append(_function(signature, [found]))
    if interface.category:
        key = str if program.inputs.states else label_key
        labels = [list(map(key, each.labels or ())) for each in program.inputs.features]
        names["LABELS"] = [label for each in labels for label in each]
        arrays["FIRST_LABEL"] = np.cumsum([0, *map(len, labels)], dtype=np.int32)
        search = [
            f"if (!label || feature < 0 || feature >= {len(labels)}) return -1;",
            "for (int32_t i = FIRST_LABEL[feature]; i < FIRST_LABEL[feature + 1]; i++)",
            "    if (is_same_text(label, LABELS + LABELS_AT[i])) return (int)(i - FIRST_LABEL[feature]);",
            "return -1;",
        ]
        functions.append(_function(interface.category, search))
    code = "\n\n".join(functions)
    blocks = [
        f'/* A policy that tdlab exported. Its header says how to call it. */\n#include "{header_name}"',
        "#include <float.h>\n#include <math.h>\n#include <stddef.h>\n#include <stdint.h>",
        "\n".join(
            [*(c_text.texts(*each) for each in names.items()), *(c_text.array(*each) for each in arrays.items())]
        ),
        c_text.steps_for(code),
        code,
    ]
    return CFiles("\n\n".join(blocks) + "\n", interface.header(origin, stack_bytes), stack_bytes)


def _function(signature: str, lines: list[str]) -> str:
    return "\n".join([f"{signature} {{", *(f"    {line}" for line in lines), "}"])


def _axes(program: Program, arrays: dict[str, NDArray]) -> None:
    arrays["FIRST_VALUE"] = np.cumsum([0, *program.actions.sizes], dtype=np.int32)


def _legal(program: Program, arrays: dict[str, NDArray]) -> list[str]:
    """Without a mask, one in the observation counts. It has a flag for each action, or for each value of each entry."""
    actions, inputs, count = program.actions, program.inputs, program.actions.count
    lines = [f"unsigned char legal[{count}];", "if (!observation) return -1;"]
    lines += ["if (!memory) return -1;"] * bool(program.state_size)
    lines += [f"if (step < 0 || step >= {program.horizon}) return -1;"] * bool(program.horizon)
    lines += [f"if (row_count < 0 || row_count > {inputs.rows}) return -1;"] * inputs.has_sequence
    own = [places.ravel() for part, places in zip(inputs.parts, inputs.places, strict=True) if part.path[:1] == (MASK,)]
    if not (own and program.reads_mask):
        return [*lines, f"for (int i = 0; i < {count}; i++) legal[i] = !mask || mask[i];"]
    arrays["MASK_AT"] = places = np.concatenate(own).astype(np.int32)
    if len(places) == sum(actions.sizes) and len(actions.sizes) > 1 and not actions.is_factored:
        _axes(program, arrays)
        return [
            *lines,
            f"for (int i = 0; i < {count}; i++) {{",
            "    legal[i] = !mask || mask[i];",
            f"    for (int axis = {len(actions.sizes) - 1}, rest = i; !mask && axis >= 0; axis--) {{",
            "        const int size = FIRST_VALUE[axis + 1] - FIRST_VALUE[axis];",
            "        if (observation[MASK_AT[FIRST_VALUE[axis] + rest % size]] == 0) legal[i] = 0;",
            "        rest /= size;",
            "    }",
            "}",
        ]
    return [*lines, f"for (int i = 0; i < {count}; i++) legal[i] = mask ? mask[i] != 0 : observation[MASK_AT[i]] != 0;"]


def _reading(program: Program, arrays: dict[str, NDArray]) -> list[str]:
    features, rows = program.places
    arrays["RANGES"], size = ranges_of(program.features_at(features)).astype(np.float32), len(features)
    lines = [f"const matrix state = view(memory->at, 1, {program.state_size});"] * bool(program.state_size)
    is_read = any(getattr(each, "name", "") == "features" for step in program.traced[0] for each in step.arguments)
    if program.set is None:
        lines.append(f"if (!checked(observation, {size}, RANGES)) return -1;")
        return lines + [f"const matrix features = view(observation, 1, {size});"] * is_read
    arrays |= {"CONTEXT_AT": features.astype(np.int32), "ROW_AT": rows.astype(np.int32)}
    arrays["ROW_RANGES"], (capacity, width) = ranges_of(program.features_at(rows[0])).astype(np.float32), rows.shape
    skipped = [f"    if (!legal[{program.set.layout.first} + row]) continue;"] * program.chooses_rows
    return [
        *lines,
        f"float context[{size or 1}] = {{0}}, table[{rows.size}] = {{0}};",
        "int present = 0;",
        f"gather(context, observation, CONTEXT_AT, {size});",
        f"if (!checked(context, {size}, RANGES)) return -1;",
        f"for (int row = 0; row < {'row_count' if program.inputs.has_sequence else capacity}; row++) {{",
        *skipped,
        f"    gather(table + present * {width}, observation, ROW_AT + row * {width}, {width});",
        f"    if (!checked(table + present++ * {width}, {width}, ROW_RANGES)) return -1;",
        "}",
        f"const matrix features = view(context, 1, {size}), rows = view(table, present, {width});",
    ]


def _choosing(program: Program, arrays: dict[str, NDArray]) -> list[str]:
    actions, (_, found, after), count = program.actions, program.traced, program.actions.count
    entries, lines = len(actions.sizes), [f"const float *values = {found.name}.at;"]
    if program.set and program.chooses_rows:
        lines = _in_action_order(program, found.name, program.set.layout.row_actions)
    if actions.is_factored:
        _axes(program, arrays)
        lines += [f"int chosen[{entries}], number = 0;", f"for (int axis = 0; axis < {entries}; axis++) {{"]
        lines.append("    chosen[axis] = best(values, legal, FIRST_VALUE[axis], FIRST_VALUE[axis + 1]);")
        lines.append("    if (chosen[axis] < 0) return -1;")
        if Interface.has_numbers(program):
            lines.append(
                "    number = number * (FIRST_VALUE[axis + 1] - FIRST_VALUE[axis]) + chosen[axis] - FIRST_VALUE[axis];"
            )
        lines += ["}", f"for (int axis = 0; action && axis < {entries}; axis++) action[axis] = AXES[chosen[axis]];"]
    else:
        lines += [f"const int number = best(values, legal, 0, {count});", "if (number < 0) return -1;"]
        lines += _entries(program, arrays)
    if "axes" in actions.described:
        arrays["AXES"] = np.array([value for axis in actions.described["axes"] for value in axis], np.float32)
    if program.scale is not None:
        q = f"values[i] * {float(np.float32(program.scale))!r}f + {float(np.float32(program.offset))!r}f"
        lines.append(f"for (int i = 0; q_values && i < {count}; i++) q_values[i] = legal[i] ? {q} : -FLT_MAX;")
    if after:
        lines += _remembering(program, after.name)
    return [*lines, "return number;"]


def _in_action_order(program: Program, found: str, rows: slice) -> list[str]:
    """An action for a row that isn't there is legal only if no other is."""
    count, end = program.actions.count, f"{rows.start} + row_count" if program.inputs.has_sequence else str(rows.stop)
    return [
        f"float values[{count}];",
        "int has_other = present > 0;",
        f"for (int i = 0, row = 0, other = present; i < {count}; i++) {{",
        f"    if (i < {rows.start} || i >= {rows.stop}) values[i] = {found}.at[other++], has_other |= legal[i];",
        f"    else values[i] = legal[i] && i < {end} ? {found}.at[row++] : 0;",
        "}",
        f"for (int i = {end}; has_other && i < {rows.stop}; i++) legal[i] = 0;",
    ]


def _entries(program: Program, arrays: dict[str, NDArray]) -> list[str]:
    actions = program.actions
    if "axes" not in actions.described:
        return [f"if (action) action[0] = (float)number + {actions.described['start']}.0f;".replace(" + 0.0f", "")]
    _axes(program, arrays)
    return [
        f"for (int axis = {len(actions.sizes) - 1}, rest = number; action && axis >= 0; axis--) {{",
        "    const int size = FIRST_VALUE[axis + 1] - FIRST_VALUE[axis];",
        "    action[axis] = AXES[FIRST_VALUE[axis] + rest % size];",
        "    rest /= size;",
        "}",
    ]


def _remembering(program: Program, core: str) -> list[str]:
    own, rows = program.own_actions, program.set.layout.row_actions if program.set else slice(0, 0)
    lines = [f"for (int i = 0; i < {program.state_size}; i++) memory->at[i] = i < {own} ? 0 : {core}.at[i - {own}];"]
    if program.actions.is_factored:
        return [
            *lines,
            f"for (int axis = 0; axis < {len(program.actions.sizes)}; axis++) memory->at[chosen[axis]] = 1;",
        ]
    if not program.chooses_rows:
        return [*lines, "memory->at[number] = 1;"]
    lines += [f"if (number < {rows.start}) memory->at[number] = 1;"] * (rows.start > 0)
    return lines + [f"if (number >= {rows.stop}) memory->at[number - {rows.stop - rows.start}] = 1;"] * (
        own > rows.start
    )
