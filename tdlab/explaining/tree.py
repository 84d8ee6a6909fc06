"""A decision tree over named features, and its words."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdlab.exports.actions import Actions
from tdlab.exports.batches import best_places
from tdlab.exports.inputs import Feature, Floats

_SHOWN_ALTERNATIVES = 2


class Leaf(NamedTuple):
    """If a mask forbids its `choice`, it takes the first legal place of `order`, which begins with that."""

    choice: tuple[int, ...]
    order: tuple[int, ...]


class Split(NamedTuple):
    """The answer is yes if the feature is at most the value or, for a category, equals it."""

    feature: int
    value: float
    is_category: bool
    yes: "Tree"
    no: "Tree"

    def holds(self, vectors: Any) -> Any:
        cells = vectors[..., self.feature]
        return cells == self.value if self.is_category else cells <= self.value


Tree = Leaf | Split
Path = tuple[tuple[Split, bool], ...]


def leaves_of(tree: Tree, path: Path = ()) -> Iterator[tuple[Path, Leaf]]:
    if isinstance(tree, Leaf):
        yield path, tree
        return
    yield from leaves_of(tree.yes, (*path, (tree, True)))
    yield from leaves_of(tree.no, (*path, (tree, False)))


def size_of(tree: Tree) -> int:
    return sum(1 for _ in leaves_of(tree))


def fallbacks_in(tree: Tree) -> int:
    """The actions that its leaves name for when a mask forbids their first."""
    return sum(len(leaf.order) - len(leaf.choice) for _, leaf in leaves_of(tree))


def leaf_for(tree: Tree, vector: Sequence[float]) -> Leaf:
    while isinstance(tree, Split):
        cell = vector[tree.feature]
        tree = tree.yes if (cell == tree.value if tree.is_category else cell <= tree.value) else tree.no
    return tree


def is_on(path: Path, vectors: Floats) -> NDArray[np.bool_]:
    """Whether each vector, or a single one, comes that way."""
    found = np.ones(vectors.shape[:-1], bool)
    for split, answer in path:
        found &= split.holds(vectors) == answer
    return found


def choices_of(tree: Tree, vectors: Floats, legal: Any, bounds: list[int]) -> NDArray[np.intp]:
    choices = np.zeros((len(vectors), len(bounds) - 1), np.intp)
    for path, leaf in leaves_of(tree):
        rows, ranks = is_on(path, vectors), np.zeros(bounds[-1])
        ranks[list(leaf.order)] = np.arange(len(leaf.order), 0, -1)
        choices[rows] = leaf.choice if legal is None else best_places(np.where(legal[rows], ranks, -np.inf), bounds)
    return choices


def number(value: float) -> str:
    return f"{value + 0:.15g}"


def condition(split: Split, answer: bool, features: Sequence[Feature]) -> str:
    name, _, labels = features[split.feature]
    if not split.is_category:
        return f"{name} {'<=' if answer else '>'} {number(split.value)}"
    if labels and len(labels) == 2 and not answer:
        return f"{name} is {labels[1 - int(split.value)]}"
    return f"{name} is {'' if answer else 'not '}{labels[int(split.value)] if labels else number(split.value)}"


def region(path: Path, features: Sequence[Feature]) -> str:
    """Of two bounds on one side, only the later and tighter is kept."""
    kept = {(split.feature, answer, split.is_category and split.value): (split, answer) for split, answer in path}
    return " and ".join(condition(*each, features) for each in kept.values()) or "everywhere"


def action_words(actions: Actions, choice: Sequence[int]) -> str:
    return ", ".join(actions.names[place] for place in choice)


def lines_of(tree: Tree, features: Sequence[Feature], actions: Actions, remark: Callable[[Path], str]) -> list[str]:
    """As nested conditions, where an `else` that only asks again becomes `elif`."""

    def words(leaf: Leaf, path: Path) -> str:
        others = [] if actions.is_factored else [actions.names[place] for place in leaf.order[1:]]
        more = ", and so on" * (len(others) > _SHOWN_ALTERNATIVES)
        fallback = f" (if that is masked: {', then '.join(others[:_SHOWN_ALTERNATIVES])}{more})" * bool(others)
        is_number = actions.names[leaf.choice[0]].lstrip("-")[:1].isdecimal()
        return f"{'action ' * is_number}{action_words(actions, leaf.choice)}{fallback}{remark(path)}"

    def branch(head: str, node: Tree, path: Path, indent: str) -> list[str]:
        if isinstance(node, Leaf):
            return [f"{indent}{head}: {words(node, path)}"]
        return [f"{indent}{head}:", *asking(node, path, f"{indent}    ", "if")]

    def asking(node: Split, path: Path, indent: str, word: str) -> list[str]:
        lines = branch(f"{word} {condition(node, True, features)}", node.yes, (*path, (node, True)), indent)
        path = (*path, (node, False))
        rest = (
            asking(node.no, path, indent, "elif")
            if isinstance(node.no, Split)
            else branch("else", node.no, path, indent)
        )
        return lines + rest

    return asking(tree, (), "", "if") if isinstance(tree, Split) else branch("always", tree, (), "")
