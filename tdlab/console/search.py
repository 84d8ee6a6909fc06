"""What agent=auto prints of its candidates."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from tdlab.console.screen import Screen
from tdlab.console.words import counted
from tdlab.learner import Watch

_WIDEST_ERROR = 200


def tell_progress(screen: Screen, watch: Watch | None, words: str, passed: float, seconds: float) -> None:
    screen.status(words, passed)
    screen.pulse(f"{passed:4.0f} s  {words}")
    if watch:
        watch(min(passed / seconds, 1), False)


def entry_in_words(seconds: float, candidate: str, found: Mapping[str, Any], behind: float | None) -> str:
    """`behind` is by how much it returns less than the leader on the same episodes, unless it leads."""
    if "error" in found:
        return f"{seconds:4.0f} s  {candidate} failed: {' '.join(found['error'].split()):.{_WIDEST_ERROR}}"
    score = f"leads, with {fmean(found['returns']):.6g} over {counted(len(found['returns']), 'episode')}"
    if behind is not None:
        score = f"is {behind:.3g} behind" if behind > 0 else "is level with the leader"
    peak = f", and best after {found['peak']['step']:,}" if "peak" in found else ""
    return f"{seconds:4.0f} s  {candidate} ({found['steps']:,} steps{peak}) {score}"


def conclude_race(screen: Screen, summary: Mapping[str, Any]) -> None:
    rows = {"best": summary["winner"], "train it again": summary["command"]}
    screen.section(f"Chosen among {counted(len(summary['tried']), 'run')}, and now judged on fresh episodes", rows)
