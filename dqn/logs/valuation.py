"""Asking a policy about every row of a log, for off-policy evaluation. This reaches into the policy's own parts."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset
from dqn.spaces.columns import Columns
from dqn.spaces.images import Description

if TYPE_CHECKING:
    from dqn.policies.policy import Policy

_ROWS_AT_ONCE = 8_192


def spaces_of(policy: "Policy") -> tuple[Description, Description, Columns | None]:
    return policy._observations, policy._actions, policy._columns


def q_values_in(policy: "Policy", log: Dataset, *, following: bool = False) -> NDArray[np.float32]:
    """The Q-values, less the policy's offset, at each observation or each `following` one of a log in its terms."""
    scaling, q = policy._scaling, np.empty((len(log), policy._actions["n"]), np.float32)
    for first in range(0, len(log), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        vectors = log.vectors(rows, following=following, origin=scaling.origin if scaling else 0.0)
        q[rows] = policy._network(scaling(vectors + scaling.origin) if scaling else vectors)
    return q * np.float32(policy._value_scale)
