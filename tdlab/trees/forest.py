"""A sum of trees, as plain arrays. Nothing here imports scikit-learn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tdlab.trees.inputs import Input, Values, matrix

LEAF = -1
_CELLS_AT_ONCE = 2**18
_NODE_ARRAYS = ("roots", "split", "threshold", "children", "value")


@dataclass(frozen=True)
class Forest:
    """The output is `bias` plus the `value` of the leaf that a row comes to in each tree.

    The nodes of all the trees are numbered together, each after its parent. A row goes to the first of a node's
    `children` if its input of the number `split` is at most the `threshold`. A leaf's `split` is LEAF.
    """

    inputs: list[Input]
    bias: NDArray[np.float64]
    roots: NDArray[np.int32]
    split: NDArray[np.int32]
    threshold: NDArray[np.float32]
    children: NDArray[np.int32]  # (nodes, 2)
    value: NDArray[np.float32]  # (nodes, outputs)

    @classmethod
    def of(cls, inputs: Sequence[Input], bias: NDArray, trees: Sequence[tuple[Any, NDArray]] = ()) -> Self:
        """Each tree is scikit-learn's `tree_`, with a value for each of its nodes."""
        roots = np.cumsum([0, *(tree.node_count for tree, _ in trees)], dtype=np.int32)
        split, threshold = np.empty(roots[-1], np.int32), np.empty(roots[-1], np.float32)
        children, value = np.empty((roots[-1], 2), np.int32), np.empty((roots[-1], len(bias)), np.float32)
        for root, (tree, values) in zip(roots, trees, strict=False):
            nodes, is_leaf = slice(root, root + tree.node_count), tree.children_left < 0
            rounded = tree.threshold.astype(np.float32)  # down, so that float32 inputs compare as they did
            threshold[nodes] = np.where(rounded > tree.threshold, np.nextafter(rounded, np.float32(-np.inf)), rounded)
            split[nodes], value[nodes] = np.where(is_leaf, LEAF, tree.feature), values * is_leaf[:, None]
            children[nodes] = root + np.column_stack([tree.children_left, tree.children_right]).clip(0)
        return cls(list(inputs), np.asarray(bias, float), roots[:-1], split, threshold, children, value)

    def __call__(self, columns: Sequence[Values]) -> NDArray[np.float64]:
        """The outputs, with a row for each of the table's."""
        outputs = np.tile(self.bias, (len(columns[0].values), 1))
        size = max(_CELLS_AT_ONCE // max(len(self.roots), len(self.inputs), 1), 1)
        for first in range(0, len(outputs) if len(self.roots) else 0, size):
            part = [each._replace(values=each.values[first : first + size]) for each in columns]
            for leaves in self._leaves(matrix(self.inputs, part)):
                outputs[first : first + size] += self.value[leaves]
        return outputs

    def _leaves(self, rows: NDArray[np.float32]) -> NDArray[np.int32]:
        """Of shape (trees, rows). All the walks go on side by side."""
        nodes, starts = np.repeat(self.roots, len(rows)), np.tile(np.arange(len(rows)) * rows.shape[1], len(self.roots))
        going, cells, children = np.flatnonzero(self.split[nodes] != LEAF), rows.ravel(), self.children.ravel()
        while len(going):
            at = nodes[going]
            nodes[going] = at = children[2 * at + (cells[starts[going] + self.split[at]] > self.threshold[at])]
            going = going[self.split[at] != LEAF]
        return nodes.reshape(len(self.roots), len(rows))

    def __mul__(self, factor: float) -> Self:
        return replace(self, bias=self.bias * factor, value=self.value * np.float32(factor))

    def __add__(self, other: "Forest") -> "Forest":
        """A forest with one output adds it to each of the other's."""
        outputs, nodes = max(len(self.bias), len(other.bias)), len(self.split)
        return Forest(
            self.inputs + other.inputs,
            self.bias + other.bias,
            np.append(self.roots, other.roots + np.int32(nodes)),
            np.append(self.split, np.where(other.split == LEAF, other.split, other.split + np.int32(len(self.inputs)))),
            np.append(self.threshold, other.threshold),
            np.vstack([self.children, other.children + np.int32(nodes)]),
            np.vstack([np.broadcast_to(each.value, (len(each.value), outputs)) for each in (self, other)]),
        )

    def to_arrays(self) -> dict[str, NDArray]:
        tables = [np.zeros(0, np.float32) if each.table is None else each.table for each in self.inputs]
        return {name: np.ascontiguousarray(getattr(self, name)) for name in ("bias", *_NODE_ARRAYS)} | {
            "inputs.feature": np.array([each.feature for each in self.inputs], np.int32),
            "inputs.origin": np.array([each.origin for each in self.inputs], float),
            "inputs.tables": np.concatenate([np.zeros(0, np.float32), *tables]),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray], categories: Sequence[int]) -> Self:
        """`categories` has their number for each feature, or 0. Raises ValueError unless every walk comes to a leaf."""
        inputs, first, tables = [], 0, arrays["inputs.tables"]
        for feature, origin in zip(arrays["inputs.feature"].tolist(), arrays["inputs.origin"].tolist(), strict=True):
            size = categories[feature] + 1 if categories[feature] else 0
            inputs.append(Input(feature, origin, tables[first : first + size] if size else None))
            first += size
        forest = cls(inputs, arrays["bias"], *(arrays[name] for name in _NODE_ARRAYS))
        nodes, inner = len(forest.split), np.flatnonzero(forest.split != LEAF)
        shapes = forest.threshold.shape, forest.children.shape, forest.value.shape, first
        if shapes != ((nodes,), (nodes, 2), (nodes, len(forest.bias)), len(tables)):
            raise ValueError("its arrays don't fit together")
        ranges = (
            (forest.roots, 0, nodes),
            (forest.split, LEAF, len(inputs)),
            (forest.children[inner].T, inner + 1, nodes),
        )
        if not all(each.dtype == np.int32 and ((low <= each) & (each < high)).all() for each, low, high in ranges):
            raise ValueError("its nodes are no trees")
        if not (np.isfinite(forest.value).all() and np.isfinite(forest.bias).all()):
            raise ValueError("its values are not finite")
        return forest
