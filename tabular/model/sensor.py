"""What makes an MDP partially observable."""

from typing import Any, NamedTuple

from scipy import sparse

from tabular.model.names import Names
from tabular.model.tables import Floats, Indices, owners, require_room


class Sensor(NamedTuple):
    observations: Names
    matrix: sparse.csr_array  # row s′ × actions + a has the chance of each observation when a leads to s′


def sightings(matrix: sparse.csr_array, rows: Any) -> tuple[Indices, Indices, Floats]:
    """For each observation that each of these rows can give: the row's place in `rows`, the observation, its chance."""
    count = int((matrix.indptr[1:] - matrix.indptr[:-1])[rows].sum(dtype=int))
    require_room(count, 120 * count, "With its observations, the model")
    taken = matrix[rows]
    return owners(taken.indptr), taken.indices, taken.data
