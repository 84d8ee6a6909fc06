"""What the owner of a log should do: switch to the policy, keep what they do, or collect more."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from tdlab.data.figures import figure
from tdlab.data.held_out import LEAST_EPISODES
from tdlab.evaluation.off_policy.estimate import LEAST_EFFECTIVE_ROWS, MOST_RARE_SHARE
from tdlab.evaluation.off_policy.problem import Value

_PROMISING, _QUANTILE, _POWER = 1.645, 1.96, 0.84  # standard errors; the last gives a verdict four times in five
_SMALL_EFFECT = 0.3  # of the standard deviation of the logged returns; a larger gain must be ruled out to keep the log
_LEAST_GROWTH, _MOST_GROWTH, _NEVER_DEPARTS = 1.25, 100.0, 0.99


class Recommendation(NamedTuple):
    word: str  # switch, keep or collect
    reason: str
    more_episodes: int | None = None  # that a verdict would take


def recommend(found: Mapping[str, Any], chosen_by: Value, episodes: int, unit: str) -> Recommendation:
    """`found` is the winner's estimate on held-out rows, and `chosen_by` is its lead over the log on the others."""
    lead, rule = found["improvement"], found.get("baseline", {}).get("improvement")
    (low, high), gain = lead["interval"], lead["difference"]
    ends = " to ".join(map(figure, (low, high) if gain >= 0 else (-high, -low)))
    span = f"{figure(abs(gain))} {'more' if gain >= 0 else 'less'} than the logged behaviour (95% interval {ends})"
    if rule and rule["verdict"] == "worse" and found["baseline"]["supported"]:
        return Recommendation(
            "keep", f"The baseline earns {figure(-rule['difference'])} more than the best policy found."
        )
    if found["supported"] and lead["verdict"] == "better":
        return Recommendation("switch", f"The policy earns {span}.")
    is_only_small = found["effective_sample_size"] < LEAST_EFFECTIVE_ROWS or found["rare_share"] <= MOST_RARE_SHARE
    if found["agreement"] > _NEVER_DEPARTS or not is_only_small:
        words = f"The log hardly tries other actions. Log about {_rounded(episodes):,} more {unit}s, and in a tenth"
        return Recommendation("collect", f"{words} of their decisions choose at random.", _rounded(episodes))
    error = max((high - low) / 2 / _QUANTILE, 1e-100)
    weight = error**2 / (error**2 + chosen_by.standard_error**2)
    earlier = chosen_by.estimate - chosen_by.standard_error  # the best of several was likely lucky
    pooled, pooled_error = weight * earlier + (1 - weight) * gain, error * math.sqrt(1 - weight)
    is_promising = lead["verdict"] != "worse" and pooled > _PROMISING * pooled_error
    logged = found["logged"]
    small = _SMALL_EFFECT * (logged["interval"][1] - logged["estimate"]) / _QUANTILE * math.sqrt(found["starts"])
    is_settled = lead["verdict"] == "worse" or found["starts"] < LEAST_EPISODES or high <= small
    if found["supported"] and is_settled and not is_promising:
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
