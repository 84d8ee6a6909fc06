"""A comparison in words and rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tdlab.console.matches import OPPONENTS, match_rows
from tdlab.console.screen import Screen
from tdlab.console.words import counted
from tdlab.evaluation.episodes import CONFIDENCE

_MOST_MEASURES = 20  # rows of the numbers in `info`
_WIDEST_KEY = 40


def number_format(found: Mapping[str, Any]) -> Callable[..., str]:
    """With the digits that show the difference and its interval, whatever the unit."""
    low, high = found["interval"]
    finest = (high - low) / 2 or abs(found["difference"]) / 10 or abs(found["return"]) / 100 or 1
    decimals = max(0, 1 - math.floor(math.log10(finest)))
    return lambda value, sign="": f"{value:{sign},.{decimals}f}" if decimals <= 6 else f"{value:{sign}.4g}"


def interval_in_words(found: Mapping[str, Any]) -> str:
    return " to ".join(number_format(found)(end, "+") for end in found["interval"])


def verdict_sentence(found: Mapping[str, Any], ours: str, theirs: str, tested_on: str = "env") -> str:
    number, where = number_format(found), "" if tested_on == "env" else f" on {tested_on}"
    claim = f"{ours} is {found['verdict']} than {theirs}"
    if found["verdict"] == "undecided":
        claim = f"It is undecided whether {ours[0].lower()}{ours[1:]} is better than {theirs}"
    evidence = f"{CONFIDENCE:.0%} interval {interval_in_words(found)}, over {counted(found['episodes'], 'episode')}"
    if found["deterministic"] and found["interval"][0] == found["interval"][1]:
        evidence = "exact, since the task is deterministic"
    if "match" in found:
        evidence = f"{CONFIDENCE:.0%} interval {interval_in_words(found)}, over {counted(found['episodes'], 'game')}"
        evidence = "they repeated one game in each seat" if found["repeated"] else f"{evidence} in each seat"
        where += " in their games against each other"
    return (
        f"{claim}{where}: it returns {number(found['policy_return'])} against {number(found['return'])}, a difference"
        f" of {number(found['difference'], '+')} ({evidence})."
    )


def verdict_rows(results: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    rows = [["against", "its return", "difference", f"{CONFIDENCE:.0%} interval", "episodes", "verdict"]]
    for found in results:
        number = number_format(found)
        figures = number(found["return"]), number(found["difference"], "+"), interval_in_words(found)
        rows.append([found["name"], *figures, f"{found['episodes']:,}", found["verdict"]])
    return rows


def measure_rows(names: Sequence[str], sides: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A column for each side, under a header."""
    labels = {"return": "mean return", "worst_tenth": "worst tenth of the returns", "length": "episode length"}
    rows = [["", *names], *([label, *(_figure(each[key]) for each in sides)] for key, label in labels.items())]
    keys = list(dict.fromkeys(key for each in sides for key in each["info_sum"]))
    for key in keys[:_MOST_MEASURES]:
        for kind, words in ("info_sum", "summed"), ("info_last", "at the last step"):
            rows.append([f"{key:.{_WIDEST_KEY}}, {words}", *(_figure(each[kind].get(key)) for each in sides)])
    more = len(keys) - _MOST_MEASURES
    return [*rows, [f"and {more:,} more numbers of info in the JSON"]] if more > 0 else rows


def assessment_rows(result: Mapping[str, Any]) -> dict[str, str]:
    """The final policy's returns where it was not tested, and a game's exact score."""
    rows = {}
    if "exploitability" in result:
        rows["exploitability"] = (
            f"{result['exploitability']:.4g}"
            if result["exploitability"]
            else "0: no opponent gets more than the game's value"
        )
    for key, label in ("training_env", "in training env"), ("eval_env", "in eval_env"):
        if result.get(key):
            rows[label], beside = _figure(result[key]["eval_return"]), result[key].get("baseline")
            if beside:
                rows[label] += f", where the baseline returns {_figure(beside['return'])}"
    return rows


def conclude(screen: Screen, result: Mapping[str, Any]) -> None:
    """The end of a run's output. The verdict comes last, where it is read first."""
    found = result.get("baseline")
    if result.get("game"):
        game = result["game"]
        screen.table(
            match_rows({words: game[key] for key, words in OPPONENTS.items() if key in game}, game["players"]), (0, 1)
        )
    elif found:
        screen.line("Beside the baseline, on the same episodes", "bold")
        screen.table(measure_rows(["policy", "baseline"], list(found["measures"].values())))
    if result.get("diagnosis"):
        screen.line("Diagnosis", "bold")
        for finding in result["diagnosis"]:
            screen.rows({"problem": finding["problem"], "what to try": finding["advice"]})
    elif (
        result.get("diagnosis") == [] and result.get("compared_with") and not result.get("baseline_error") and not found
    ):
        screen.line(
            f"The diagnosis found nothing wrong, but the policy was compared only with {result['compared_with']}. To"
            " learn whether it beats the rule that you use today, add baseline=my_module.my_rule."
        )
    if found:
        screen.line(verdict_sentence(found, "The policy", f"the baseline {found['name']}", result["tested_on"]), "bold")


def _figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.{5 if abs(value) >= 100 else 4}g}"
