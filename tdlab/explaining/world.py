"""Where a policy is explained: in its environment, or on its log."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tdlab.evaluation.off_policy.problem import Value
from tdlab.explaining.lessons import Visits
from tdlab.explaining.tree import Path, Tree
from tdlab.explaining.view import View
from tdlab.exports.actions import Actions


class Variant(NamedTuple):
    """The policy itself, unless a field says otherwise."""

    without: NDArray[np.intp] | None = None  # these places have the values of another state, drawn at each step
    tree: Tree | None = None
    baseline_on: Path | None = None  # the baseline acts there, and on the empty path everywhere
    is_reference: bool = False


class World(Protocol):
    """A `share` is that of all the effort. The values of one call are from the same episodes or rows."""

    view: View
    actions: Actions
    reference: str  # what the policy's lead is measured from
    baseline: str | None
    has_masks: bool  # so far
    rounds: int  # in which a tree's own states can be gathered

    def visits(self, tree: Tree | None, share: float) -> Visits:
        """The states that the policy comes to, or that tree, with the policy's decisions."""

    def baseline_choices(self) -> NDArray[np.integer] | None:
        """In the states of the policy's own visits. None if the baseline sees other observations."""

    def losses(self, trees: Sequence[Tree], share: float) -> list[Value]:
        """To choose among them by. They are on no episode or row that `values` uses."""

    def values(self, variants: Sequence[Variant], share: float) -> list[Value]: ...

    def about_episodes(self) -> dict[str, Any]:
        """The mean `length` of those of the last call's first variant, and the `cap` if any has been cut short."""

    def doubts(self, value: Value) -> list[str]: ...


def mean_value(samples: Sequence[float]) -> Value:
    given = np.asarray(samples, float)
    return Value(float(given.mean()), (given - given.mean()) / len(given))
