"""VIPER (Bastani et al., 2018): trees learn in rounds from the policy's decisions in the states that they come to."""

from collections.abc import Sequence

import numpy as np

from tdlab.explaining.fitting import Fitter
from tdlab.explaining.lessons import Visits, lessons_from
from tdlab.explaining.tree import Tree, fallbacks_in, size_of
from tdlab.explaining.world import World

_GATHERING, _RACING, _SHRINKING = 0.1, 0.8, 0.1  # shares of the effort
_MOST_ROWS, _SOME_FEATURES = 20_000, 0.6
_NEGLIGIBLE = 0.005  # of the policy's lead


def distilled(world: World, visits: Visits, leaves: int, lead: float, share: float, rng: np.random.Generator) -> Tree:
    """Each round's trees race the best so far, whose states are then added. A smaller tree wins if it loses nothing."""
    best: list[Tree] = []
    for number in range(world.rounds):
        if best:
            visits += world.visits(best[0], share * _GATHERING / world.rounds)
        trees = _trees(world, visits, leaves, rng, best, varied=number % 2 == 1)
        best = [_winner(world, [*best, *trees], share * _RACING / world.rounds)]
    sizes = [size for size in (1, 2, 4, 8, 16, 32, 64) if size < size_of(best[0])]
    smaller = [_winner(world, _trees(world, visits, size, rng), share * _SHRINKING / 2 / len(sizes)) for size in sizes]
    smaller = [each for each in smaller if fallbacks_in(each) <= fallbacks_in(best[0])]
    losses = world.losses([*best, *smaller], share * _SHRINKING / 2) if smaller else []
    for tree, loss in zip(smaller, (each - losses[0] for each in losses[1:]), strict=True):
        if loss.estimate + loss.standard_error <= _NEGLIGIBLE * abs(lead):
            return tree
    return best[0]


def _trees(
    world: World,
    visits: Visits,
    leaves: int,
    rng: np.random.Generator,
    earlier: Sequence[Tree] = (),
    *,
    varied: bool = False,
) -> list[Tree]:
    """New ones, and the `earlier` ones refined. If they are `varied`, a split is first the best of some features."""
    some = visits.take(rng.permutation(len(visits.q))[:_MOST_ROWS])
    fitter, lessons = Fitter(some, world.view, world.actions.bounds), lessons_from(some, world.actions)
    options = {"max_features": _SOME_FEATURES} if varied else {}
    return [
        fitter.refined(tree, each)
        for each in lessons
        for tree in (fitter.grown(each, leaves, rng, **options), *earlier)
    ]


def _winner(world: World, trees: Sequence[Tree], share: float) -> Tree:
    """By successive halving. Of equals, the one wins that leans least on masks, and then the smallest."""
    left = sorted(dict.fromkeys(trees), key=lambda tree: (fallbacks_in(tree), size_of(tree)))
    stages = (len(left) - 1).bit_length()
    for _ in range(stages):
        losses = [each.estimate for each in world.losses(left, share / stages)]
        left = [left[at] for at in np.sort(np.argsort(losses, kind="stable")[: (len(left) + 1) // 2])]
    return left[0]
