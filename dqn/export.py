"""A policy as ONNX, from the environment's own observations to its own actions."""

import io
import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dqn.errors import SettingError
from dqn.spaces import Description

OPSET = 17
_TRIALS = 300
_TOLERANCE = 1e-4  # of the largest Q-value


class _Whole(nn.Module):
    """`spaces.encode`, the network and the greedy choice, for a batch."""

    def __init__(self, network: nn.Module, leaves: list[Description], first_action: int) -> None:
        super().__init__()
        self.network, self._leaves, self._first_action = network, leaves, first_action

    def forward(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        parts = []
        for leaf, given in zip(self._leaves, inputs, strict=True):
            if leaf["type"] == "numbers":
                parts.append(given.unsqueeze(-1).flatten(1))
            else:
                column = np.repeat(np.arange(np.size(leaf["n"])), leaf["n"])
                levels = np.concatenate([start + np.arange(n) for start, n in np.broadcast(leaf["start"], leaf["n"])])
                parts.append((given.unsqueeze(-1).flatten(1)[:, torch.tensor(column)] == torch.tensor(levels)).float())
        q = self.network(torch.cat(parts, dim=1))
        return q, q.argmax(dim=1) + self._first_action


def _leaves(description: Description, name: str) -> Iterator[tuple[str, Description]]:
    if description["type"] != "parts":
        yield name, description
        return
    for key, part in zip(description["keys"], description["parts"], strict=True):
        yield from _leaves(part, f"{name}.{key}")


def _drawn(leaf: Description, rng: np.random.Generator) -> Any:
    if leaf["type"] == "numbers":
        return (
            (rng.standard_normal((*leaf["shape"], _TRIALS)) * np.logspace(-2, 1, _TRIALS))
            .T.reshape(_TRIALS, *leaf["shape"])
            .astype(np.float32)
        )
    return rng.integers(leaf["n"], size=(_TRIALS, *np.shape(leaf["n"]))) + leaf["start"]


def _assembled(description: Description, leaves: Iterator[Any]) -> Any:
    if description["type"] != "parts":
        return next(leaves)
    return {key: _assembled(part, leaves) for key, part in zip(description["keys"], description["parts"], strict=True)}


def to_onnx(
    network: nn.Module, observations: Description, first_action: int, q_values: Callable[[Any], Any]
) -> tuple[bytes, dict[str, str]]:
    """The model, once onnxruntime has given `q_values` on random observations, and some words about it."""
    import onnxruntime

    leaves, rng = dict(_leaves(observations, "observation")), np.random.default_rng(0)
    inputs, outputs = {name: _drawn(leaf, rng) for name, leaf in leaves.items()}, ["q_values", "action"]
    whole = _Whole(deepcopy(network).cpu(), list(leaves.values()), first_action).eval()
    names = {
        "input_names": list(inputs),
        "output_names": outputs,
        "dynamic_axes": {name: {0: "batch"} for name in (*inputs, *outputs)},
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of tracing's limits, which the check below would show
            example, file = tuple(torch.tensor(batch[:2]) for batch in inputs.values()), io.BytesIO()
            torch.onnx.export(whole, example, file, dynamo=False, opset_version=OPSET, **names)  # type: ignore[arg-type]
        session = onnxruntime.InferenceSession(file.getvalue(), providers=["CPUExecutionProvider"])
        q, _ = session.run(outputs, {each.name: inputs[each.name] for each in session.get_inputs()})
    except Exception as error:  # each of the two libraries has its own kinds
        raise SettingError(f"This network can't be exported to ONNX: {str(error).splitlines()[0]}") from error
    expected = np.array([q_values(_assembled(observations, iter(row))) for row in zip(*inputs.values(), strict=True)])
    gap = np.abs(q - expected).max() if q.shape == expected.shape else np.inf
    if not gap <= _TOLERANCE * max(np.abs(expected).max(), 1):
        raise SettingError(f"The ONNX model's Q-values are off by {gap:.3g}. Does the network branch on its input?")
    shapes = (
        f"{name} {batch.dtype}[{', '.join(map(str, ['batch', *batch.shape[1:]]))}]" for name, batch in inputs.items()
    )
    check = f"within {gap:.1e} of the original under onnxruntime, on {_TRIALS} random observations"
    return file.getvalue(), {
        "inputs": ", ".join(shapes),
        "outputs": "q_values, and action, which knows no masks",
        "checked": check,
    }
