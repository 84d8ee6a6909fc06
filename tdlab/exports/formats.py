"""Which formats a policy can take, and the checked contents of each."""

import importlib.util
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dqn
from dqn.spaces.actions import MASK
from tdlab.errors import TdlabError, needs_extra
from tdlab.exports.c_header import Interface
from tdlab.exports.c_source import c_source
from tdlab.exports.cases import Answer, Case, cases_for, largest_gap
from tdlab.exports.lowering import program_of, spaces_of, why_no_program
from tdlab.exports.program import Program
from tdlab.exports.python_source import python_source
from tdlab.exports.running import c_answers, compiler, onnx_gap, python_answers

_ONNX_TOLERANCE = 1e-3  # it takes float32, where a real observation may be float64


class Export(NamedTuple):
    files: dict[Path, bytes]
    words: dict[str, str]


class _Draft(NamedTuple):
    files: dict[Path, str]
    answers: Iterator[Answer | None]  # to the cases
    words: dict[str, str]
    how: str = ""  # those were found


def suffixes_for(policy: Any) -> list[str]:
    """The first is the default."""
    own = [f".{kind}" for kind in ("onnx", "csv") if hasattr(policy, f"to_{kind}")]
    return own + ([] if why_no_program(policy) else [".py", ".c"])


def exported(policy: Any, path: Path, real: Sequence[Any], origin: Mapping[str, str], prefix: str | None) -> Export:
    """`real` are observations to check it on, and `origin` says where it came from. Nothing is written yet."""
    suffix, suffixes = path.suffix.lower(), suffixes_for(policy)
    if not suffixes:
        raise TdlabError(f"A {type(policy).__name__} is neither a network nor a table. Use it through tdlab.load.")
    if suffix not in suffixes:
        cause = (
            f"This policy can't be written as {suffix}, since {why_no_program(policy)}. It"
            if suffix in (".py", ".c")
            else "This policy"
        )
        raise TdlabError(f"{cause} is exported as {' or '.join(suffixes)}, so --out must end in that, not {path}.")
    if prefix is not None and (suffix != ".c" or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,40}", prefix)):
        raise TdlabError(
            f"--prefix is for an export as .c, and must be a short name such as pump, not {prefix!r:.100}."
        )
    if suffix in (".onnx", ".csv"):
        return _by_the_policy(policy, path, real, origin)
    program = program_of(policy)
    _refuse_other_masks(program, suffixes[0])
    cases = cases_for(program, real)
    if suffix == ".c":
        draft = _in_c(Interface(program, prefix or "policy"), path, origin, cases)
    else:
        source = python_source(program, origin)
        draft = _Draft({path: source}, python_answers(source, program, cases), {})
    gap = largest_gap(policy, program, cases, draft.answers)
    tried = f"{len(real):,} real and " * bool(real) + f"{len(cases) - len(real):,} random observations{draft.how}"
    checked = f"the policy's actions{f', and its Q-values within {gap:.1e},' * bool(program.scale)} on {tried}"
    return Export({name: text.encode() for name, text in draft.files.items()}, draft.words | {"checked": checked})


def _in_c(interface: Interface, path: Path, origin: Mapping[str, str], cases: Sequence[Case]) -> _Draft:
    program, header, command = interface.program, path.with_suffix(".h"), compiler()
    if re.search(r"""["'\\?\x00-\x1f]|/[*/]""", header.name):
        raise TdlabError(f"C can't include a header called {header.name!r}. Choose a plainer name with --out.")
    program.warn_of_float32("The export in C")
    own = c_source(interface, header.name, origin)
    files = {path: own.source, header: own.header}
    words = {"header": str(header), "call": interface.act or interface.decide}
    if command:
        answers = c_answers(command, own, header.name, interface, cases)
        return _Draft(files, answers, words, f", compiled with {command[0]}")
    answers = python_answers(python_source(program, origin), program, cases)
    return _Draft(files, answers, words, ", but only as the same steps in NumPy, since no C compiler was found")


def _refuse_other_masks(program: Program, other_suffix: str) -> None:
    size = sum(len(part.values) for part in program.inputs.parts if part.path[:1] == (MASK,))
    if program.reads_mask and size not in (0, program.actions.count, sum(program.actions.sizes)):
        raise TdlabError(
            "In source code, a mask has a flag for each action or for each value of each entry, and this policy's"
            f" observations hold another form. Export it as {other_suffix}."
        )


def _allows_nothing(observation: Any) -> bool:
    """As the last one of a game does. The ONNX model marks it as invalid."""
    return isinstance(observation, Mapping) and MASK in observation and not np.any(observation[MASK])


def _by_the_policy(policy: Any, path: Path, real: Sequence[Any], origin: Mapping[str, str]) -> Export:
    is_onnx = path.suffix.lower() == ".onnx"
    if is_onnx and not all(map(importlib.util.find_spec, ("onnx", "onnxruntime", "onnxscript"))):
        others = "" if why_no_program(policy) else " An export as .py or .c needs no extra."
        raise TdlabError(f"{needs_extra('Exporting a network', 'export')}{others}")
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, path.name)
        try:
            words = getattr(policy, "to_onnx" if is_onnx else "to_csv")(draft) or {}
        except dqn.SettingError as error:
            raise TdlabError(str(error)) from error
        content = draft.read_bytes()
    spaces = spaces_of(policy)
    if is_onnx and spaces:
        from dqn.policies.export_names import with_metadata

        inputs = spaces[0]
        full = [each for each in real if inputs.row_count(each) == inputs.rows and not _allows_nothing(each)]
        rows = [inputs.observation(inputs.flat(each).astype(np.float32).astype(float)) for each in full]
        with warnings.catch_warnings(action="ignore"):
            if not onnx_gap(content, policy, inputs, rows) <= _ONNX_TOLERANCE:
                raise TdlabError(
                    "On real observations, the ONNX model's Q-values are not the policy's. Use tdlab.load."
                )
        words["checked"] += f" and {len(rows):,} real ones" * bool(rows)
        content = with_metadata(content, {"run": origin["run"]})
    return Export({path: content}, words)
