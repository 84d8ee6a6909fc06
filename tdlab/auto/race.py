"""The record of a search, and who is ahead in it. Candidates compare on the seeds that both have played."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from tdlab.auto.portfolio import Candidate
from tdlab.auto.problem import Problem
from tdlab.errors import TdlabError
from tdlab.runs.folder import SEARCH, replacing

SEARCH_FORMAT = 1
_LONGER = 2  # times the steps, from which a run counts as the longer one


def paired(returns: Sequence[float], others: Sequence[float]) -> Any:
    """The differences on the episodes that both have played."""
    count = min(len(returns), len(others))
    return np.subtract(returns[:count], others[:count])


def is_clear(differences: Any) -> bool:
    """Whether their mean is over two standard errors from 0."""
    error = float(differences.std(ddof=1)) / math.sqrt(len(differences)) if len(differences) > 1 else 0.0
    return bool(abs(differences.mean()) > 2 * error)


@dataclass
class Entry:
    candidate: Candidate
    number: int
    round: int
    found: dict[str, Any] = field(default_factory=dict)  # empty until it has run

    @property
    def is_scored(self) -> bool:
        return "returns" in self.found

    def differences(self, other: "Entry") -> Any:
        return paired(self.found["returns"], other.found["returns"])

    def leads(self, other: "Entry") -> bool:
        """Within two standard errors, the one that trained much longer does."""
        differences, ratio = self.differences(other), self.found["steps"] / other.found["steps"]
        if not is_clear(differences) and not 1 / _LONGER < ratio < _LONGER and self.round != other.round:
            return bool(ratio > 1)
        return bool(differences.mean() > 0)


@dataclass
class Race:
    """`seconds` had passed when the round `round` began, which is where a resumed search takes up the clock."""

    problem: Problem
    arguments: list[str]
    round: int = 0
    seconds: float = 0.0
    entries: list[Entry] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)  # for result.json

    def enter(self, candidates: Iterable[Candidate]) -> None:
        for candidate in candidates:
            self.entries.append(Entry(candidate, len(self.entries) + 1, self.round))

    def ranking(self) -> list[Entry]:
        """Of those that have a score, the best first. One that was dropped for being behind can't be first again."""
        left, ranked = [each for each in self.entries if each.is_scored], list[Entry]()
        while left:
            among = [each for each in left if ranked or not each.found.get("is_dropped")] or left
            ranked.append(reduce(lambda best, other: other if other.leads(best) else best, among))
            left.remove(ranked[-1])
        return ranked

    def tried(self) -> list[dict[str, Any]]:
        """Each `return` is over the same episodes, which every candidate has played."""
        count = min((len(each.found["returns"]) for each in self.entries if each.is_scored), default=0)
        return [
            {"candidate": str(each.candidate), "round": each.round + 1, "steps": each.found.get("steps")}
            | {"return": float(np.mean(each.found["returns"][:count])) if each.is_scored else None}
            | {"episodes": count * each.is_scored, "error": each.found.get("error")}
            for each in self.entries
            if each.found
        ]

    def save(self, folder: Path) -> None:
        with replacing(folder / SEARCH) as draft:
            draft.write_text(json.dumps({"format": SEARCH_FORMAT} | asdict(self)), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Race | None":
        """None if the search had not begun."""
        try:
            stored = json.loads((folder / SEARCH).read_text(encoding="utf-8"))
            if stored.pop("format") != SEARCH_FORMAT:
                raise TdlabError(f"The search in {folder} has a format that needs a newer release of tdlab.")
            entries = [
                Entry(
                    _candidate(*each["candidate"]),
                    int(each["number"]),
                    int(each["round"]),
                    dict(each["found"]),
                )
                for each in stored["entries"]
            ]
            problem, arguments = Problem(*stored["problem"]), list(map(str, stored["arguments"]))
            return cls(problem, arguments, int(stored["round"]), float(stored["seconds"]), entries)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise TdlabError(f"{folder / SEARCH} is damaged. Delete it to begin the search again.") from error


def _candidate(agent: str, changes: list[str], gamma: float | None, grid: Any) -> Candidate:
    return Candidate(str(agent), tuple(changes), gamma, tuple(map(tuple, grid)) if isinstance(grid, list) else grid)
