"""What the collector and the updater ask of a store. `ReplayBuffer`, `Rollout` and `SequenceBuffer` are stores."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from numpy.typing import ArrayLike

from dqn.replay.n_step import Steps, Streams
from dqn.replay.ring import Ring
from dqn.spaces.observations import Vector


class Store(Protocol):
    """Takes in steps and hands out batches. The methods that it shares with `ReplayBuffer` are described there."""

    ring: Ring

    def add_steps(self, steps: Steps, streams: Streams) -> None: ...

    def drop_unfinished(self, *, stream: int = 0) -> None: ...

    def passes(self, batch_size: int, updates: int, best_values: Callable[[Vector], Vector]) -> Iterable[int]:
        """Get ready for each pass of a burst of updates, and give the number of batches to sample in it.

        `best_values` maps stored observations to their greedy values, for a store that computes returns.
        """

    def sample(self, batch_size: int, *, beta: float = 1.0) -> Any:
        """A `Batch`, or a `SequenceBatch`."""

    def update_priorities(self, slots: ArrayLike, errors: ArrayLike) -> None: ...

    def state_dict(self) -> dict[str, Any]: ...

    def load_state_dict(self, state: Mapping[str, Any]) -> None: ...
