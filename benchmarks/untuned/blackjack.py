"""The model of Gymnasium's Blackjack-v1, which has no transition table of its own."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

from tabular import MDP

CARDS = {card: (4 if card == 10 else 1) / 13 for card in range(1, 11)}


class State(NamedTuple):
    """The first three are the observation."""

    total: int
    showing: int
    usable_ace: int
    natural: bool


def _draw(total: int, usable_ace: int, card: int) -> tuple[int, int]:
    hard = total - 10 * usable_ace + card
    if (usable_ace or card == 1) and hard <= 11:
        return hard + 10, 1
    return hard, 0


@cache
def _dealer_totals(total: int, usable_ace: int) -> dict[int, float]:
    """The probabilities of the dealer's final total, where a bust counts as 0."""
    if total >= 17:
        return {total if total <= 21 else 0: 1.0}
    totals: dict[int, float] = defaultdict(float)
    for card, drawn in CARDS.items():
        for final, probability in _dealer_totals(*_draw(total, usable_ace, card)).items():
            totals[final] += drawn * probability
    return totals


def _outcomes(state: State, hit: int) -> Iterator[tuple[float, State, float, bool]]:
    if hit:
        for card, probability in CARDS.items():
            total, usable_ace = _draw(state.total, state.usable_ace, card)
            if total > 21:
                yield probability, state, -1.0, True
            else:
                yield probability, State(total, state.showing, usable_ace, False), 0.0, False
    elif state.natural:
        tie = {1: CARDS[10], 10: CARDS[1]}.get(state.showing, 0.0)
        yield tie, state, 0.0, True
        yield 1 - tie, state, 1.0, True
    else:
        for final, probability in _dealer_totals(*_draw(0, 0, state.showing)).items():
            yield probability, state, float((state.total > final) - (state.total < final)), True


def blackjack_mdp() -> MDP:
    start: dict[State, float] = defaultdict(float)
    for first, second, showing in product(CARDS, repeat=3):
        total, usable_ace = _draw(*_draw(0, 0, first), second)
        start[State(total, showing, usable_ace, total == 21)] += CARDS[first] * CARDS[second] * CARDS[showing]
    drawn_to_21 = [State(21, showing, usable_ace, False) for showing in CARDS for usable_ace in (0, 1)]
    return MDP.from_function(_outcomes, [*start, *drawn_to_21], range(2), start=dict(start))
