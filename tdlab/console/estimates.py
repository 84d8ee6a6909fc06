"""An off-policy estimate in words, and what agent=auto makes of a log."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tdlab.console.screen import Screen
from tdlab.data.figures import figure

_METHODS = {
    "table": "fitted Q evaluation with a value for each distinct observation",
    "forest": "fitted Q evaluation with cross-fitted trees",
    "network": "fitted Q evaluation with a network and with trees",
    "doubly_robust": "doubly robust, with cross-fitted trees",
}
_HEADLINES = {
    "switch": "Switch to this policy",
    "keep": "Keep what you do",
    "collect": "Collect more before you decide",
}


def estimate_rows(found: Mapping[str, Any]) -> dict[str, str]:
    """`found` is what `tdlab ope --json` prints."""
    discount = "for each decision" if found["method"] == "doubly_robust" else f"discounted by {found['gamma']:g}"
    rows = {
        "estimate": f"{_with_interval(found['estimate'], found)}, {discount}",
        "logged value": _with_interval(found["logged"]["estimate"], found["logged"]),
        "improvement": _lead(found["improvement"], found["supported"]),
    }
    for label, other in ("best constant", found["best_constant"]), ("baseline", found.get("baseline")):
        if other:
            name = f"always {other['action']}, at " if "action" in other else ""
            rows[label] = name + _with_interval(other["estimate"], other)
            rows[f"over {label.split()[-1]}"] = _lead(other["improvement"], other["supported"])
    rows["method"] = f"{_METHODS[found['method']]}, on {found['transitions']:,} transitions"
    rows["support"] = (
        f"{found['rare_share']:.1%} of the policy's actions are rare in the log; the effective sample size is"
        f" {found['effective_sample_size']:,.0f} transitions"
    )
    for label, key in ("weighted PDIS", "importance_sampling"), ("doubly robust", "doubly_robust"):
        weighted = found[key]
        if weighted and key != found["method"]:
            rows[label] = _with_interval(weighted["estimate"], weighted)
            rows[label] += "" if weighted["supported"] else f", unsupported. {weighted['reason']}"
    return rows | ({"it assumes": " ".join(found["assumptions"])} if found["assumptions"] else {})


def _with_interval(value: float, found: Mapping[str, Any]) -> str:
    return f"{figure(value)} (95% interval {' to '.join(map(figure, found['interval']))})"


def _lead(lead: Mapping[str, Any], is_supported: bool) -> str:
    return f"{_with_interval(lead['difference'], lead)}: {lead['verdict']}{'' if is_supported else ', but unsupported'}"


def show_doubts(screen: Screen, found: Mapping[str, Any]) -> None:
    if not found["supported"]:
        screen.line("The log can't support this estimate", "bold")
    for warning in found["warnings"]:
        screen.rows({"warning": warning})


def show_trials(screen: Screen, summary: Mapping[str, Any]) -> None:
    rows = [["candidate", "lead over the log", "standard error", ""]]
    for each in summary["tried"]:
        if "error" in each:
            rows.append([each["candidate"], "", "", f"failed: {each['error']}"])
            continue
        remark = "chosen" if each["candidate"] == summary["winner"] else "" if each["covered"] else "leaves the log"
        rows.append([each["candidate"], figure(each["difference"]), figure(each["standard_error"]), remark])
    screen.table(rows, flush_left=(0, 3))


def show_answer(screen: Screen, result: Mapping[str, Any], folder: Path) -> None:
    title = f"The chosen policy, on rows that played no part in the choice ({result['train_seconds']:.0f} s in all)"
    screen.section(title, {"policy": result["auto"]["winner"], **estimate_rows(result["ope"]), "folder": str(folder)})
    show_doubts(screen, result["ope"])
    screen.line(f"It differs from the log in {result['changes']['share']:.0%} of the decisions", "bold")
    rows = [["where", "rows", "the policy mostly takes", "the log mostly has"]]
    for group in result["changes"]["groups"]:
        usual = (f"{group[key]} ({group[f'{key}_share']:.0%})" for key in ("policy", "log"))
        rows.append([group["where"], f"{group['share']:.0%}", *usual])
    screen.table(rows, flush_left=(0, 2, 3))
    screen.section(f"Recommendation: {_HEADLINES[result['recommendation']].lower()}", {"why": result["reason"]})
