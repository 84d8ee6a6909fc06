"""Who takes part in a comparison. The runs that differ only by their seed are one side."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tdlab.errors import TdlabError
from tdlab.heuristics.heuristic import config_entry, is_file, is_folder
from tdlab.report.groups import label_groups, settings_of
from tdlab.report.runs import Run, find_runs
from tdlab.runs.folder import CONFIG

MOST_RUNS = 200  # each has an environment open, and its policy in memory


class Side(NamedTuple):
    name: str
    runs: Sequence[Path] = ()
    entry: Any = None  # a heuristic, as a config would name it
    given: Any = None  # and the object itself, if Python passed one


def is_stored(given: Any) -> bool:
    """Whether it names runs. A folder of them needs no slash, as long as it is no package."""
    if not isinstance(given, str):
        return hasattr(given, "__fspath__") and not is_file(given)
    return is_folder(given) or (bool(given) and Path(given).is_dir() and any(Path(given).rglob(CONFIG)))


def of_heuristic(given: Any) -> Side:
    return Side("", entry=config_entry(given), given=None if isinstance(given, str | dict) else given)


def sides_of(folders: Sequence[Path]) -> list[Side]:
    """In the order in which their first runs were given. Of a search, only the runs on held-out seeds count."""
    groups: dict[str, list[Run]] = {}
    for run in _runs_in(folders):
        key = repr(settings_of(run))
        while any(each.settings.get("seed") == run.settings.get("seed") for each in groups.get(key, ())):
            key += "'"  # the same seed again is no new sample
        groups.setdefault(key, []).append(run)
    labels = label_groups([settings_of(runs[0]) for runs in groups.values()])
    return [
        Side(str(runs[0].path) if len(runs) == 1 else f"{label} ({len(runs)} seeds)", [run.path for run in runs])
        for label, runs in zip(labels, groups.values(), strict=True)
    ]


def _runs_in(folders: Sequence[Path]) -> list[Run]:
    runs = []
    for folder in folders:
        found = find_runs([folder]).runs
        is_one_run = [each.path for each in found] == [folder]
        if is_one_run and not found[0].settings:
            raise TdlabError(found[0].note or f"The run in {folder} can't be read.")
        found = [each for each in found if not each.role.startswith(("trial", "an earlier best"))]
        finished = found if is_one_run else [each for each in found if each.status == "finished"]
        if not finished:
            raise TdlabError(f"No run in {folder} has finished. Give the folder of one that has a policy.")
        if len(finished) < len(found):
            warnings.warn(
                f"{len(found) - len(finished):,} runs in {folder} did not finish, and are left out.", stacklevel=1
            )
        runs += finished
    if len(runs) > MOST_RUNS:
        raise TdlabError(
            f"A comparison takes up to {MOST_RUNS} runs, not {len(runs):,}. tdlab report ranks any number."
        )
    return runs
