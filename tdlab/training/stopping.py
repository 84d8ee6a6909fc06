"""The rules of `stop.*`. They read only what a checkpoint restores, so a resumed run stops where it would have."""

from collections.abc import Sequence
from typing import NamedTuple

from tdlab.config.schema import StopConfig
from tdlab.console.words import counted


class Stop(NamedTuple):
    cause: str  # the key, or "callback"
    reason: str


def stop_by_rule(config: StopConfig, evaluations: Sequence[tuple[int, float]], seconds: float) -> Stop | None:
    """`evaluations` has the step and mean return of each periodic one so far."""
    if config.eval_return is not None and evaluations and evaluations[-1][1] >= config.eval_return:
        reached = evaluations[-1][1]
        return Stop(
            "stop.eval_return", f"its evaluation of {reached:.6g} reached stop.eval_return={config.eval_return:g}"
        )
    if config.patience is not None and len(evaluations) > config.patience:
        best = max(mean for _, mean in evaluations[: -config.patience])
        if all(mean <= best for _, mean in evaluations[-config.patience :]):
            waited = counted(config.patience, "evaluation")
            return Stop("stop.patience", f"{waited} brought no return above {best:.6g} (stop.patience)")
    if config.seconds is not None and seconds >= config.seconds:
        return Stop("stop.seconds", f"its time of stop.seconds={config.seconds:g} was up")
    return None
