"""A built-in network as its arrays, which values observations in NumPy. Nothing here imports torch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.networks import operations
from dqn.networks.architecture import Architecture
from dqn.networks.chain import Chain
from dqn.networks.folded import Array, Folded, atoms_of, even_levels, least_logit
from dqn.networks.on_arrays import ArrayNetwork
from dqn.settings import Distribution, Network
from dqn.spaces.observations import Description, images_in
from dqn.spaces.sets import layout_of

_MOST_WEIGHTS_ON_ONE_THREAD = 200_000  # of a layer; BLAS spreads no product with a vector over threads below that


class ArrayValuer:
    """`recipe` has the settings that build the network, if there are any."""

    def __init__(
        self,
        architecture: Architecture,
        tensors: Mapping[str, Array],
        observations: Description,
        distribution: Distribution,
        recipe: Network | None,
    ) -> None:
        self.architecture, self.observations, self.distribution = architecture, observations, distribution
        self.recipe, self.tensors = recipe, dict(tensors)
        self._batches = ArrayNetwork(architecture, tensors, [image["scale"] for image in images_in(observations)])
        self._levels = even_levels(architecture.atoms)[None] if architecture.embedding else None
        self._atoms = atoms_of(distribution) if distribution.kind == "categorical" else None
        self._is_scalar = distribution.kind in ("none", "quantile")  # once it is folded
        self.uses_threads = max(each.size for each in tensors.values()) > _MOST_WEIGHTS_ON_ONE_THREAD

    @cached_property
    def folded(self) -> Folded:
        return Folded(self.architecture, self.tensors, self.distribution)

    @cached_property
    def _chain(self) -> Chain | None:
        return Chain(self.folded.layers) if self.architecture.is_mlp and not self.architecture.codes else None

    def one(self, *arrays: NDArray) -> Array:
        """The Q-values of one observation, whose arrays have no batch axis."""
        if self._chain:
            return self._chain(arrays[0]) if self._is_scalar else self._means(self._chain(arrays[0])).ravel()
        own = self.architecture
        if own.members > 1 or own.has_images:
            return np.asarray(self(*(each[None] for each in arrays))[0])
        if own.rows is None:
            return np.asarray(self.folded(operations, arrays[0])[0].ravel())
        context, table = arrays[0][: own.rows.context], arrays[0][own.rows.context :].reshape(own.rows.capacity, -1)
        present = table[:, -1].nonzero()[0]
        values = self.folded(operations, context, table.take(present, axis=0)[:, :-1])[0].ravel()
        if not own.query:
            return np.asarray(values)
        q, first = np.zeros(own.actions, np.float32), own.rows.first
        q[first + present], others = values[: len(present)], values[len(present) :]
        q[:first], q[first + own.rows.capacity :] = others[:first], others[first:]
        return q

    def __call__(self, *arrays: NDArray) -> Array:
        if self._chain:
            outputs = self._chain.batch(arrays[0])
            return outputs if self._is_scalar else self._means(outputs)[..., 0]
        q = self.member_values(arrays)[0]
        return np.asarray(q[0] if len(q) == 1 else q.mean(axis=0))

    def member_values(
        self, arrays: Sequence[NDArray], state: Array | None = None, member: int | None = None
    ) -> tuple[Array, Array | None]:
        output, after = self._batches(arrays, state, self._levels, member)
        q = output if self.distribution.kind == "none" else self._means(output)
        return q.reshape(-1, len(arrays[0]), self.architecture.actions), after

    def _means(self, outputs: Array) -> Array:
        """From each action's atoms, which are on the last axis."""
        by_action = outputs.reshape(*outputs.shape[:-1], self.architecture.actions, -1)
        if self._atoms is not None:
            return operations.expectation(by_action, self._atoms)
        if self.distribution.kind == "constrained":
            return operations.likely_first(by_action, least_logit(self.distribution))
        return np.asarray(by_action.mean(axis=-1))

    def resized(self, observations: Description, actions: int) -> "ArrayValuer":
        """The same weights, for a set with room for another number of rows."""
        inputs = (tuple(observations["shape"]),)
        own = replace(self.architecture, inputs=inputs, actions=actions, rows=layout_of(observations))
        return ArrayValuer(own, self.tensors, observations, self.distribution, None)

    def to_bytes(self, metadata: dict[str, Any]) -> bytes:
        import safetensors.numpy

        return safetensors.numpy.save(self.tensors, metadata)
