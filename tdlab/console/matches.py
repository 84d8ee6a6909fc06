"""A game's matches in words and rows."""

from collections.abc import Mapping, Sequence
from typing import Any

from tdlab.envs.two_players import SEATS

OPPONENTS = {"random": "random play", "baseline": "the baseline", "earlier": "earlier selves, after random openings"}
_RESULTS = "wins", "draws", "losses"


def _percent(share: float) -> str:
    """Rounding hides neither a rare result nor the lack of one."""
    return f"{100 * share:.{1 if 0 < share < 0.01 or 0.99 < share < 1 else 0}f}"


def matches_in_words(records: Mapping[str, Any], exploitability: float | None) -> str:
    seats = {
        opponent: " ".join("/".join(_percent(record[seat][key]) for key in _RESULTS) for seat in SEATS)
        for opponent, record in records.items()
    }
    words = "  ".join(f"{opponent} {text}" for opponent, text in seats.items())
    return f"W/D/L % by seat: {words}" + ("" if exploitability is None else f"  exploitability {exploitability:.3g}")


def match_rows(records: Mapping[str, Mapping[str, Any]], players: Sequence[str] = SEATS) -> list[list[str]]:
    """`records` are by the opponent's name."""
    rows = [["against", "as", *_RESULTS, "return", "games"]]
    for opponent, record in records.items():
        for seat, player in zip(SEATS, players, strict=True):
            shares = (f"{_percent(record[seat][key])}%" for key in _RESULTS)
            rows.append([opponent, player, *shares, f"{record[seat]['return']:+.3g}", f"{record['games']:,}"])
    return rows
