"""The figures of result.json that runs can be compared by."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

_MAY_BE_ENDLESS = ("regret", "policy_value", "steps_to_threshold")


class Measure(NamedTuple):
    name: str
    maximize: bool
    curve: str | None = None  # the metric that follows it during a run

    def of(self, result: Mapping[str, Any]) -> float | None:
        """Its value in a result.json, or None unless the run finished with one."""
        value = result.get(self.name)
        if result.get("status") != "finished":
            return None
        if value is None and self.name in _MAY_BE_ENDLESS and self.name in result:  # JSON has no infinity
            return -math.inf if self.maximize else math.inf
        return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else None


MEASURES = {
    each.name: each
    for each in [
        Measure("eval_return", True, "eval/return"),
        Measure("baseline_difference", True, "baseline/difference"),
        Measure("gain", True),
        Measure("estimate", True, "eval/estimate"),
        Measure("start_value", True),
        Measure("policy_value", True, "truth/policy_value"),
        Measure("regret", False, "truth/regret"),
        Measure("exploitability", False, "truth/exploitability"),
        Measure("q_error", False, "truth/q_error"),
        Measure("error_bound", False),
        Measure("train_seconds", False),
        Measure("solve_seconds", False),
    ]
}
