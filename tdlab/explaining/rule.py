"""A tree as a Python file whose `act` takes the environment's observations, or the log's rows."""

from collections.abc import Mapping
from typing import Any

from dqn.spaces.columns import label_key
from tdlab.explaining.tree import Leaf, Split, Tree, number
from tdlab.explaining.view import View
from tdlab.exports.actions import Actions
from tdlab.exports.python_text import action_constants, decoding, legal_actions, literal, module

_ABOUT = """A decision tree that tdlab distilled from a policy. It needs only NumPy.

Give this file's path as `baseline=`, or to `tdlab compare` or `tdlab ope`.
"""


def rule_source(tree: Tree, view: View, actions: Actions, about: Mapping[str, Any], *, masked: bool) -> str:
    """`about` has constants that say where it came from."""
    reader, needed = view.reader()
    constants: dict[str, Any] = {**about, "FEATURES": [each.name for each in view.features]} | needed
    lines = ["def act(observation, mask=None):", f"    x = dict(zip(FEATURES, {reader}))"]
    is_named = bool(actions.shown) and not masked
    functions = []

    def returned(leaf: Leaf) -> str:
        if masked:
            return f"first_legal({list(leaf.order)}, mask)"
        return (
            f"ACTIONS[{literal(actions.names[leaf.choice[0]])}]" if is_named else literal(actions.action(leaf.choice))
        )

    def asked(split: Split) -> str:
        name, _, labels = view.features[split.feature]
        value = (
            literal(label_key(labels[int(split.value)]) if view.inputs.columns else labels[int(split.value)])
            if labels
            else number(split.value)
        )
        return f"x[{literal(name)}] {'==' if split.is_category else '<='} {value}"

    def write(node: Tree, indent: str) -> None:
        while isinstance(node, Split):
            lines.append(f"{indent}if {asked(node)}:")
            write(node.yes, f"{indent}    ")
            node = node.no
        lines.append(f"{indent}return {returned(node)}")

    if masked:
        constants |= action_constants(actions)
        lines.append(f"    mask = mask_in(observation, {actions.count}) if mask is None else mask")
        choosing = f"    choice = preferred(order, {legal_actions(actions)}, {actions.bounds})"
        words = '    """`order` has positions in ACTIONS."""'
        functions.append("\n".join(["def first_legal(order, mask):", words, choosing, *decoding(actions)]))
    elif is_named:
        constants["ACTIONS"] = {name: actions.action([at]) for at, name in enumerate(actions.names)}
    write(tree, "    ")
    return module(_ABOUT, constants, ["\n".join(lines), *functions], {})
