"""Looking up the embeddings of categories. The raw vector lies in a pass's first rows, and the dense input after it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.layout import offset
from dqn.jit import subroutine
from dqn.networks.architecture import EMBEDDING_WIDTH, Architecture


class Lookup(NamedTuple):
    plain: NDArray[np.int64]  # the entries of the vector that pass as they are
    tables: NDArray[np.int64]  # for each code: its entry, its table's rows, and where that starts in the parameters


def describe_lookup(own: Architecture, tensors: Mapping[str, Tensor], flat: Tensor) -> Lookup:
    tables = [(*code, offset(tensors[name], flat)) for code, name in zip(own.codes, own.code_tables, strict=True)]
    return Lookup(np.array(own.plain_entries, np.int64), np.array(tables, np.int64))


@subroutine
def look_up(lookup: Lookup | None, flat: Array, values: Array) -> None:
    if lookup is not None:
        row = len(lookup.plain) + len(lookup.tables)
        for entry in lookup.plain:
            for i in range(values.shape[1]):
                values[row, i] = values[entry, i]
            row += 1
        for entry, count, start in lookup.tables:
            for i in range(values.shape[1]):
                first = start + EMBEDDING_WIDTH * min(max(int(values[entry, i]), 0), count - 1)
                for unit in range(EMBEDDING_WIDTH):
                    values[row + unit, i] = flat[first + unit]
            row += EMBEDDING_WIDTH


@subroutine
def look_up_backward(lookup: Lookup | None, values: Array, grads: Array, gradient: Array) -> None:
    if lookup is not None:
        row = 2 * len(lookup.plain) + len(lookup.tables)
        for entry, count, start in lookup.tables:
            table = gradient[start : start + EMBEDDING_WIDTH * count]
            for k in range(len(table)):
                table[k] = 0
            for i in range(values.shape[1]):
                first = EMBEDDING_WIDTH * min(max(int(values[entry, i]), 0), count - 1)
                for unit in range(EMBEDDING_WIDTH):
                    table[first + unit] += grads[row + unit, i]
            row += EMBEDDING_WIDTH
