"""The observation model, or sensor model, of a POMDP."""

from typing import Any, NamedTuple

from scipy import sparse

from tabular.arrays.names import Names
from tabular.arrays.tables import Floats, Indices, owners
from tabular.memory import require_memory


class Sensor(NamedTuple):
    observations: Names
    matrix: sparse.csr_array  # row s′ × actions + a has the probability of each observation when a leads to s′


def possible_observations(matrix: sparse.csr_array, rows: Any) -> tuple[Indices, Indices, Floats]:
    """List the observations that these rows can give: the position in `rows`, the observation, its probability."""
    count = int((matrix.indptr[1:] - matrix.indptr[:-1])[rows].sum(dtype=int))
    require_memory(count, 120 * count, "With its observations, the model")
    taken = matrix[rows]
    return owners(taken.indptr), taken.indices, taken.data
