"""The policy of a forest that scores each action, for the rows of a table."""

import json
import os
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors.numpy
from numpy.typing import ArrayLike, NDArray

from dqn.spaces.actions import allowed_by
from dqn.spaces.columns import Columns
from dqn.spaces.table_rows import TableRows
from tdlab.trees.forest import Forest
from tdlab.trees.inputs import Values

FOREST_FORMAT, CLASS = 1, "tdlab.ForestPolicy"


class ForestPolicy:
    """It takes the action with the highest score. A forest without trees always takes the same one.

    If it is `masked`, it reads a row's columns action_mask_0 and so on.
    """

    has_memory = False

    def __init__(self, forest: Forest, columns: Columns, *, masked: bool = False) -> None:
        self.forest, self.columns, self.masked, self._rows = forest, columns, masked, TableRows(columns)

    @property
    def unseen(self) -> dict[str, int]:
        """By feature, how many rows it was given with a category that its log never had."""
        return dict(self._rows.unseen)

    def reset(self) -> None:
        """It has no memory."""

    def q_values(self, observation: Any) -> NDArray[np.float64]:
        """Each action's score, which ranks the actions and need not be a return. A batch has a row for each."""
        if self._rows.is_batch(observation):
            return self._scores(self._rows.table(observation))
        return np.asarray(self._scores(self._rows.row(observation)[None])[0])

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> Any:
        """Only actions where `mask` is nonzero count."""
        scores = self._scores(self._rows.row(observation)[None])
        mask = self._rows.mask(observation) if mask is None and self.masked else mask
        return self.columns.action(int(self._best(scores, [mask])[0]))

    def act_batch(self, observations: Any, *, masks: Any = None) -> NDArray[Any]:
        scores = self._scores(self._rows.table(observations))
        masks = self._rows.masks(observations) if masks is None and self.masked else masks
        return np.array(self.columns.actions)[self._best(scores, masks)]

    def _scores(self, table: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.forest(list(map(Values, table.T)))

    def _best(self, scores: NDArray[np.float64], masks: Any) -> NDArray[np.intp]:
        if masks is not None and len(masks) != len(scores):
            raise ValueError(f"masks must have a mask for each of the {len(scores):,} rows, not {len(masks):,}.")
        for row, mask in zip(scores, () if masks is None else masks, strict=False):
            if mask is not None:
                row[~allowed_by({"n": len(row)}, mask)] = -np.inf
                if not np.isfinite(row).any():
                    raise ValueError(f"mask must allow an action, not {mask!r}.")
        return np.asarray(scores.argmax(axis=1))

    def to_onnx(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Export it with a network's inputs and outputs, once onnxruntime has reproduced it. Returns a description."""
        from tdlab.trees.export import as_onnx

        model, words = as_onnx(self.forest, self.columns, self.act, masked=self.masked)
        Path(path).write_bytes(model)
        return words

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {"format": FOREST_FORMAT, "class": CLASS, "columns": self.columns.to_json(), "masked": self.masked}
        Path(path).write_bytes(safetensors.numpy.save(self.forest.to_arrays(), {"tdlab": json.dumps(header)}))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            with safetensors.safe_open(path, framework="numpy") as file:
                header, names = json.loads(file.metadata()["tdlab"]), file.keys()
                if header["format"] == FOREST_FORMAT:
                    columns = Columns(**header["columns"])
                    counts = [len(labels or ()) for _, labels in zip(columns.names, columns.categories, strict=True)]
                    forest = Forest.from_arrays({name: file.get_tensor(name) for name in names}, counts)
                    if forest.bias.shape != (len(columns.actions),):
                        raise ValueError("its columns don't fit its trees")
                    return cls(forest, columns, masked=bool(header["masked"]))
        except (safetensors.SafetensorError, LookupError, TypeError, ValueError, RecursionError) as error:
            raise ValueError(f"{path} is damaged, or is not a policy of trees: {error}.") from error
        raise ValueError(f"{path} has format {header['format']!r:.20}, which needs a newer release of tdlab.")
