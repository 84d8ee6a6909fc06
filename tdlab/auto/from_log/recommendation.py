"""What the owner of a log should do: switch to the policy, keep what they do, or collect more."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from tdlab.data.figures import figure
from tdlab.evaluation.off_policy.estimate import LEAST_EFFECTIVE_ROWS, MOST_RARE_SHARE
from tdlab.evaluation.off_policy.problem import Value

_PROMISING, _QUANTILE, _POWER = 1.645, 1.96, 0.84  # standard errors; the last gives a verdict four times in five
_LEAST_GROWTH, _MOST_GROWTH, _NEVER_DEPARTS = 1.25, 100.0, 0.99


class Recommendation(NamedTuple):
    word: str  # switch, keep or collect
    reason: str
    more_episodes: int | None = None  # that a verdict would take


def recommend(found: Mapping[str, Any], chosen_by: Value, episodes: int, unit: str) -> Recommendation:
    """`found` is the winner's estimate on held-out rows, and `chosen_by` is its lead over the log on the others."""
    lead, rule = found["improvement"], found.get("baseline", {}).get("improvement")
    (low, high), gain = lead["interval"], lead["difference"]
    span = f"{figure(gain)} more than the logged behaviour (95% interval {figure(low)} to {figure(high)})"
    if rule and rule["verdict"] == "worse" and found["baseline"]["supported"]:
        return Recommendation(
            "keep", f"The baseline earns {figure(-rule['difference'])} more than the best policy found."
        )
    if found["supported"] and lead["verdict"] == "better":
        return Recommendation("switch", f"The policy earns {span}.")
    if found["agreement"] > _NEVER_DEPARTS or found["rare_share"] > MOST_RARE_SHARE:
        words = f"The log hardly tries other actions. Log about {_rounded(episodes):,} more {unit}s, and in a tenth"
        return Recommendation("collect", f"{words} of their decisions choose at random.", _rounded(episodes))
    error = max((high - low) / 2 / _QUANTILE, 1e-300)
    weight = error**2 / (error**2 + chosen_by.standard_error**2)
    pooled, pooled_error = weight * chosen_by.estimate + (1 - weight) * gain, error * math.sqrt(1 - weight)
    is_promising = lead["verdict"] != "worse" and pooled > _PROMISING * pooled_error
    if found["supported"] and not is_promising:
        return Recommendation("keep", f"Nothing that was tried does clearly better. The best earns {span}.")
    growth = ((_QUANTILE + _POWER) * error / pooled) ** 2 if is_promising else 2.0
    growth = max(growth, 2 * LEAST_EFFECTIVE_ROWS / max(found["effective_sample_size"], 1), _LEAST_GROWTH)
    more = _rounded(episodes * (min(growth, _MOST_GROWTH) - 1))
    cause = (
        f"The policy seems to earn {span}." if found["supported"] else found["warnings"][0].removesuffix(" Log more.")
    )
    return Recommendation("collect", f"{cause} About {more:,} more {unit}s should settle it.", more)


def _rounded(count: float) -> int:
    return max(int(float(f"{count:.2g}")), 1)
