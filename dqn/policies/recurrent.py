"""The greedy policy of a network with memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.networks.context import Memory
from dqn.policies.policy import Policy
from dqn.spaces.actions import action_number
from dqn.threads import thread_limit


class RecurrentPolicy(Policy):
    """It keeps its own state, which `act` moves on and `reset` clears. `q_values` leaves it as it is.

    A batch is as many episodes side by side, which all begin at the same `reset`.
    """

    has_memory = True
    _memory: Memory | None = None  # until the first action of an episode

    def reset(self) -> None:
        """Call this at the start of each episode."""
        self._memory = None

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> Any:
        return self._act([observation], [mask])[0]

    def act_batch(self, observations: Any, *, masks: Any = None) -> Any:
        rows = self._rows(observations)
        if masks is not None and len(masks) != len(rows):
            raise ValueError(f"masks must have a mask for each of the {len(rows):,} observations, not {len(masks):,}.")
        actions = self._act(rows, [None] * len(rows) if masks is None else masks)
        return actions if "parts" in self._actions else np.array(actions)

    def took(self, action: Any) -> None:
        """Say so if another action was taken than the one that `act` has just given."""
        if self._memory is None or len(self._memory.states) != 1:
            raise RuntimeError("took follows a call of act.")
        number = action_number(self._actions, action, likely=(0, self._decode(0)))
        self._memory.states[0, : self._actions["n"]] = np.arange(self._actions["n"]) == number

    def _act(self, rows: Sequence[Any], masks: Sequence[Any]) -> list[Any]:
        if not len(rows):
            return []
        memory = self._memory_for(len(rows))
        numbers = np.array(list(map(self._best, self._remembering(memory, rows), rows, masks)))
        memory.took(np.arange(len(rows)), numbers[:, None])
        self._memory = memory
        return list(map(self._decode, numbers.tolist()))

    def _memory_for(self, episodes: int) -> Memory:
        if self._memory and len(self._memory.states) != episodes:
            raise ValueError(
                f"The policy remembers {len(self._memory.states):,} episodes, and was given {episodes:,} observations."
                " Call reset before others begin."
            )
        return self._memory or Memory(self._network, episodes)

    def _remembering(self, memory: Memory, rows: Sequence[Any]) -> NDArray[np.float32]:
        with thread_limit(self._threads):
            return memory.q_values(self._batch_inputs(rows), slice(None))

    def _unscaled_q(self, observation: Any) -> NDArray[np.float32]:
        return np.asarray(self._unscaled_rows([observation])[0])

    def _unscaled_rows(self, rows: Sequence[Any]) -> NDArray[np.float32]:
        return self._remembering(self._memory_for(len(rows)), rows)

    def _q_for_export(self, observation: Any, *state: NDArray[np.float32]) -> NDArray[np.float32]:
        memory = Memory(self._network, 1)
        memory.states[0] = state[0]
        return self._in_own_units(self._remembering(memory, [observation])[0])
