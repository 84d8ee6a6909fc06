"""Fitted Q evaluation with extremely randomized trees (Ernst et al., 2005), where states don't repeat often enough.

The trees are cross-fitted: each is grown on half of the units and filled with the other half. A coarse forest, grown on
the logged returns, gives the targets for a fine one. What lies between their estimates is the allowance for the error
that even fine leaves have.
"""

from typing import Any

import numpy as np

from dqn.logs.dataset import Flags
from tdlab.evaluation.off_policy.averager import Averager, Partition
from tdlab.evaluation.off_policy.extrapolation import extrapolation
from tdlab.evaluation.off_policy.problem import RARE, Floats, Problem, Value
from tdlab.trees.growing import grown, standardized
from tdlab.trees.inputs import encoded

_COARSE, _FINE = (6, 40), (16, 10)  # the trees, and the least rows of a node that is split
_SHARE_TREES, _SHARE_DEPTH = 4, 8
_TRACE = 0.9  # the λ of a return, for as long as the logged actions are the policy's
_MOST_GROWN_ON, _MOST_CELLS, _ROWS_FOR_AN_ACTION = 20_000, 1_000_000, 15


class Trees:
    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed = problem, seed

    def averager(self, follows: Flags) -> Averager:
        """The coarse one."""
        log = self._problem.log
        guide = standardized(self._problem.returns, log.reward, log.terminated * 1.0)
        return self._averager(follows, guide, *_COARSE)

    def quickly(self, follows: Flags) -> Value:
        coarse = self.averager(follows)
        value, visits = coarse.value("forest")
        leaves, bias = extrapolation(self._problem, follows, visits, coarse.targets)
        return value._replace(bias=bias, leaves_the_log=leaves)

    def value(self, follows: Flags) -> Value:
        coarse, problem = self.averager(follows), self._problem
        fine = self._averager(follows, coarse.targets, *_FINE)
        value, visits = fine.value("forest")
        at = problem.arrivals(visits)
        is_rare = self._share_that(follows)[len(follows) :] < RARE / problem.log.actions["n"]
        leaves, bias = extrapolation(problem, follows, visits, fine.targets)
        bias = float(np.hypot(bias, value.estimate - coarse.fitted.starts.mean()))
        return value._replace(bias=bias, leaves_the_log=leaves, rare_share=float(at[is_rare].sum() / at.sum()))

    def _averager(self, follows: Flags, guide: Floats, trees: int, least: int) -> Averager:
        links = _TRACE * (self._problem.log.goes_on & np.roll(follows, -1))
        return Averager(
            self._problem, self._partitions(follows, guide, trees, splitter="random", min_samples_split=least), links
        )

    def _share_that(self, follows: Flags) -> Floats:
        """At each point, the share of the rows around it that have the policy's action."""
        least, everything = _ROWS_FOR_AN_ACTION * self._problem.log.actions["n"], np.ones(len(follows), bool)
        shares = []
        for cells, fills in self._partitions(
            everything, follows * 1.0, _SHARE_TREES, min_samples_leaf=least, max_depth=_SHARE_DEPTH
        ):
            own, size = cells[: len(follows)][fills], cells.max() + 1
            shares.append(
                (np.bincount(own, follows[fills], size) / np.maximum(np.bincount(own, minlength=size), 1))[cells]
            )
        return np.asarray(np.mean(shares, axis=0))

    def _partitions(self, counted: Flags, guide: Floats, trees: int, **options: Any) -> list[Partition]:
        problem, rng, partitions = self._problem, np.random.default_rng([self._seed, trees]), []
        guide = guide.reshape(len(guide), -1)
        points = encoded(problem.points, np.where(counted[:, None], guide, np.nan))[1]
        most = min(_MOST_GROWN_ON, max(_MOST_CELLS // points.shape[1], 1_000))
        for _ in range(trees // 2):
            is_first = (rng.permutation(problem.unit_count) % 2 == 0)[problem.units]
            for half in is_first, ~is_first:
                some = rng.permutation(np.flatnonzero(counted & half))[:most]
                cells = np.zeros(len(points), np.intp)
                if len(some):
                    cells = grown(points[some], guide[some], rng, **options).apply(points)
                partitions.append(Partition(cells, counted & ~half))
        return partitions
