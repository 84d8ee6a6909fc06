"""Giving the ONNX model of a policy for a table that table's own labels, in place of their positions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from dqn.errors import SettingError
from dqn.policies.onnx_session import session_for
from dqn.spaces.action_names import with_no_action
from dqn.spaces.columns import Columns

ML = "ai.onnx.ml"


def with_labels(
    serialized: bytes, words: dict[str, str], columns: Columns, act: Callable[..., Any], state_size: int
) -> tuple[bytes, dict[str, str]]:
    """The model and its description. An unknown category has no error in ONNX, and counts as none of the known ones."""
    model = onnx.load_from_string(serialized)
    graph, actions = model.graph, _as_array(columns.actions)
    for name, labels in zip(columns.names, columns.categories, strict=True):
        if labels:
            _look_up_input(graph, f"observation.{name}", _as_array(labels))
    if any(columns.categories) and all(each.domain != ML for each in model.opset_import):
        model.opset_import.append(helper.make_opsetid(ML, 2))
    _rename(graph, "action", "action_index")
    graph.initializer.append(numpy_helper.from_array(with_no_action(actions), "action_labels"))  # for the index −1
    graph.node.append(helper.make_node("Gather", ["action_labels", "action_index"], ["action"]))
    output = next(each for each in graph.output if each.name == "action")
    output.CopyFrom(helper.make_tensor_value_info("action", _kind(actions), ["batch", *actions.shape[1:]]))
    serialized = bytes(model.SerializeToString())
    _check(serialized, columns, act, np.zeros((1, state_size), np.float32))
    inputs = f"{words['inputs']}, with the columns {', '.join(columns.names)}"
    if any(columns.categories):
        inputs = ", ".join(f"{name} {_type_name(each)}[batch]" for name, each in _example(columns, 0).items())
        inputs += f", state float32[batch, {state_size}]" if state_size else ""
    return serialized, words | {"inputs": inputs}


def _as_array(labels: list[Any]) -> np.ndarray:
    array = np.array(labels)
    return array.astype(object) if array.dtype.kind == "U" else array


def _kind(array: np.ndarray) -> int:
    return TensorProto.STRING if array.dtype == object else int(helper.np_dtype_to_tensor_dtype(array.dtype))


def _type_name(array: np.ndarray) -> str:
    return "string" if array.dtype == object else array.dtype.name


def _rename(graph: Any, old: str, new: str) -> None:
    """In the nodes. The graph's own inputs and outputs keep their names."""
    for node in graph.node:
        for names in node.input, node.output:
            names[:] = [new if name == old else name for name in names]


def _look_up_input(graph: Any, name: str, labels: np.ndarray) -> None:
    labels = _as_input(labels)
    keys: Any = {{"O": "keys_strings", "f": "keys_floats", "i": "keys_int64s"}[labels.dtype.kind]: labels.tolist()}
    _rename(graph, name, f"{name}/position")
    positions = list(range(len(labels)))
    node = helper.make_node("LabelEncoder", [name], [f"{name}/position"], domain=ML, values_int64s=positions, **keys)
    graph.node.insert(0, node)
    next(each for each in graph.input if each.name == name).type.tensor_type.elem_type = _kind(labels)


def _as_input(labels: np.ndarray) -> np.ndarray:
    return labels if labels.dtype == object else labels.astype(np.float32 if labels.dtype.kind == "f" else np.int64)


def _example(columns: Columns, turn: int) -> dict[str, np.ndarray]:
    """A batch of one row, whose categories go round with `turn`."""
    if not any(columns.categories):
        return {"observation": np.full((1, len(columns.names)), turn, np.float32)}
    return {
        f"observation.{name}": _as_input(_as_array(labels))[[turn % len(labels)]] if labels else np.float32([turn])  # type: ignore[arg-type, misc]
        for name, labels in zip(columns.names, columns.categories, strict=True)
    }


def _check(model: bytes, columns: Columns, act: Callable[..., Any], state: np.ndarray) -> None:
    session = session_for(model)
    for turn in range(5):
        inputs = _example(columns, turn)
        row = [cell for batch in inputs.values() for cell in batch.ravel()]
        memory = {"state": state} if state.size else {}
        if not np.array_equal(session.run(["action"], inputs | memory)[0][0], act(row, *memory.values())):
            raise SettingError("The ONNX model takes another action than the policy. Use the policy in Python.")
