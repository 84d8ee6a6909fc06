"""A trained network's pass for one observation, with all that is linear folded into its weights. It imports no torch.

The pass is written in the steps of `operations`. With that module it computes, and with an exporter's stand-in for it,
it writes source code. So a loaded policy, policy.py and policy.c are one program.

The weights take in the mean of a LayerNorm, a dueling head's value, the mean over quantiles, and the scale of a prior.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.networks.architecture import COSINES, Architecture, Layer
from dqn.settings import Distribution

Array = NDArray[np.float32]


def atoms_of(distribution: Distribution) -> Array:
    """The returns that a categorical head's logits stand for. An end that is not set lies 1 from the other."""
    low, high = distribution.low or 0.0, distribution.high or 0.0
    if low >= high:
        low, high = (low, low + 1) if distribution.high is None else (high - 1, high)
    return np.linspace(low, high, distribution.atoms, dtype=np.float32)


def even_levels(count: int) -> Array:
    return (np.arange(count, dtype=np.float32) + 0.5) / count


def least_logit(distribution: Any) -> float:
    """Of a constrained head, relative to the highest."""
    return math.log(distribution.threshold) if distribution.threshold else -1e30


class Folded:
    """For an architecture without images. `constants` has each array that the pass uses, by a name for source code."""

    def __init__(self, own: Architecture, tensors: Mapping[str, Array], distribution: Distribution) -> None:
        self._own, self._distribution, self.constants = own, distribution, dict[str, Array]()
        self._tensors = {**tensors, **(own.prior_tensors(tensors["priors"]) if own.priors else {})}
        self._atoms = own.atoms if distribution.kind in ("categorical", "constrained") else 1
        self._tables = [self._keep(name, tensors[name]) for name in own.code_tables]
        self._tower = self._layers("encoder", [*own.row_layers, *(own.towers[0][0] if own.towers else [])])
        self._core = [
            self._dense(f"core_{side}", *(tensors[f"core.{name}_{side}_l0"] for name in ("weight", "bias")))
            for side in (("ih", "hh") if own.recurrent else ())
        ]
        if own.embedding:
            cosines = np.cos(even_levels(own.atoms)[:, None] * (np.pi * np.arange(COSINES, dtype=np.float32)))
            weight, bias = self._of(own.embedding)
            self._levels = self._keep("levels", np.maximum(cosines @ weight.T + bias, 0))
        if distribution.kind == "categorical":
            self._returns = self._keep("atoms", atoms_of(distribution))
        self._share = self._keep("share", [1 / own.members]) if own.members > 1 else None
        self._members = [self._member(at) for at in (range(own.members) if own.members > 1 else [None])]

    def _keep(self, name: str, array: Any) -> Array:
        kept = self.constants[name.replace(".", "_").upper()] = np.ascontiguousarray(array, np.float32)
        return kept

    def _of(self, layer: Layer, member: int | None = None) -> list[NDArray[np.float64]]:
        return [self._tensors[name][... if member is None else member].astype(float) for name in layer.tensors]

    def _dense(self, name: str, weight: NDArray, bias: NDArray) -> tuple[Array, Array]:
        matrix = weight.reshape(bias.size, weight.shape[-1]).T
        return self._keep(f"{name}_weight", matrix), self._keep(f"{name}_bias", bias.ravel())

    def _layers(self, place: str, layers: Sequence[Layer], member: int | None = None) -> list[tuple[Array, ...]]:
        folded: list[tuple[Array, ...]] = []
        for depth, layer in enumerate(layers, 1):
            (weight, bias, *norm), name = self._of(layer, member), f"{place}_{depth}"
            if norm:
                weight, bias = weight - weight.mean(axis=0), bias - bias.mean()
            kept = [self._keep(f"{name}_{role}", each) for role, each in zip(("gain", "shift"), norm, strict=False)]
            folded.append((*self._dense(name, weight, bias), *kept))
        return folded

    def _member(self, member: int | None) -> dict[str, Any]:
        """Its upper layers, and its linear maps to the outputs. Those that would give no number are left out."""
        own, prefix = self._own, "" if member is None else f"member_{member}_"
        parts: dict[str, Any] = {"upper": self._layers(f"{prefix}layer", own.upper, member)}
        head = np.column_stack(self._of(own.head, member))
        head = head.reshape(own.query + own.own_actions + own.dueling, -1, head.shape[1])
        head = head if self._atoms > 1 else head.mean(axis=1, keepdims=True)
        query, actions, value = np.split(head, [own.query, own.query + own.own_actions])
        if own.dueling and not own.query:
            actions, value = actions + value - actions.mean(axis=0), value[:0]
        maps = {"query": query * own.query_scale, "actions": actions, "value": value}
        if own.priors:
            parts["prior"] = self._layers(f"{prefix}prior", own.priors[:1], member)
            tilt = own.prior_scale * np.linspace(*own.prior_ends, self._atoms)[:, None]
            last = np.column_stack(self._of(own.priors[1], member))[:, None] * tilt
            maps |= {"prior_rows": last[: bool(own.query)], "prior_actions": last[bool(own.rows) :]}
        return parts | {
            name: self._dense(prefix + name, each[..., :-1], each[..., -1]) for name, each in maps.items() if len(each)
        }

    @property
    def layers(self) -> list[tuple[Array, ...]]:
        """All of an MLP's, with its head last."""
        return [*self._members[0]["upper"], self._members[0]["actions"]]

    def __call__(self, ops: Any, x: Any, rows: Any = None, state: Any = None) -> tuple[Any, Any]:
        """The Q-values before the rewards' scale, and the core's next state, from a standardized vector.

        For a set, `x` is the context and `rows` are the present ones. If they are chosen, their values come first.
        A `state` has the last action that was no row's, one-hot, and then the core's own.
        """
        own, features, after = self._own, None, None
        if own.codes:
            x = self._embedded(ops, x)
        flat = ops.join(x, rows) if own.rows else x
        encoded = _rectified(ops, flat, self._tower)
        if own.rows:
            features, encoded = encoded, ops.join(x, ops.pooled(encoded))
        if own.recurrent:
            hidden, after = self._remember(ops, encoded, state)
            encoded = ops.join(encoded, hidden)
        if own.embedding:
            encoded = ops.multiply(self._levels, encoded)
        values = [self._values(ops, member, encoded, features, flat) for member in self._members]
        return values[0] if self._share is None else ops.multiply(reduce(ops.add, values), self._share), after

    def _embedded(self, ops: Any, x: Any) -> Any:
        entries = [entry for entry, _ in self._own.codes]
        stretches = zip([0, *(entry + 1 for entry in entries)], [*entries, self._own.inputs[0][0]], strict=True)
        parts = [ops.part(x, first, end) for first, end in stretches if first < end]
        parts += [ops.look_up(table, x, entry) for table, entry in zip(self._tables, entries, strict=True)]
        return reduce(ops.join, parts)

    def _remember(self, ops: Any, encoded: Any, state: Any) -> tuple[Any, Any]:
        """The hidden state, and the core's whole state. The gates are in torch's order."""
        actions, size = self._own.own_actions, self._own.memory

        def gate(values: Any, number: int) -> Any:
            return ops.part(values, number * size, (number + 1) * size)

        hidden = ops.part(state, actions, actions + size)
        seen = ops.dense(ops.join(encoded, ops.part(state, 0, actions)), *self._core[0])
        kept = ops.dense(hidden, *self._core[1])
        summed = ops.add(seen, kept)
        gates = ops.sigmoid(summed)
        if self._own.recurrent == "gru":
            new = ops.tanh(ops.add(gate(seen, 2), ops.multiply(gate(gates, 0), gate(kept, 2))))
            hidden = ops.add(new, ops.multiply(gate(gates, 1), ops.subtract(hidden, new)))
            return hidden, hidden
        cell = ops.multiply(gate(gates, 1), ops.part(state, actions + size, actions + 2 * size))
        cell = ops.add(cell, ops.multiply(gate(gates, 0), ops.tanh(gate(summed, 2))))
        hidden = ops.multiply(gate(gates, 3), ops.tanh(cell))
        return hidden, ops.join(hidden, cell)

    def _values(self, ops: Any, member: Mapping[str, Any], encoded: Any, features: Any, flat: Any) -> Any:
        own, atoms = self._own, self._atoms
        top = _rectified(ops, encoded, member["upper"])
        top = ops.mean_of_rows(top) if own.embedding else top
        output = ops.dense(top, *member["actions"]) if own.own_actions else None
        if own.query:
            query = ops.in_rows(ops.dense(top, *member["query"]), atoms)
            output = self._stacked(ops, ops.product(features, query), output)
            if own.dueling:
                output = ops.add(output, ops.subtract(ops.dense(top, *member["value"]), ops.mean_of_rows(output)))
        if own.priors:
            hidden = _rectified(ops, flat, member["prior"])
            prior = ops.dense(hidden, *member["prior_actions"]) if own.own_actions else None
            prior = ops.mean_of_rows(prior) if own.rows and own.own_actions else prior
            prior = self._stacked(ops, ops.dense(hidden, *member["prior_rows"]), prior) if own.query else prior
            output = ops.add(output, prior)
        if self._distribution.kind == "categorical":
            return ops.expectation(ops.in_rows(output, atoms), self._returns)
        return ops.likely_first(ops.in_rows(output, 2), least_logit(self._distribution)) if atoms > 1 else output

    def _stacked(self, ops: Any, of_rows: Any, others: Any) -> Any:
        return of_rows if others is None else ops.stack(of_rows, ops.in_rows(others, self._atoms))


def _rectified(ops: Any, x: Any, layers: Sequence[tuple[Array, ...]]) -> Any:
    for layer in layers:
        x = ops.dense(x, layer[0], layer[1])
        x = ops.relu(ops.layer_norm(x, layer[2], layer[3]) if len(layer) > 2 else x)
    return x
