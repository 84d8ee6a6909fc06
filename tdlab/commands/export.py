"""`tdlab export`."""

import argparse
import importlib.util

import dqn
from tdlab.commands.opened import open_policy
from tdlab.commands.target import writing
from tdlab.console.screen import Screen
from tdlab.errors import TdlabError, needs_extra


def run(arguments: argparse.Namespace) -> None:
    policy = open_policy(arguments)
    suffix = ".onnx" if hasattr(policy, "to_onnx") else ".csv"
    if not hasattr(policy, f"to_{suffix[1:]}"):
        raise TdlabError(f"A {type(policy).__name__} is neither a network nor a table. Use it through tdlab.load.")
    path = arguments.out or arguments.run / (f"best_policy{suffix}" if arguments.best else f"policy{suffix}")
    if path.suffix.lower() != suffix:
        raise TdlabError(f"This policy is exported as {suffix}, so --out must end in that, not {path}.")
    if suffix == ".onnx" and not all(map(importlib.util.find_spec, ("onnx", "onnxruntime", "onnxscript"))):
        raise needs_extra("Exporting a network", "export")
    try:
        with writing(path) as draft:
            check = getattr(policy, f"to_{suffix[1:]}")(draft)
    except dqn.SettingError as error:
        raise TdlabError(str(error)) from error
    Screen(None).section(f"Wrote {path}", check or {})
