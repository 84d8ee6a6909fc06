"""Making an ONNX model's mask an input that is listed, and may still be left out."""

from collections.abc import Sequence
from typing import Any

from onnx import TensorProto, helper
from onnx.numpy_helper import from_array

from dqn.spaces.actions import MASK

DEFAULT = "mask.default"


def make_optional(graph: Any, default_nodes: Sequence[Any], expand_to: str | None = None) -> None:
    """`default_nodes` give DEFAULT, which stands in for a missing mask. Either may be broadcast to a shape."""

    def branch(kind: str, source: str, name: str) -> Any:
        output = helper.make_tensor_value_info(name, TensorProto.BOOL, [None, None])
        return helper.make_graph([helper.make_node(kind, [source], [name])], name, [], [output])

    for node in graph.node:
        node.input[:] = ["mask.whole" if name == MASK else name for name in node.input]
    given = next(each for each in graph.input if each.name == MASK)
    given.type.CopyFrom(helper.make_optional_type_proto(given.type))
    branches = {
        "then_branch": branch("OptionalGetElement", MASK, "mask.given"),
        "else_branch": branch("Identity", DEFAULT, "mask.all"),
    }
    nodes = [
        *default_nodes,
        helper.make_node("OptionalHasElement", [MASK], ["mask.is_given"]),
        helper.make_node("If", ["mask.is_given"], ["mask.either" if expand_to else "mask.whole"], **branches),
        *([helper.make_node("Expand", ["mask.either", expand_to], ["mask.whole"])] if expand_to else []),
    ]
    for node in reversed(nodes):
        graph.node.insert(0, node)


def constant(name: str, array: Any) -> Any:
    return helper.make_node("Constant", [], [name], value=from_array(array))
