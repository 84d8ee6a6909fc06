"""A policy on its log. Trees are fitted to the rows that it learned from, and returns estimated from the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset
from tdlab.data.log import Log
from tdlab.evaluation.off_policy.asking import Rule
from tdlab.evaluation.off_policy.choices import choices_in, scores_in
from tdlab.evaluation.off_policy.estimate import ON_ITS_OWN_LOG, doubts_about
from tdlab.evaluation.off_policy.estimator import Estimator
from tdlab.evaluation.off_policy.problem import Indices, Value
from tdlab.explaining.lessons import Visits
from tdlab.explaining.tree import Tree, choices_of, is_on
from tdlab.explaining.view import View
from tdlab.explaining.world import Variant, mean_value
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Floats

_MOST_VISITS, _MOST_VALUES = 50_000, 4_000_000


class Logged:
    reference, rounds = "the logged behaviour", 1

    def __init__(
        self,
        policy: Any,
        log: Log,
        held_out: Any,
        spaces: tuple[View, Actions],
        other: Rule | None,
        estimator: Estimator,
        pulse: Callable[[str], None],
    ) -> None:
        self._policy, (self.view, self.actions), self._other, self._pulse = policy, spaces, other, pulse
        self.baseline, self._estimator, self._rng = other and other.name, estimator, np.random.default_rng(0)
        self.has_masks = log.dataset.masks is not None
        self._doubts = log.doubts + [ON_ITS_OWN_LOG] * (held_out is None)
        rows = np.arange(len(log.dataset)) if held_out is None else np.flatnonzero(~held_out)
        most = min(_MOST_VISITS, _MOST_VALUES // (self.actions.count + len(self.view.features)))
        self._rows = own = log.dataset.take(np.sort(self._rng.permutation(rows)[:most]))
        self._visits = Visits(self._vectors(own), scores_in(policy, own), choices_in(policy, own)[:, None], _legal(own))

    def _vectors(self, log: Dataset) -> Floats:
        """A log has an environment's category by its position."""
        starts = [each.values.start if each.values and not each.labels else 0 for each in self.view.features]
        return np.asarray(log.table(slice(None)) + starts)

    def visits(self, tree: Tree | None, share: float) -> Visits:
        return self._visits

    def baseline_choices(self) -> NDArray[np.integer] | None:
        return None if self._other is None else choices_in(self._other, self._rows)[:, None]

    def losses(self, trees: Sequence[Tree], share: float) -> list[Value]:
        """By the policy's own values, since an estimate from the log is too rough to choose by."""
        visits, bounds = self._visits, self.actions.bounds
        regrets = np.nan_to_num(visits.regrets(bounds))
        chosen = (choices_of(each, visits.vectors, visits.legal, bounds) for each in trees)
        return [mean_value(np.take_along_axis(regrets, each, axis=1)[:, 0]) for each in chosen]  # type: ignore[arg-type]

    def values(self, variants: Sequence[Variant], share: float) -> list[Value]:
        """There may be many features, so their estimates are quick ones."""
        estimator, values = self._estimator, list[Value]()
        estimate = estimator.quickly if any(each.without is not None for each in variants) else estimator.value
        known: dict[bytes, Value] = {}
        for variant in variants:
            self._pulse(f"estimate {len(values) + 1:,} of {len(variants):,}")
            choose = self._chooser(variant)
            key = b"" if variant.is_reference else choose(estimator.log).tobytes()
            if key not in known:
                known[key] = estimator.logged if variant.is_reference else estimate(choose)
            values.append(known[key])
        return values

    def _chooser(self, variant: Variant) -> Callable[[Dataset], Indices]:
        places, tree, path, _ = variant

        def choose(log: Dataset) -> Indices:
            if tree is not None:
                return choices_of(tree, self._vectors(log), _legal(log), self.actions.bounds)[:, 0]
            if places is not None:
                drawn, features = np.random.default_rng(0).integers(len(self._rows), size=len(log)), list(log.features)
                features[places[0]] = features[places[0]]._replace(values=self._rows.features[places[0]].values[drawn])
                log = replace(log, features=features)
            own = choices_in(self._policy, log)
            return own if path is None else np.where(is_on(path, self._vectors(log)), choices_in(self._other, log), own)

        return choose

    def about_episodes(self) -> dict[str, Any]:
        return {"length": None, "cap": None}

    def doubts(self, value: Value) -> list[str]:
        return self._doubts + doubts_about(self._estimator, value)


def _legal(log: Dataset) -> Any:
    return None if log.masks is None else log.masks[:, 0]
