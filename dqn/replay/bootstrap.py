"""Which stored transitions each member of an ensemble learns from (Osband et al., 2016)."""

import numpy as np
from numpy.typing import NDArray

_ROWS = 65_521  # slots that are this far apart have the same members


def bootstrap_weights(members: int, share: float) -> NDArray[np.float32]:
    """For each member, the row `slot % len(weights)` has 0 if its sample lacks that slot. The mean weight is 1."""
    share = share if members > 1 else 1
    draws = np.random.default_rng(0).random((_ROWS if share < 1 else 1, members), np.float32)
    return np.asarray((draws < share) / np.float32(share), np.float32)
