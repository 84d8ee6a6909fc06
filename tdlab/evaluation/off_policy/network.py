"""Fitted Q evaluation with a network (Le et al., 2019).

It is Q-learning on the log with masks that allow only the policy's action, so the target's maximum is Q(s′, π(s′)).
A return runs over several steps as long as the logged actions are the policy's.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import dqn
from dqn.logs.cloning import action_probabilities
from dqn.logs.dataset import Dataset
from dqn.logs.valuation import q_values_in
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.neighbours import visits
from tdlab.evaluation.off_policy.problem import Floats, Indices, Problem, Support, Values

_FITTING: dict[str, Any] = {"n_step": 10, "cut_traces": False, "double": False, "target": {"tau": 0.1}}
_UPDATES_FOR_A_STEP = 80  # of the horizon
_LEAST_UPDATES, _MOST_UPDATES = 3_000, 50_000
_RARE = 0.04  # of a uniform policy's probability


class NetworkFit:
    name = "network"
    resamples = 8

    def __init__(self, problem: Problem) -> None:
        log, self._problem = problem.log, problem
        # Only the actions that occur get an output.
        actions = np.unique(np.concatenate([log.action, problem.choice, problem.next_choice, problem.start_choice]))
        taken, self._choice, self._next_choice, self._start_choice = (
            np.searchsorted(actions, each)
            for each in (log.action, problem.choice, problem.next_choice, problem.start_choice)
        )
        ending = float(np.mean(1 - problem.discount))
        if not ending:
            raise TdlabError("No episode of this log terminates, so there is no value at gamma=1. Lower gamma.")
        self._updates = int(np.clip(_UPDATES_FOR_A_STEP / (1 - problem.gamma or ending), _LEAST_UPDATES, _MOST_UPDATES))
        # The network learns what a value has beyond this level, which would be the slowest part to converge.
        log, self._level = log.centred(problem.gamma)
        self._log = replace(
            log,
            actions={"n": len(actions), "start": 0},
            action=taken,
            masks=np.column_stack([self._choice, self._next_choice])[:, :, None] == np.arange(len(actions)),
            columns=None,
        )

    def values(self, unit_counts: Indices | None = None, seed: int = 0) -> Values:
        """From the log itself, or from a sample that has each unit that many times."""
        log, problem = self._log, self._problem
        if unit_counts is not None:
            counts = unit_counts[problem.units]
            log = log.take(np.concatenate([np.flatnonzero(counts > copy) for copy in range(counts.max())]))
        agent = dqn.DQN(
            log, steps=self._updates, gamma=problem.gamma, seed=seed, offline=True, device="cpu", **_FITTING
        )
        agent.advance(self._updates)
        fitted = agent.policy()

        def at(rows: Dataset, choice: Indices, following: bool = False) -> Floats:
            q = q_values_in(fitted, rows, following=following)
            return np.asarray(q[np.arange(len(q)), choice].astype(float) + self._level)

        starts = at(problem.starts, self._start_choice)
        if unit_counts is not None:
            return Values(starts[:0], starts[:0], starts)
        return Values(at(log, self._choice), at(log, self._next_choice, following=True), starts)

    def support(self) -> Support:
        """Over the states that the policy would come to. A cloned logging policy says which actions are rare there."""
        log, matching = self._log, int(self._problem.follows.sum())
        if not matching:
            return Support(1.0, 0.0)
        shares, arrivals = visits(self._problem)
        is_rare = action_probabilities(log, dqn.DQN)[np.arange(len(log)), self._choice] < _RARE / log.actions["n"]
        return Support(float(arrivals[is_rare].sum()), float(matching / len(shares) / (shares**2).sum()))
