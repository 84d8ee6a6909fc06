"""Warning of a feature that seems to have been filled in after the action. A policy could not know it in time."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tabular.arrays.columns import warn_about_file
from tabular.errors import AmbiguousInputWarning
from tabular.logs.features import Feature
from tabular.logs.headings import override
from tabular.logs.roles import Roles
from tabular.logs.transitions import Transitions

_LEAST_ROWS, _SAMPLE, _MOST_FEATURES, _BINS = 100, 10_000, 300, 100
_NEARLY_ALL, _ALL = 0.95, 0.98  # shares of a variance
_OF_THE_PAST = re.compile(r"prev|last|lag|yesterday|prior|ago|past|t-\d", re.IGNORECASE)


def warn_of_leaks(rows: Transitions, roles: Roles) -> None:
    """Nothing is left out, since a feature that was known in time can look the same."""
    if len(rows) < _LEAST_ROWS:
        return
    sample = rows.take(np.sort(np.random.default_rng(0).choice(len(rows), min(len(rows), _SAMPLE), replace=False)))
    features = dict(list(sample.features.items())[:_MOST_FEATURES])
    found = dict(_of_the_next_state(sample, features, roles)) | dict(_of_the_outcome(sample, features))
    for name, what in list(found.items())[:5]:
        warn_about_file(
            f"the feature {name!r} gives away {what}. If it was filled in after the action, it is a leak: add"
            f" {override('ignore', [*roles.ignored, name])}.",
            AmbiguousInputWarning,
        )
    if found:
        rows.notes["possible leaks"] = "; ".join(f"{name} gives away {what}" for name, what in list(found.items())[:20])


def _of_the_outcome(rows: Transitions, features: dict[str, Feature]) -> Iterator[tuple[str, str]]:
    distinct, counts = np.unique(rows.reward, return_counts=True)
    is_usual = rows.reward == distinct[counts.argmax()]
    rewards = [rows.reward, is_usual * 1.0] if is_usual.mean() > 0.2 else [rows.reward]
    for name, feature in features.items():
        groups = _groups(feature)
        correlation = 0 if feature.labels else _correlations(feature.values[:, None], rows.reward[:, None]).item()
        if max(correlation**2, *(_explained(each, groups) for each in rewards)) > _NEARLY_ALL:
            yield name, "the reward"
        elif _explained(np.sin(rows.action * 1.0), groups) > _ALL:  # any numbers that differ would do
            yield name, "the action, as it would if the log followed a fixed rule"


def _groups(feature: Feature) -> NDArray[np.intp]:
    """Few enough that each has many rows. A value that is common has one of its own."""
    distinct, groups = np.unique(feature.values, return_inverse=True)
    most = min(_BINS, len(groups) // 10)
    if feature.labels or len(distinct) <= most:
        return groups
    edges = np.unique(np.quantile(feature.values, np.linspace(0, 1, most), method="lower"))
    return np.asarray(np.searchsorted(edges, feature.values, "left") + np.searchsorted(edges, feature.values, "right"))


def _explained(values: NDArray, groups: NDArray[np.intp]) -> float:
    """The share of their variance that lies between the groups, less what that many groups explain by chance."""
    counts, centred = np.bincount(groups), values - values.mean()
    freedom = len(values) - np.count_nonzero(counts)
    if not np.ptp(values) or 2 * freedom < len(values):
        return 0.0
    within = centred - (np.bincount(groups, centred) / np.maximum(counts, 1))[groups]
    return float(1 - (within**2).sum() / freedom / centred.var())


def _of_the_next_state(rows: Transitions, features: dict[str, Feature], roles: Roles) -> Iterator[tuple[str, str]]:
    """A feature that says what another will be, and far better than that one itself does."""
    names, goes_on = [name for name in features if not roles.features.get(name)], ~rows.terminated
    if len(names) < 2 or goes_on.sum() < _LEAST_ROWS:
        return
    now, later = (np.column_stack([features[name][:2][side][goes_on] for name in names]) for side in (0, 1))
    unexplained = 1 - _correlations(now, later) ** 2
    gives_away = (unexplained < 1 - _NEARLY_ALL) & (unexplained < 0.1 * np.diag(unexplained) - 1e-9)
    for at, other in zip(*np.nonzero(gives_away), strict=True):
        if not _OF_THE_PAST.search(names[other]) and re.sub(r"\d", "", names[at]) != re.sub(r"\d", "", names[other]):
            yield names[at], f"the next value of {names[other]!r}"


def _correlations(first: NDArray, second: NDArray) -> NDArray[np.float64]:
    """Of each column of one with each of the other. It is 0 for a column that never changes."""
    centred = [each - each.mean(axis=0, dtype=float) for each in (first, second)]
    left, right = (each / np.maximum(np.linalg.norm(each, axis=0), 1e-300) for each in centred)
    return np.asarray(left.T @ right)
