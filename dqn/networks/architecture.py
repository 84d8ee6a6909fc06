"""The one description of a built-in network: its layers, under the names that their tensors are stored by.

The torch module, the fused kernels and the NumPy pass are all made from it. Nothing here imports torch.

    inputs → tables of categories → towers (the encoder) → core → embedding of levels → upper layers → head → + priors

For a set, the encoder passes each row with the context through the same layers, and pools them. The head then gives a
query, and a row's output is the product of the query with that row's features.

An MLP has only upper layers and a head. An ensemble's members each have their own of those two, and share the rest.
The output has a row for each member and observation, and in it the atoms of each value of each entry of the action.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from dqn.settings import Distribution, Network
from dqn.spaces.sets import RowLayout

Array = TypeVar("Array", bound=Any)

COSINES = 64  # of a quantile level, as in Dabney et al. (2018)
PRIOR_WIDTH = EMBEDDING_WIDTH = 16
_SMALLEST_NATURE_SIDE = 36  # pixels; less leaves nothing after its convolutions


class Layer(NamedTuple):
    """A dense layer, or with a `kernel` a convolution. `norm` names the gain and the shift of a LayerNorm after it."""

    name: str
    inputs: int  # or planes
    outputs: int  # or filters
    norm: tuple[str, ...] = ()
    noisy: bool = False
    kernel: tuple[int, int] | None = None
    stride: int = 1

    @property
    def tensors(self) -> tuple[str, ...]:
        """The names of its weight and bias, and of any gain and shift."""
        return f"{self.name}.weight", f"{self.name}.bias", *self.norm


class Design(NamedTuple):
    name: str
    convolutions: tuple[tuple[int, int, int], ...]  # the filters, kernel size and stride of each
    width: int  # of the layer above


NATURE = Design("Nature CNN", ((32, 8, 4), (64, 4, 2), (64, 3, 1)), 512)  # Mnih et al., 2015
MINATAR = Design("MinAtar CNN", ((16, 3, 1),), 128)  # Young and Tian, 2019


@dataclass(frozen=True)
class Architecture:
    """`inputs` has the shape of each, (planes, height, width) or (features,). The rest is as in `dqn.Network`.

    `actions` counts the values of all the action's entries. With `own_encoder`, a user's module replaces the towers.
    """

    inputs: tuple[tuple[int, ...], ...]
    actions: int
    atoms: int = 1
    kind: str = "none"  # of the distribution
    hidden: tuple[int, ...] = ()
    layer_norm: bool = False
    dueling: bool = False
    noise: float | None = None
    width: int | None = None
    recurrent: str | None = None
    memory: int = 0
    members: int = 1
    prior_scale: float = 0.0
    own_encoder: bool = False
    rows: RowLayout | None = None
    codes: tuple[tuple[int, int], ...] = ()  # the entry of the vector, and the rows of its table, for each embedding

    @property
    def code_tables(self) -> list[str]:
        return [f"tables.{number}" for number in range(len(self.codes))]

    @cached_property
    def plain_entries(self) -> list[int]:
        """Those of the vector that are no codes. The embeddings follow them."""
        return sorted(set(range(self.inputs[-1][0])) - {entry for entry, _ in self.codes})

    @property
    def embedded_inputs(self) -> tuple[tuple[int, ...], ...]:
        return ((self.inputs[0][0] + (EMBEDDING_WIDTH - 1) * len(self.codes),),) if self.codes else self.inputs

    @property
    def has_images(self) -> bool:
        return len(self.inputs[0]) > 1

    @cached_property
    def is_flat(self) -> bool:
        """Whether it has no encoder. Unless it is given a `width`, an ensemble takes even an image as a flat vector."""
        needs_encoder = self.recurrent or self.kind == "implicit" or self.own_encoder or self.rows
        return not needs_encoder and (not self.has_images or (self.members > 1 and self.width is None))

    @cached_property
    def is_mlp(self) -> bool:
        return self.is_flat and self.members == 1

    @cached_property
    def has_joint(self) -> bool:
        """Whether the upper layers are stored as "joint", and not as "layers"."""
        return not self.is_flat and self.members == 1

    @property
    def designs(self) -> list[Design]:
        """That of each image's tower."""
        images = [] if self.is_flat or self.own_encoder else [shape for shape in self.inputs if len(shape) > 1]
        return [NATURE if min(shape[1:]) >= _SMALLEST_NATURE_SIDE else MINATAR for shape in images]

    @property
    def _widths(self) -> tuple[Sequence[int], Sequence[int]]:
        """Those of a vector's tower, and of the upper layers."""
        if self.is_flat or self.rows:
            return (), self.hidden
        if self.designs and (self.width or not self.recurrent):
            return self.hidden, [self.width or max(design.width for design in self.designs)]
        split = max(len(self.hidden) - 1, 1)
        return self.hidden[:split], self.hidden[split:]

    @cached_property
    def towers(self) -> list[tuple[list[Layer], int]]:
        """The layers that each input passes by itself, each with a ReLU, and the number of features that they give."""
        towers, designs, below = [], iter(self.designs), self._widths[0]
        for number, shape in enumerate([] if self.is_flat or self.own_encoder or self.rows else self.embedded_inputs):
            if len(shape) == 1:
                towers.append((self._stack(f"towers.{number}", [*shape, *below]), [*shape, *below][-1]))
                continue
            (planes, *sides), layers = shape, []
            for depth, (filters, size, stride) in enumerate(next(designs).convolutions):
                kernel = min(size, sides[0]), min(size, sides[1])
                name, norm = self._names(f"towers.{number}", depth)
                layers.append(Layer(name, planes, filters, norm, kernel=kernel, stride=stride))
                planes, sides = (
                    filters,
                    [(side - reach) // stride + 1 for side, reach in zip(sides, kernel, strict=True)],
                )
            towers.append((layers, planes * sides[0] * sides[1]))
        return towers

    @cached_property
    def row_layers(self) -> list[Layer]:
        """Each has a ReLU. They have no LayerNorm, through which a large context would drown the row."""
        widths = pairwise([self.rows.context + self.rows.columns, *self.hidden] if self.rows else [])
        return [Layer(f"row_layers.{2 * depth}", *sizes) for depth, sizes in enumerate(widths)]

    @property
    def query(self) -> int:
        """The number of the head's outputs, for each atom, by which rows are scored."""
        return self.hidden[-1] if self.rows and self.rows.chosen else 0

    @property
    def query_scale(self) -> float:
        return 1 / math.sqrt(self.query or 1)

    @property
    def own_actions(self) -> int:
        """Those that belong to no row, and have outputs of their own."""
        return self.actions - (self.rows.capacity if self.rows and self.rows.chosen else 0)

    @cached_property
    def own_slices(self) -> list[slice]:
        """Where those lie among the actions."""
        taken = self.rows.row_actions if self.rows else slice(0, 0)
        return [each for each in (slice(0, taken.start), slice(taken.stop, self.actions)) if each.start < each.stop]

    @property
    def flat_size(self) -> int:
        return sum(map(math.prod, self.embedded_inputs))

    @property
    def encoded(self) -> int:
        """The number of features that the encoder gives. A set's are its context, mean, maximum and log count."""
        if self.rows:
            return self.rows.context + 2 * self.hidden[-1] + 1
        if self.own_encoder:
            return self.hidden[0] if self.hidden else 64
        return self.flat_size if self.is_flat else sum(features for _, features in self.towers)

    @property
    def state_size(self) -> int:
        """A recurrent state is the last action, one-hot, and then the hidden state and an LSTM's cell state."""
        return self.actions + self.memory * (2 if self.recurrent == "lstm" else 1) if self.recurrent else 0

    @property
    def features(self) -> int:
        """The upper layers see both the encoding and the core's output."""
        return self.encoded + (self.memory if self.recurrent else 0)

    @property
    def embedding(self) -> Layer | None:
        """Z(s, τ) = f(ψ(s) ⊙ φ(τ)), where φ is this ReLU layer on cos(π i τ) (Dabney et al., 2018)."""
        return Layer("embedding", COSINES, self.features) if self.kind == "implicit" else None

    @cached_property
    def upper(self) -> list[Layer]:
        """Each has a ReLU. With `noise`, all are noisy but one that takes the raw inputs."""
        layers = self._stack("joint" if self.has_joint else "layers", [self.features, *self._widths[1]])
        is_noisy = [self.noise is not None and (depth > 0 or not self.is_flat) for depth in range(len(layers))]
        return [layer._replace(noisy=noisy) for layer, noisy in zip(layers, is_noisy, strict=True)]

    @property
    def head(self) -> Layer:
        """A dueling head has the value V after the advantages. An implicit one gives one atom for each level."""
        outputs = (self.query + self.own_actions + self.dueling) * (1 if self.embedding else self.atoms)
        return Layer(
            "head", self.upper[-1].outputs if self.upper else self.features, outputs, (), self.noise is not None
        )

    @cached_property
    def priors(self) -> list[Layer]:
        """Each member adds a small random network of the flat inputs, which is never trained (Osband et al., 2018).

        In a set it takes a row. Its first output is for that row, and the others are averaged over the rows.
        """
        inputs, outputs = (
            (self.row_layers[0].inputs, 1 + self.own_actions) if self.rows else (self.flat_size, self.actions)
        )
        layers = [Layer("priors.0", inputs, PRIOR_WIDTH), Layer("priors.1", PRIOR_WIDTH, outputs)]
        return layers if self.members > 1 else []

    def prior_tensors(self, stored: Array) -> dict[str, Array]:
        """Their weights and biases by name, as views of the one tensor "priors" in which they are stored."""
        tensors, first = {}, 0
        for layer in self.priors:
            for name, shape in zip(layer.tensors, [(layer.outputs, layer.inputs), (layer.outputs,)], strict=True):
                size = self.members * math.prod(shape)
                tensors[name], first = stored[first : first + size].reshape(self.members, *shape), first + size
        return tensors

    @property
    def prior_ends(self) -> tuple[float, float]:
        """What a prior of 1 adds to the first and the last atom. It moves values and quantiles, and tilts logits."""
        return -1.0 if self.kind == "categorical" else 1.0, 1.0

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of the stored tensors, by name."""
        shapes: dict[str, tuple[int, ...]] = {
            name: (count, EMBEDDING_WIDTH) for name, (_, count) in zip(self.code_tables, self.codes, strict=True)
        }
        shared = [*(layer for layers, _ in self.towers for layer in layers), *self.row_layers, self.embedding]
        members = (self.members,) if self.members > 1 else ()
        for layers, first in (filter(None, shared), ()), ([*self.upper, self.head], members):
            for layer in layers:
                own = dict.fromkeys(layer.tensors, (*first, layer.outputs))
                own[layer.tensors[0]] += (layer.inputs, *(layer.kernel or ()))
                shapes |= own | {f"{name}_sigma": own[name] for name in layer.tensors[: 2 * layer.noisy]}
        gates = self.memory * (4 if self.recurrent == "lstm" else 3)
        for side, inputs in (("ih", self.encoded + self.own_actions), ("hh", self.memory)) if self.recurrent else ():
            shapes |= {f"core.weight_{side}_l0": (gates, inputs), f"core.bias_{side}_l0": (gates,)}
        priors = sum(self.members * layer.outputs * (layer.inputs + 1) for layer in self.priors)
        return shapes | ({"priors": (priors,)} if priors else {})

    def _stack(self, place: str, widths: Sequence[int]) -> list[Layer]:
        names = (self._names(place, depth) for depth in range(len(widths)))
        return [Layer(name, *sizes, norm) for sizes, (name, norm) in zip(pairwise(widths), names, strict=False)]

    def _names(self, place: str, depth: int) -> tuple[str, tuple[str, ...]]:
        """A layer's, and those of its LayerNorm's tensors. In a tower, each norm and ReLU has a number too."""
        index = depth if place == "layers" else depth * (3 if self.layer_norm else 2)
        if place != "layers":
            norm = f"{place}.{index + 1}.weight", f"{place}.{index + 1}.bias"
        elif self.members > 1:
            norm = f"layers.{index}.gain", f"layers.{index}.shift"
        else:
            norm = f"norms.{index}.weight", f"norms.{index}.bias"
        return f"{place}.{index}", norm if self.layer_norm else ()


def architecture_for(
    network: Network,
    inputs: Sequence[Sequence[int]],
    actions: int,
    distribution: Distribution,
    rows: RowLayout | None = None,
    codes: tuple[tuple[int, int], ...] = (),
) -> Architecture:
    sizes = tuple(map(tuple, inputs)), int(actions), distribution.size, distribution.kind, tuple(network.hidden)
    names = "layer_norm", "dueling", "width", "recurrent", "memory", "members", "prior_scale"
    noise, same = network.noise if network.noisy else None, {name: getattr(network, name) for name in names}
    return Architecture(*sizes, noise=noise, own_encoder=network.module is not None, rows=rows, codes=codes, **same)
