"""A policy as ONNX, from the environment's own observations to its own actions."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr
from copy import deepcopy
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dqn.errors import SettingError
from dqn.networks.heads import build_head
from dqn.networks.q_network import QNetwork
from dqn.policies.export_mask import DEFAULT, constant, make_optional
from dqn.policies.onnx_session import session_for
from dqn.spaces.action_names import action_parts, with_no_action
from dqn.spaces.actions import MASK, action_table
from dqn.spaces.factored import padded_places
from dqn.spaces.images import plane_shape
from dqn.spaces.mask_forms import is_also_a_grid, is_binary, own_places
from dqn.spaces.observations import Description, feature_count
from dqn.spaces.scaling import Scaling

OPSET = 18
_TRIALS = 300
_TRIALS_WITH_IMAGES = 30
_TOLERANCE = 1e-4  # of the largest Q-value
_LARGEST = float(np.finfo(np.float32).max)
_STATE = "state"


class PolicyGraph(nn.Module):
    """The encoding, the network and the greedy choice. It takes the observation's parts, then any state and mask."""

    def __init__(
        self,
        network: QNetwork,
        actions: Description,
        normalizer: Scaling | None,
        masked: bool,
        scale: float,
        offset: float,
        is_table: bool,
    ) -> None:
        super().__init__()
        self.network, self.observations = deepcopy(network.module).cpu(), network.observations
        head = build_head(network.head.distribution, torch.device("cpu"))
        self._q_network = QNetwork(self.network, head, self.observations)
        self.leaves, self.actions, self.normalizer = (
            dict(_leaves(self.observations, "observation")),
            actions,
            normalizer,
        )
        self.value_scale, self._value_offset = scale, offset
        self.state_size = network.architecture.state_size
        parts = dict(action_parts(actions)) if "parts" in actions else {}
        self._parts = {".".join(map(str, ["action", *path])): part for path, part in parts.items()}
        self.outputs = ["q_values", "action", *(["next_state"] if self.state_size else []), *self._parts]
        self._action_table, self._is_table = torch.tensor(with_no_action(_values(actions))), is_table
        own = [at for at, name in enumerate(self.leaves) if f"{name}.".startswith(f"observation.{MASK}.")]
        self.takes_mask, self._mask_inputs = masked and not own, (own or [-1]) if masked else []

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        tensors = self._encoded(inputs)
        if self.state_size:
            by_member, core_state = self._q_network.step(tensors, inputs[len(self.leaves)])
            ranked = q = by_member.mean(dim=0)
        else:
            ranked = q = self._q_network(tuple(tensors))
            core_state = None
        is_sound = q.abs() <= _LARGEST
        if self._mask_inputs:
            allowed = self._allowed(torch.cat([self._flags(inputs[at]) for at in self._mask_inputs], dim=1))
            ranked, is_sound = torch.where(allowed, q, -torch.inf), is_sound | ~allowed
        if "factored" in self.actions:
            places = torch.tensor(padded_places(self.actions)[0])
            best = places[:, 0] + ranked[:, places].argmax(dim=2)
        else:
            best = ranked.argmax(dim=1, keepdim=True)
        checks = [is_sound, ranked.gather(1, best) >= -_LARGEST]
        checks += [_fits(*each, self._is_table) for each in zip(self.leaves.values(), inputs, strict=False)]
        faults = torch.cat([~each.unsqueeze(-1).flatten(1) for each in checks], dim=1)
        is_valid = faults.float().sum(dim=1, keepdim=True) == 0
        number = torch.where(is_valid, best, self.actions["n"])
        if "factored" in self.actions:
            action = self._action_table[number].reshape(-1, *self.actions.get("shape", [len(places)]))
        elif "axes" in self.actions:
            action = self._action_table[number[:, 0]]
        else:  # a set may have more actions than the table
            action = torch.where(is_valid, best + self.actions["start"], self._action_table[-1])[:, 0]
        memory = []
        if core_state is not None:
            taken = (best[:, :, None] == torch.arange(self.actions["n"])).float().sum(dim=1)
            memory.append(torch.cat([taken, core_state], dim=1))
        q = torch.where(is_valid, q * self.value_scale + self._value_offset, torch.nan)
        return q, action, *memory, *self._apart(action)

    def _apart(self, entries: Tensor) -> Iterator[Tensor]:
        """The parts of a Tuple or Dict action, each in its own shape and type."""
        first = 0
        for part in self._parts.values():
            count, dtype = len(part.get("axes", [None])), getattr(torch, part.get("dtype", "int64"))
            own = entries[:, first : first + count].reshape(-1, *part.get("shape", ()))
            yield (own if dtype.is_floating_point else torch.where(own != own, -1, own)).to(dtype)
            first += count

    def _encoded(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        given = list(zip(self.leaves.values(), inputs, strict=False))
        tensors = [_image(leaf, batch) for leaf, batch in given if leaf["type"] == "image"]
        parts = [vector_of(leaf, batch) for leaf, batch in given if leaf["type"] != "image"]
        if parts:
            vectors = torch.cat(parts, dim=1)
            tensors.append(standardized(vectors, self.normalizer) if self.normalizer else vectors)
        return tensors

    def free_axes(self, name: str) -> dict[int, str]:
        """Those of an input or an output that may have any size, with their names."""
        return {0: "masks" if name == MASK else "batch"}

    def make_mask_optional(self, exported: Any) -> None:
        make_optional(exported, [constant(DEFAULT, np.ones((1, self.actions["n"]), bool))])

    def samples(self, trials: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        """Batches of random observations, by the names of the inputs. The model is traced on the first."""
        return [random_observations(self.leaves, self.normalizer, trials, rng)]

    def observation_of(self, given: Mapping[str, Any]) -> Any:
        """From one row of each input."""
        return _assembled(self.observations, iter(given.values()))

    def _flags(self, masks: Tensor) -> Tensor:
        """A mask that is part of the observation may have any of the forms that the policy reads."""
        shape, flat = (() if self.takes_mask else tuple(masks.shape[1:])), masks.unsqueeze(-1).flatten(1)
        if not self.takes_mask and is_binary(self.actions, shape):
            return torch.stack([flat != 1, flat != 0], dim=2).flatten(1)
        is_own = own_places(self.actions, shape)
        if is_own is None or is_also_a_grid(self.actions, shape):
            return flat != 0
        return flat[:, torch.tensor(np.flatnonzero(is_own))] != 0

    def _allowed(self, flags: Tensor) -> Tensor:
        sizes = [len(axis) for axis in self.actions.get("axes", ())]
        if self.takes_mask or "factored" in self.actions or flags.shape[1] != sum(sizes):
            return flags
        columns = np.indices(sizes).reshape(len(sizes), -1).T + np.cumsum([0, *sizes[:-1]])
        return flags[:, torch.tensor(columns)].all(dim=2)


def _values(actions: Description) -> np.ndarray:
    """Each action, or if they are factored each value of each axis. The parts of a Tuple or Dict share one type."""
    if "factored" in actions:
        values = np.array([value for axis in actions["axes"] for value in axis], actions.get("dtype"))
    else:
        values = np.array(list(product(*actions["axes"]))) if "parts" in actions else action_table(actions)
    return values.astype(np.float32) if "parts" in actions and values.dtype.kind == "f" else values


def _fits(leaf: Description, batch: Tensor, is_table: bool) -> Tensor:
    """Whether each entry is finite, or is one of its categories. A table's may be −1, for one that it never had."""
    if leaf["type"] not in ("category", "categories"):
        return batch.float().abs() <= _LARGEST
    start, count = (torch.tensor(np.ravel(leaf[key])) for key in ("start", "n"))
    entries = batch.mT if leaf.get("form") == "transposed" else batch
    entries = entries.unsqueeze(-1).flatten(2 if "form" in leaf else 1)
    return (entries >= start - int(is_table)) & (entries < start + count)


def standardized(vectors: Tensor, normalizer: Scaling) -> Tensor:
    """The origin is subtracted in two float32 parts, since not every runtime has float64."""
    coarse = normalizer.origin.astype(np.float32)
    fine = (normalizer.origin - coarse).astype(np.float32)
    stored = vectors - torch.tensor(coarse) - torch.tensor(fine)
    shift, scale, limit = map(torch.tensor, (normalizer.shift, normalizer.scale, normalizer.limit))
    return torch.minimum(torch.maximum((stored - shift) * scale, -limit), limit)


def _image(leaf: Description, batch: Tensor) -> Tensor:
    planes = batch.movedim(batch.ndim - 1, batch.ndim - 3) if leaf["channels_last"] else batch
    return planes.reshape(-1, *plane_shape(leaf)).float() * float(leaf["scale"])


def vector_of(leaf: Description, batch: Tensor) -> Tensor:
    flat = batch.unsqueeze(-1).flatten(1)
    if leaf["type"] == "numbers":
        return flat
    if leaf.get("embedded"):
        return (flat + 1).float()
    column = np.repeat(np.arange(np.size(leaf["n"])), leaf["n"])
    levels = np.concatenate([start + np.arange(n) for start, n in np.broadcast(leaf["start"], leaf["n"])])
    return (flat[:, torch.tensor(column)] == torch.tensor(levels)).float()


def _leaves(description: Description, name: str) -> Iterator[tuple[str, Description]]:
    if description["type"] != "parts":
        yield name, description
        return
    for key, part in zip(description["keys"], description["parts"], strict=True):
        yield from _leaves(part, f"{name}.{key}")


def _random_inputs(leaf: Description, trials: int, rng: np.random.Generator) -> Any:
    if leaf["type"] == "image":
        pixels = rng.random((trials, *leaf["shape"])) / leaf["scale"]
        return (pixels.round() if leaf["dtype"] == "uint8" else pixels).astype(leaf["dtype"])
    if leaf["type"] == "numbers":
        numbers = rng.standard_normal((*leaf["shape"], trials)) * np.logspace(-2, 1, trials)
        return numbers.T.reshape(trials, *leaf["shape"]).astype(np.float32)
    return rng.integers(leaf["n"], size=(trials, *np.shape(leaf["n"]))) + leaf["start"]


def _spread_like_observations(inputs: dict[str, Any], leaves: dict[str, Description], normalizer: Scaling) -> None:
    """Move standard normal inputs to the mean and spread of each number, where normalization would not clip them."""
    shift, scale = normalizer.shift.astype(float), normalizer.scale.astype(float)
    mean, spread, first = normalizer.origin + shift, 1 / np.where(scale > 0, scale, 1), 0
    for name, leaf in leaves.items():
        columns = slice(first, first + feature_count(leaf))
        if leaf["type"] == "numbers":
            moved = inputs[name] * spread[columns].reshape(leaf["shape"]) + mean[columns].reshape(leaf["shape"])
            inputs[name] = moved.astype(np.float32)
        first = columns.stop


def random_observations(
    leaves: dict[str, Description], normalizer: Scaling | None, trials: int, rng: np.random.Generator
) -> dict[str, Any]:
    inputs = {name: _random_inputs(leaf, trials, rng) for name, leaf in leaves.items()}
    if normalizer:
        _spread_like_observations(inputs, leaves, normalizer)
    return inputs


def _assembled(description: Description, leaves: Iterator[Any]) -> Any:
    if description["type"] != "parts":
        return next(leaves)
    return {key: _assembled(part, leaves) for key, part in zip(description["keys"], description["parts"], strict=True)}


@contextmanager
def _quietly() -> Iterator[None]:
    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(disabled)


def _exported(graph: PolicyGraph, example: dict[str, Tensor]) -> Any:
    """PyTorch 2.9 deprecated the TorchScript exporter. In earlier releases, its successor is not yet dependable."""
    import onnx

    axes = {name: graph.free_axes(name) for name in example}
    common: dict[str, Any] = {"input_names": list(example), "output_names": graph.outputs, "opset_version": OPSET}
    tensors = tuple(example.values())
    if torch.__version__ >= "2.9":
        shapes = (tuple(axes.values()),)
        program: Any = torch.onnx.export(graph, tensors, dynamo=True, dynamic_shapes=shapes, verbose=False, **common)
        return program.model_proto
    file: Any = io.BytesIO()
    axes |= {name: graph.free_axes(name) for name in graph.outputs}
    torch.onnx.export(graph, tensors, file, dynamo=False, dynamic_axes=axes, **common)
    return onnx.load_from_string(file.getvalue())


def _traced(graph: PolicyGraph, inputs: dict[str, Any]) -> bytes:
    example = {name: torch.tensor(batch[:2]) for name, batch in inputs.items() if name != MASK}
    if graph.takes_mask:
        example[MASK] = torch.ones(2, graph.actions["n"], dtype=torch.bool)
    with _quietly():  # the check would show what the exporter warns of
        model = _exported(graph.eval(), example)
    if graph.takes_mask:
        del model.graph.value_info[:]  # the exporter has taken the masks to be as many as the observations
        for each in *model.graph.input, *model.graph.output:
            for axis, name in graph.free_axes(each.name).items():
                each.type.tensor_type.shape.dim[axis].dim_param = name
        graph.make_mask_optional(model.graph)
    return bytes(model.SerializeToString())


def to_onnx(graph: PolicyGraph, q_values: Callable[..., Any]) -> tuple[bytes, dict[str, str]]:
    """The model and its description, once onnxruntime has reproduced `q_values` on random observations."""
    trials = _TRIALS_WITH_IMAGES if any(leaf["type"] == "image" for leaf in graph.leaves.values()) else _TRIALS
    rng = np.random.default_rng(0)
    samples = graph.samples(trials, rng)
    if graph.normalizer:
        graph.normalizer.warn_of_lost_digits("The ONNX model")
    for inputs in samples if graph.state_size else ():
        inputs[_STATE] = rng.uniform(-1, 1, (trials, graph.state_size)).astype(np.float32)
    try:
        model = _traced(graph, samples[0])
        session = session_for(model)
        names = [each.name for each in session.get_inputs()]
        found = [session.run(["q_values"], {key: each[key] for key in names if key in each})[0] for each in samples]
    except Exception as error:  # each of the two libraries has its own kinds
        cause = str(error.__cause__ or error).strip().partition("\n")[0]  # the exporter's own error is a banner
        raise SettingError(f"This network can't be exported to ONNX: {cause}") from error
    gap = max(_checked_gap(graph, *each, q_values) for each in zip(samples, found, strict=True))
    shapes = [_in_words(graph, name, batch) for name, batch in samples[0].items() if name != MASK]
    if graph.takes_mask:
        shapes.append(f"and optionally {_in_words(graph, MASK, np.ones((1, graph.actions['n']), bool))}")
    check = f"within {gap:.1e} of the original under onnxruntime, on {trials} random observations"
    outputs = f"{', '.join(graph.outputs[:-1])} and {graph.outputs[-1]}"
    outputs += "; an episode's first state is zeros" if graph.state_size else ""
    return model, {"inputs": ", ".join(shapes), "outputs": outputs, "checked": check}


def _checked_gap(graph: PolicyGraph, inputs: dict[str, Any], q: np.ndarray, q_values: Callable[..., Any]) -> float:
    """Among the legal actions."""
    rows = (dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True))
    expected = np.array([q_values(graph.observation_of(row), row.get(_STATE), row.get(MASK)) for row in rows])
    legal = inputs.get(MASK, slice(None))
    gap = float(np.abs(q[legal] - expected[legal]).max()) if q.shape == expected.shape else np.inf
    if not gap <= _TOLERANCE * max(np.abs(expected[legal]).max(), graph.value_scale):
        raise SettingError(f"The ONNX model's Q-values are off by {gap:.3g}. Does the network branch on its input?")
    return gap


def _in_words(graph: PolicyGraph, name: str, batch: np.ndarray) -> str:
    sizes = dict(enumerate(map(str, batch.shape))) | graph.free_axes(name) | {0: "batch"}
    return f"{name} {batch.dtype}[{', '.join(sizes.values())}]"
