"""Running an export on the cases, before it is written."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dqn.policies.onnx_session import session_for
from dqn.spaces.actions import nearest_number
from tdlab.errors import TdlabError
from tdlab.exports.c_header import Interface
from tdlab.exports.c_source import CFiles
from tdlab.exports.cases import Answer, Case
from tdlab.exports.inputs import Inputs
from tdlab.exports.program import Program

_ONNX_TYPES = {
    "tensor(float)": "float32",
    "tensor(int64)": "int64",
    "tensor(uint8)": "uint8",
    "tensor(string)": "object",
}
_MAIN = """#include <stdio.h>
#include "{header}"
int main(void) {{
    static float in[{features} + {actions} + 4], out[1 + {entries} + {actions}];
    static unsigned char mask[{actions}];
    const float *extra = in + {features} + {actions};
    FILE *cases = fopen("cases", "rb"), *answers = fopen("answers", "wb");
    {memory}
    while (fread(in, sizeof in, 1, cases)) {{
        for (int i = 0; i < {actions}; i++) mask[i] = in[{features} + i] > 0;
        {reset}
        out[0] = {prefix}_decide(in, extra[0] > 0 ? mask : NULL, {arguments}) < 0 ? 0.0f : 1.0f;
        fwrite(out, sizeof out, 1, answers);
    }}
    return fclose(answers);
}}
"""


def loaded(source: str) -> dict[str, Any]:
    """The names of a module that tdlab has just written."""
    names: dict[str, Any] = {}
    exec(compile(source, "policy.py", "exec"), names)
    return names


def python_answers(source: str, program: Program, cases: Sequence[Case]) -> Iterator[Answer | None]:
    module, keywords = loaded(source), dict[str, Any]()
    for case in cases:
        if program.state_size and case.first:
            keywords["state"] = module["initial_state"]()
        keywords |= {"step": case.step} if program.horizon else {}
        try:
            q = None if program.scale is None else module["q_values"](case.observation, case.mask, **keywords)
            yield Answer(program.actions.choice(module["act"](case.observation, case.mask, **keywords)), q)
        except ValueError:
            yield None


def compiler() -> list[str] | None:
    named = shlex.split(os.environ.get("CC", ""))
    return next((each for each in (named, ["cc"], ["gcc"], ["clang"]) if each and shutil.which(each[0])), None)


def c_answers(
    command: list[str], files: CFiles, header: str, interface: Interface, cases: Sequence[Case]
) -> Iterator[Answer | None]:
    program, prefix, actions = interface.program, interface.prefix, interface.program.actions
    arguments = ["(int)extra[1]"] * program.inputs.has_sequence + ["(int)extra[2]"] * bool(program.horizon)
    arguments += ["&memory"] * bool(program.state_size) + ["out + 1"]
    arguments += [f"out + 1 + {len(actions.sizes)}"] * (program.scale is not None)
    main = _MAIN.format(
        **{"header": header, "prefix": prefix, "arguments": ", ".join(arguments), "entries": len(actions.sizes)},
        features=len(program.inputs.features),
        actions=actions.count,
        memory=f"{prefix}_memory memory;" * bool(program.state_size),
        reset=f"if (extra[3] > 0) {prefix}_reset(&memory);" * bool(program.state_size),
    )
    table = [
        np.r_[
            each.vector,
            np.ones(actions.count) if each.mask is None else each.mask,
            each.mask is not None,
            each.rows,
            each.step,
            each.first,
        ]
        for each in cases
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"export.c": files.source, header: files.header, "main.c": main}.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        np.array(table, np.float32).tofile(Path(folder, "cases"))
        for words in (
            [*command, "-std=c99", "export.c", "main.c", "-o", "trial.exe", "-lm"],
            [str(Path(folder, "trial.exe"))],
        ):
            done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
            if done.returncode:
                raise TdlabError(
                    f"The export could not be compiled and run with {shlex.join(command)}, so it was not written."
                    f" Set CC to a C compiler for this machine.\n{done.stderr[:1_000]}".strip()
                )
        rows = np.fromfile(Path(folder, "answers"), np.float32).reshape(len(cases), -1)
    for is_taken, *rest in rows.tolist():
        entries, q = np.split(np.array(rest), [len(actions.sizes)])
        q[q <= -np.finfo(np.float32).max] = -np.inf
        flat = {key: each for key, each in actions.described.items() if key != "parts"}
        place = nearest_number(flat, entries if "axes" in flat else entries[0])
        yield Answer(np.ravel(place).tolist(), None if program.scale is None else q) if is_taken else None


def onnx_gap(model: bytes, policy: Any, inputs: Inputs, observations: Sequence[Any]) -> float:
    """The largest error of a Q-value, as a share of the largest one, at the first step of an episode."""
    session, errors, sizes = session_for(model), [0.0], [getattr(policy, "_value_scale", 0.0), 1e-30]
    for observation in observations:
        values, feed = _by_input(inputs, observation), {}
        for each in session.get_inputs():
            if each.name == "state":
                feed["state"] = np.zeros((1, each.shape[1]), np.float32)
            elif each.name in values:
                feed[each.name] = np.array([values[each.name]], _ONNX_TYPES[each.type])
        policy.reset()
        found, own = session.run(["q_values"], feed)[0][0], policy.q_values(observation)
        errors.append(np.abs(found - own).max())
        sizes.append(np.abs(own).max())
    return float(np.max(errors) / max(sizes))


def _by_input(inputs: Inputs, observation: Any) -> dict[str, Any]:
    if inputs.columns:
        return {"observation": list(observation.values())} | {
            f"observation.{key}": cell for key, cell in observation.items()
        }
    vector, values = inputs.flat(observation), {}
    for part, places in zip(inputs.parts, inputs.places, strict=True):
        table = vector[places].reshape(-1, *part.shape)
        whole = table.T if part.form == "transposed" else table if part.form else table[0]
        values[".".join(map(str, ["observation", *part.path, *part.within]))] = whole
    return values
