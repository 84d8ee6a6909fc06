"""An off-policy estimate in words."""

from collections.abc import Mapping
from typing import Any

from tdlab.data.figures import figure

_METHODS = {"table": "a value for each distinct observation", "network": "a network"}


def estimate_rows(found: Mapping[str, Any]) -> dict[str, str]:
    """`found` is what `tdlab ope --json` prints."""
    rows = {
        "estimate": f"{_with_interval(found, found['confidence'])}, discounted by {found['gamma']:g}",
        "logged value": _with_interval(found["logged"], found["confidence"]),
        "method": f"fitted Q evaluation with {_METHODS[found['method']]}, on {found['transitions']:,} transitions",
        "support": (
            f"{found['rare_share']:.1%} of the policy's actions are rare in the log; the effective sample size is"
            f" {found['effective_sample_size']:,.0f} transitions"
        ),
    }
    for label, key in ("weighted PDIS", "importance_sampling"), ("doubly robust", "doubly_robust"):
        weighted = found[key]
        if weighted:
            size = f"an effective sample size of {weighted['effective_sample_size']:,.1f} episodes"
            verdict = "" if weighted["supported"] else ", which is too few to go by"
            rows[label] = f"{_with_interval(weighted, found['confidence'])}, with {size}{verdict}"
    return rows


def _with_interval(found: Mapping[str, Any], confidence: float) -> str:
    return f"{figure(found['estimate'])} ({confidence:.0%} interval {' to '.join(map(figure, found['interval']))})"
