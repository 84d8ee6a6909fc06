"""What was understood of a log."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset
from dqn.spaces.columns import Columns
from tabular.logs.schema import Schema


@dataclass
class Log:
    """`notes` are lines for its summary, and `doubts` bear on any estimate from it."""

    dataset: Dataset
    columns: Columns  # the log's own, even once the dataset is in an environment's terms
    schema: Schema
    returns: NDArray[np.float64]  # of its episodes, undiscounted
    action_counts: NDArray[np.intp]  # in the order of `columns.actions`
    step: NDArray[np.float32]  # of each row
    notes: dict[str, str]
    doubts: list[str]
    cells: dict[str, tuple[NDArray, Any]]  # as `Transitions` has them
    unseen: dict[str, int] = field(default_factory=dict)  # by feature, the rows with a category that a policy never saw
