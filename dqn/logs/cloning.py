"""A quick model of the policy that made a log, and the weight of CQL's penalty that follows from it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset
from dqn.logs.valuation import q_values_in
from dqn.settings.unused import asking_for

_EPOCHS, _BATCH_SIZE, _LEAST_UPDATES, _MOST_UPDATES = 20, 64, 300, 10_000
_MOST_ROWS = 200_000
_ALPHA_FOR_ONE_ROW, _MOST_ALPHA = 300.0, 3.0
_LEAST_ALPHAS = 0.05, 0.4  # if all observations repeat, and if none does


def action_probabilities(log: Dataset, new_agent: Callable[..., Any]) -> NDArray[np.float32]:
    """Those of a cloned policy, at each row. `new_agent` is `DQN`, which is built on this module."""
    updates = int(np.clip(_EPOCHS * len(log) / _BATCH_SIZE, _LEAST_UPDATES, _MOST_UPDATES))
    with asking_for(()):
        clone = new_agent(
            replace(log, masks=None), steps=updates, offline=True, rule="bc", normalize_rewards=False, device="cpu"
        )
    clone.advance(updates)
    logits = q_values_in(clone.policy(), log)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def penalty_for(log: Dataset, new_agent: Callable[..., Any]) -> float:
    """α falls with the number of rows that tried another action than the usual one, since only they can show a better.

    Their share is a median over the rows, so that the clone's doubt at the borders of a fixed rule doesn't count.
    Its floor rises with the share of observations that come only once, whose values rest on generalization.
    """
    sample = log.take(np.sort(np.random.default_rng(0).permutation(len(log))[:_MOST_ROWS]))
    trials = len(log) * float(np.median(1 - action_probabilities(sample, new_agent).max(axis=1)))
    least = np.interp(_share_seen_once(sample), (0, 1), _LEAST_ALPHAS)
    return float(f"{np.clip(_ALPHA_FOR_ONE_ROW / max(trials, 1), least, _MOST_ALPHA):.1g}")


def _share_seen_once(log: Dataset) -> float:
    kinds = np.zeros(len(log), np.intp)
    for feature in log.features:
        values, own = np.unique(feature.values, return_inverse=True)
        kinds = np.unique(kinds * len(values) + own, return_inverse=True)[1]
        if kinds.max() == len(log) - 1:
            break
    return float(np.sum(np.bincount(kinds) == 1) / len(log))
