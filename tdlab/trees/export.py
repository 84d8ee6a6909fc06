"""A forest as ONNX, with the inputs and outputs of a network for the same table."""

from collections.abc import Callable
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from dqn.errors import SettingError
from dqn.policies.export_labels import ML, with_labels
from dqn.policies.export_mask import DEFAULT, constant, make_optional
from dqn.policies.export_names import with_names
from dqn.policies.onnx_session import session_for
from dqn.spaces.actions import MASK
from dqn.spaces.columns import Columns
from tdlab.trees.forest import LEAF, Forest
from tdlab.trees.inputs import Values
from tdlab.trees.trial_rows import random_rows

_OPSETS, _IR_VERSION, _TRIALS, _TOLERANCE = {"": 18, ML: 2}, 9, 300, 1e-4


class _Graph:
    def __init__(self) -> None:
        self.nodes, self.constants = list[Any](), list[Any]()

    def constant(self, array: Any, name: str = "") -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(array), name or f"constant{len(self.constants)}"))
        return str(self.constants[-1].name)

    def __call__(self, kind: str, *inputs: str, out: str = "", **attributes: Any) -> str:
        self.nodes.append(helper.make_node(kind, inputs, [out or f"node{len(self.nodes)}"], **attributes))
        return str(self.nodes[-1].output[0])


def as_onnx(forest: Forest, columns: Columns, act: Callable[..., Any], *, masked: bool) -> tuple[bytes, dict[str, str]]:
    """The model and its description."""
    graph, actions, table = _Graph(), len(columns.actions), random_rows(forest, columns, _TRIALS)
    given = {"observation": table.astype(np.float32)}
    if any(columns.categories):
        kinds = [np.int64 if labels else np.float32 for labels in columns.categories]
        given = {
            f"observation.{name}": each.astype(kind)
            for name, each, kind in zip(columns.names, table.T, kinds, strict=True)
        }
    inputs = [
        helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(each.dtype), ["batch", *each.shape[1:]])
        for name, each in given.items()
    ]
    scores = graph("Add", _trees(graph, forest, list(given)), graph.constant(np.float32(forest.bias)))
    ranked = scores
    floats = [name for name, each in given.items() if each.dtype == np.float32]
    faults = [graph("Or", graph("IsNaN", name), graph("IsInf", name)) for name in floats]
    if masked:
        inputs.append(helper.make_tensor_value_info(MASK, TensorProto.BOOL, ["masks", actions]))
        ranked = graph("Where", MASK, scores, graph.constant(-np.float32("inf")))
    faults.append(graph("IsInf", graph("ReduceMax", ranked, graph.constant([1]))))
    counts = [graph("Cast", graph("Flatten", each, axis=1), to=TensorProto.FLOAT) for each in faults]
    total = graph("ReduceSum", graph("Concat", *counts, axis=1), graph.constant([1]))
    is_valid = graph("Equal", total, graph.constant(np.float32(0)))
    graph("Where", is_valid, scores, graph.constant(np.float32("nan")), out="q_values")
    number = graph("Where", is_valid, graph("ArgMax", ranked, axis=1), graph.constant(-1))
    graph("Squeeze", number, graph.constant([1]), out="action")
    outputs = [
        helper.make_tensor_value_info("q_values", TensorProto.FLOAT, ["batch", actions]),
        helper.make_tensor_value_info("action", TensorProto.INT64, ["batch"]),
    ]
    opsets = [helper.make_opsetid(*each) for each in _OPSETS.items()]
    body = helper.make_graph(graph.nodes, "forest", inputs, outputs, graph.constants)
    if masked:
        make_optional(body, [constant(DEFAULT, np.ones((1, actions), bool))])
    model = bytes(helper.make_model(body, opset_imports=opsets, ir_version=_IR_VERSION).SerializeToString())
    expected = forest([Values(each.astype(np.float32).astype(float)) for each in table.T])
    gap = np.abs(session_for(model).run(["q_values"], given)[0] - expected).max()
    if not gap <= _TOLERANCE * np.abs(expected).max():
        raise SettingError(f"The ONNX model's scores are off by {gap:.3g}. Use the policy in Python.")
    words = {"inputs": f"observation float32[batch, {len(columns.names)}]", "outputs": "q_values and action"}
    words["checked"] = f"within {gap:.1e} of the original under onnxruntime, on {_TRIALS} random rows"
    model, words = with_labels(model, words, columns, act, 0)
    return with_names(model, columns.observations, {"n": actions, "start": 0}, columns), words


def _trees(graph: _Graph, forest: Forest, names: list[str]) -> str:
    """The sum of their leaves."""

    def feature(at: int) -> str:
        return names[at] if names != ["observation"] else graph("Gather", names[0], graph.constant(at), axis=1)

    def column(flat: str) -> str:
        return graph("Unsqueeze", graph("Cast", flat, to=TensorProto.FLOAT), graph.constant([1]))

    if not len(forest.roots):
        return graph("Mul", column(feature(0)), graph.constant(np.zeros(len(forest.bias), np.float32)))
    inputs = []
    for at, origin, table in forest.inputs:
        if table is None:
            inputs.append(graph("Sub", graph("Cast", feature(at), to=TensorProto.DOUBLE), graph.constant(origin)))
        else:
            inputs.append(graph("Gather", graph.constant(table), feature(at)))
    nodes, is_leaf = np.arange(len(forest.split)), forest.split == LEAF
    tree = np.searchsorted(forest.roots, nodes, side="right") - 1
    leaves, targets = np.divmod(np.arange(is_leaf.sum() * len(forest.bias)), len(forest.bias))
    own, children = nodes - forest.roots[tree], (forest.children.T - forest.roots[tree]) * ~is_leaf
    arrays = {"nodes_treeids": tree, "nodes_nodeids": own, "nodes_featureids": forest.split.clip(0)}
    arrays |= {"nodes_truenodeids": children[0], "nodes_falsenodeids": children[1], "nodes_values": forest.threshold}
    arrays |= {"target_treeids": tree[is_leaf][leaves], "target_nodeids": own[is_leaf][leaves], "target_ids": targets}
    arrays |= {"target_weights": forest.value[is_leaf].ravel(), "nodes_modes": np.where(is_leaf, "LEAF", "BRANCH_LEQ")}
    attributes = {name: array.tolist() for name, array in arrays.items()}
    joined = graph("Concat", *map(column, inputs), axis=1)
    return graph("TreeEnsembleRegressor", joined, domain=ML, n_targets=len(forest.bias), **attributes)
