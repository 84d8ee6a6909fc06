"""What is found out about a policy, in the form of the JSON."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tdlab.evaluation.off_policy.estimate import as_difference, interval
from tdlab.evaluation.off_policy.problem import Value
from tdlab.explaining.distilling import distilled
from tdlab.explaining.fitting import Fitter
from tdlab.explaining.lessons import Lesson, Visits
from tdlab.explaining.tree import Path, Tree, action_words, choices_of, is_on, leaves_of, lines_of, region, size_of
from tdlab.explaining.world import Variant, World

_VISITS, _IMPORTANCE, _TREE, _RETURNS, _BASELINE = 0.03, 0.3, 0.45, 0.12, 0.1  # shares of the effort
_REGIONS, _LEAST_REGION = 4, 0.03
MUCH_LESS = 0.9  # of the policy's lead


class Explanation(NamedTuple):
    found: dict[str, Any]
    tree: Tree | None
    visits: Visits


def explanation_in(world: World, leaves: int, rng: np.random.Generator) -> Explanation:
    visits, tree = world.visits(None, _VISITS), None
    own, *without = world.values(
        [Variant(), *(Variant(without=each) for each in world.view.groups.values())], _IMPORTANCE
    )
    losses = dict(zip(world.view.groups, (own - each for each in without), strict=True))
    ranked = sorted(losses, key=lambda name: -losses[name].estimate)
    if world.view.is_flat:
        first, second = world.values([Variant(), Variant(is_reference=True)], _RETURNS / 10)
        tree = distilled(world, visits, leaves, (first - second).estimate, _TREE, rng)
    variants = [Variant(), Variant(is_reference=True), *[Variant(tree=tree)] * (tree is not None)]
    own, reference, *of_tree = world.values(variants, _RETURNS)
    found = _value(own) | {"samples": len(own.influence), **world.about_episodes()}
    found |= {"supported": not world.doubts(own), "warnings": list(world.doubts(own))}
    found["reference"] = {"name": world.reference, **_value(reference)}
    found["importance"] = {name: losses[name].estimate for name in ranked}
    found["importance_intervals"] = {name: interval(losses[name]) for name in ranked}
    found["tree"] = None if tree is None else _about_tree(world, visits, tree, own, reference, *of_tree)
    found["baseline"] = _about_baseline(world, visits, rng) if world.baseline else None
    return Explanation(found, tree, visits)


def _value(value: Value) -> dict[str, Any]:
    return {"return": value.estimate, "interval": interval(value)}


def _about_tree(world: World, visits: Visits, tree: Tree, own: Value, reference: Value, value: Value) -> dict[str, Any]:
    """What it keeps of the policy's lead is unknown unless there clearly is one."""
    lead, chosen = own - reference, choices_of(tree, visits.vectors, visits.legal, world.actions.bounds)

    def remark(path: Path) -> str:
        return f"  [{is_on(path, visits.vectors).mean():.0%}]" if path else ""

    return _value(value) | {
        "leaves": size_of(tree),
        "beside_policy": as_difference(value - own),
        "kept": (value - reference).estimate / lead.estimate
        if interval(lead)[0] > 0 and not world.doubts(value)
        else None,
        "agreement": float((chosen == visits.choices).all(axis=1).mean()),
        "text": "\n".join(lines_of(tree, world.view.features, world.actions, remark)),
        "supported": not world.doubts(value),
        "warnings": [each for each in world.doubts(value) if each not in world.doubts(own)],
    }


def _about_baseline(world: World, visits: Visits, rng: np.random.Generator) -> dict[str, Any]:
    """A region is worth what the policy loses if it lets the baseline act there."""
    theirs, paths, differs = world.baseline_choices(), list[Path](), np.zeros(0, bool)
    if theirs is not None:
        differs = (theirs != visits.choices).any(axis=1)
        paths = [
            each for each in _regions(world, visits, theirs, rng) if differs[is_on(each, visits.vectors)].mean() > 0.05
        ]
    own, other, *mixed = world.values([Variant(), *(Variant(baseline_on=each) for each in [(), *paths])], _BASELINE)
    regions = []
    for path, value in zip(paths, mixed, strict=True):
        rows = is_on(path, visits.vectors)
        assert theirs is not None
        group = {
            "where": region(path, world.view.features),
            "share": float(rows.mean()),
            "disagreement": float(differs[rows].mean()),
        }
        usual = _usual(np.hstack([visits.choices, theirs])[rows & differs])
        ours, others = (_action(world, each.tolist()) for each in np.split(usual, 2))
        regions.append(group | {"policy": ours, "baseline": others, "worth": as_difference(own - value)})
    regions.sort(key=lambda each: -abs(each["worth"]["difference"]))  # type: ignore[index]
    about = {"name": world.baseline, "return": other.estimate, **as_difference(own - other), "regions": regions}
    return about | {"disagreement": None if theirs is None else float(differs.mean())}


def _regions(world: World, visits: Visits, theirs: Any, rng: np.random.Generator) -> list[Path]:
    """The leaves of a small tree for the pair of their actions, where all that agree count as one pair."""
    pairs = np.where((theirs != visits.choices).any(axis=1, keepdims=True), np.hstack([visits.choices, theirs]), -1)
    _, kinds, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    flags = np.column_stack([pairs[:, 0] >= 0, *(kinds == each for each in np.argsort(-counts)[: 2 * _REGIONS])]) * 1.0
    lesson, unmasked = Lesson(flags, np.ones(len(flags)), flags[:, 1:]), visits._replace(legal=None)
    tree = Fitter(unmasked, world.view, [0, flags.shape[1] - 1]).grown(
        lesson, _REGIONS, rng, min_samples_leaf=_LEAST_REGION
    )
    return [path for path, _ in leaves_of(tree) if is_on(path, visits.vectors).any()]


def _usual(rows: Any) -> Any:
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    return distinct[counts.argmax()]


def _action(world: World, choice: Sequence[int]) -> str:
    return action_words(world.actions, choice) if max(choice) < world.actions.count else "one that the log never has"
