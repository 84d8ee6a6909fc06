"""A learner's tables, where states are added as they are seen."""

import numpy as np

from tabular.learners.kernels import Agent
from tabular.learners.loops import GeneralLoop
from tabular.memory import require_memory
from tabular.seen import UNSEEN, SeenSpaces

_STATE_AXIS = {"q": 1, "visits": 1, "legal": 0}


class GrowingTables:
    """They have room for more states than there are. A new state starts as the unseen one is, which never learns."""

    def __init__(self, agent: Agent, spaces: SeenSpaces, loop: GeneralLoop) -> None:
        self._whole, self._spaces, self._loop = agent, spaces, loop

    def make_room(self, more: int) -> None:
        rows, wanted = len(self._whole.legal), self._spaces.n_states + more
        if wanted > rows:
            wanted = max(wanted, 2 * rows)
            require_memory(0, 40 * self._whole.q[:, 0].size * wanted, f"A table of {wanted:,} positions")
            places = np.r_[np.arange(rows), np.full(wanted - rows, UNSEEN)]
            grown = {name: getattr(self._whole, name).take(places, axis) for name, axis in _STATE_AXIS.items()}
            self._whole = self._whole._replace(**grown)
            self._loop.grow_to(self._whole)

    def in_use(self) -> Agent:
        """Return views of the rows of the states so far."""
        self.make_room(0)
        whole, count = self._whole, self._spaces.n_states
        return whole._replace(q=whole.q[:, :count], visits=whole.visits[:, :count], legal=whole.legal[:count])
