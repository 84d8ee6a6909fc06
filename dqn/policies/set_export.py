"""The ONNX graph of a policy for a set. Its inputs may have any number of rows, unless it has memory."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from onnx.helper import make_node
from torch import Tensor

from dqn.policies.export import PolicyGraph, random_observations, standardized, vector_of
from dqn.policies.export_mask import DEFAULT, constant, make_optional
from dqn.spaces.actions import MASK
from dqn.spaces.sets import layout_of, table_slices, whole_path

_MORE_ROWS = 3  # with which the model is checked too


class SetGraph(PolicyGraph):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        own, layout = self.observations["set"], layout_of(self.observations)
        assert layout is not None
        self._layout, leaves = layout, [*own["context"], *own["columns"]]
        self._extra: int = own["extra"]
        self.leaves = {".".join(map(str, ["observation", *whole_path(leaf)])): leaf for leaf in leaves}
        self.normalizer = self.normalizer and self.normalizer.shared
        self.takes_mask = bool(self._mask_inputs) or layout.chosen
        self._mask_inputs = [-1] if self.takes_mask else []
        self._others, self._is_free = (
            self._q_network.architecture.own_actions,
            not self.state_size and layout.capacity > 1,
        )

    def _encoded(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        given = list(zip(self.leaves.values(), inputs, strict=False))
        tables = [(leaf, each.mT if leaf["form"] == "transposed" else each) for leaf, each in given if "form" in leaf]
        columns = [vector_of(leaf, each.flatten(0, 1)).reshape(*each.shape[:2], -1) for leaf, each in tables]
        shared = [vector_of(leaf, each) for leaf, each in given if "form" not in leaf]
        if self._extra:
            own, extra = table_slices(self._extra)
            shared.append(torch.cat(columns, dim=2)[:, extra].flatten(1))
            columns = [each[:, own] for each in columns]
        present = torch.ones_like(columns[0][:, :, :1])
        context = [each[:, None] * present for each in shared]
        if self._layout.chosen:
            present = inputs[-1][:, self._layout.first : self._layout.first - self._others or None, None].float()
        rows = torch.cat([*context, *columns, present], dim=2)
        rows = standardized(rows, self.normalizer) if self.normalizer else rows
        return [torch.cat([rows[:, 0, : self._layout.context], rows[:, :, self._layout.context :].flatten(1)], dim=1)]

    def free_axes(self, name: str) -> dict[int, str]:
        axes, form = super().free_axes(name), self.leaves.get(name, {}).get("form")
        if self._is_free and form:
            return axes | {1 + (form == "transposed"): "rows"}
        return axes | {1: "actions"} if self._is_free and self._layout.chosen and name in (MASK, "q_values") else axes

    def make_mask_optional(self, exported: Any) -> None:
        """The graph may read any size from the mask. So it gets the mask only after that is broadcast to the rows."""
        if not self._layout.chosen:
            return super().make_mask_optional(exported)
        table, leaf = next(each for each in self.leaves.items() if "form" in each[1])
        nodes = [
            constant(DEFAULT, np.ones((1, 1), bool)),
            constant("mask.axes", np.array([0, 1 + (leaf["form"] == "transposed")], np.int64)),
            constant("mask.others", np.array([0, self._others - abs(self._extra)], np.int64)),
            make_node("Shape", [table], ["mask.table"]),
            make_node("Gather", ["mask.table", "mask.axes"], ["mask.rows"]),
            make_node("Add", ["mask.rows", "mask.others"], ["mask.shape"]),
        ]
        return make_optional(exported, nodes, "mask.shape")

    def samples(self, trials: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        usual = self._layout.capacity + abs(self._extra)
        first, second = (self._sample(rows, trials, rng) for rows in (usual, usual + _MORE_ROWS * self._is_free))
        if self._layout.chosen:
            del second[MASK]
        return [first, second]

    def _sample(self, rows: int, trials: int, rng: np.random.Generator) -> dict[str, Any]:
        inputs, order = (
            random_observations(self.leaves, self.normalizer, trials * rows, rng),
            rng.permutation(trials * rows),
        )
        for name, leaf in self.leaves.items():
            table = inputs[name][order].reshape(trials, rows, *inputs[name].shape[1:])
            table = table.swapaxes(1, 2) if leaf.get("form") == "transposed" else table
            inputs[name] = np.ascontiguousarray(table if "form" in leaf else table[:, 0])
        if self._layout.chosen:
            inputs[MASK] = rng.random((trials, rows + self._others - abs(self._extra))) < 0.7
            inputs[MASK][:, 0] = True
        return inputs

    def observation_of(self, given: Mapping[str, Any]) -> Any:
        whole: dict[Any, Any] = {}
        for name, leaf in self.leaves.items():
            if leaf.get("form") != "sequence":
                _put(whole, [None, *whole_path(leaf)], given[name])
                continue
            items = _put(whole, [None, *leaf["path"]], [{} for _ in given[name]])
            for place, row in enumerate(given[name]):
                if leaf["within"]:
                    _put(items[place], leaf["within"], row)
                else:
                    items[place] = row
        return whole[None]


def _put(tree: dict[Any, Any], path: Sequence[Any], value: Any) -> Any:
    """Returns what is at the path, which is `value` unless something was there."""
    for key in path[:-1]:
        tree = tree.setdefault(key, {})
    return tree.setdefault(path[-1], value)
