"""Keeping a resumed sweep's settings as they were, after a default or a preset has changed.

A job that has a checkpoint resumes from its own config. Any other is composed anew, and would no longer be comparable
with the jobs that have run. So it is given, as overrides, the values in which their configs differ from today's.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdlab.config.migration import has_deep_settings
from tdlab.config.overrides import as_argument, key_of
from tdlab.config.resuming import is_fixed
from tdlab.config.schema import leaves
from tdlab.errors import TdlabError
from tdlab.runs.checkpoints import stored_checkpoints
from tdlab.runs.stored import StoredRun
from tdlab.sweeps.composer import Composer
from tdlab.sweeps.folder import Job, status_of

_COMPARED_JOBS = 3  # several, since the user may have extended one of them by hand
# Where they are null:
_FILLED_IN_BY_THE_RUN = ("gamma", "env.weights", "env.num_envs", "env.masks", "env.global_random", "agent.horizon")


class PinnedSettings:
    def __init__(self, composer: Composer, folder: Path, jobs: Sequence[Job]) -> None:
        changes: dict[tuple[str, ...], list[dict[str, Any]]] = {}
        for job in jobs:
            path, compared = folder / job.path, changes.setdefault(_choices(job.overrides), [])
            if len(compared) == _COMPARED_JOBS or any(key_of(each) == "resume" for each in job.overrides):
                continue
            if status_of(path) == "finished" or stored_checkpoints(path):
                with suppress(TdlabError):  # a damaged run tells nothing, and its own job will report it
                    compared.append(_changes(StoredRun(path), composer.request(job.overrides).config().as_dict()))
        self._by_choices = {choices: _shared(compared) for choices, compared in changes.items() if compared}

    @property
    def keys(self) -> list[str]:
        return sorted({key for values in self._by_choices.values() for key in values})

    def overrides_for(self, overrides: Sequence[str]) -> list[str]:
        """The overrides to add to a job's own. They never replace one of those."""
        own = tuple(f"{key_of(each).replace('/', '.')}." for each in overrides if key_of(each) not in ("agent", "env"))
        values = self._by_choices.get(_choices(overrides), {})
        return [f"++{key}={as_argument(value)}" for key, value in values.items() if not f"{key}.".startswith(own)]


def _choices(overrides: Sequence[str]) -> tuple[str, ...]:
    """Jobs with the same choices of these groups share their defaults."""
    chosen = {key_of(each): each for each in overrides}
    return tuple(chosen.get(group, "") for group in ("agent", "env", "preset"))


def _changes(run: StoredRun, config_today: dict[str, Any]) -> dict[str, Any]:
    today, changes = dict(leaves(config_today)), {}
    for key, value in leaves(run.config):
        if key in today and today[key] is None and key in _FILLED_IN_BY_THE_RUN:
            continue
        if (key == "steps" or is_fixed(key)) and (key not in today or today[key] != value):
            changes[key] = value
    if run.predates_native_envs and has_deep_settings(run.config["agent"]):
        changes["env.native"] = False
    return changes


def _shared(changes: Sequence[dict[str, Any]]) -> dict[str, Any]:
    first, *others = changes
    shared = {key: value for key, value in first.items() if all(key in each and each[key] == value for each in others)}
    # A job that was resumed since has that key in its config, so one job that lacks it is enough.
    return shared | ({"env.native": False} if any("env.native" in each for each in changes) else {})
