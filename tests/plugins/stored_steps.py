"""A look into an agent's replay."""

import numpy as np

from dqn.replay.batch import batch_of


def transitions_of(agent):
    """The n-step transition of every slot, as one batch."""
    buffer = agent._parts.buffer
    slots = np.arange(len(buffer))
    return batch_of(buffer.store, buffer.transitions().outcomes[slots], np.ones(len(slots), np.float32), slots)
