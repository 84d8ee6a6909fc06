"""The greedy value of the observation after each stored transition, from which λ-returns bootstrap."""

import numpy as np
from numpy.typing import NDArray

from dqn.engines.interface import Setup
from dqn.networks.context import Context
from dqn.networks.q_network import QFunction
from dqn.replay.batch import batch_of
from dqn.replay.n_step import END, START
from dqn.spaces.factored import best_values
from dqn.spaces.observations import Vector

_FEW_ACTIONS = 32


def next_values(setup: Setup, q_values: QFunction, transitions: NDArray) -> Vector:
    """In the unit of the transitions' own rewards. An ensemble's members all learn from the value of their mean."""
    store, encoder = setup.buffer.store, setup.encoder
    ends = store.tables.observations.take(transitions["rows"][:, END], axis=0)
    if setup.online.architecture.recurrent:  # it first takes the step, from the state that was stored with it
        context, batch = (
            Context(setup.online, len(ends)),
            batch_of(store, transitions, np.empty(0, np.float32), np.empty(0, np.int64)),
        )
        context.states[...] = store.fields["state"][transitions["rows"][:, START]]
        context.q_values(encoder.arrays(batch.observation), slice(None))
        context.took(np.arange(len(ends)), batch.action.reshape(len(ends), -1))
        q = context.q_values(encoder.arrays(ends), slice(None))
    else:
        q = q_values(*encoder.arrays(ends))
    if encoder.mask_size:
        q = np.where(encoder.masks(ends) != 0, q, -np.inf)
    if q.shape[1] <= _FEW_ACTIONS and "factored" not in store.actions:
        q = np.asfortranarray(q)  # NumPy is slow to reduce along a short axis that is the innermost
    return best_values(store.actions, q) / store.reward_scale.factor
