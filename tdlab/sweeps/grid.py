"""A grid: one job for each combination of the values that the command line lists."""

import os
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from tdlab.errors import TdlabError
from tdlab.sweeps.composer import Axes
from tdlab.sweeps.folder import Job, job_name
from tdlab.sweeps.preflight import Preflight


def grid_jobs(axes: Axes, preflight: Preflight, folder: Path, *, own_places: bool) -> list[Job]:
    """With `own_places`, each job's config says where it goes."""
    swept = [place for place, values in enumerate(axes.values()) if len(values) > 1]
    combinations, jobs, tried = list(product(*axes.values())), [], set[object]()
    for number, overrides in enumerate(combinations):
        own = [overrides[place] for place in swept]
        # A seed is as good with one setting as with another, and composing takes a tenth of a second.
        parts = {tuple(each for each in own if each.startswith("seed=") == is_seed) for is_seed in (True, False)}
        if not all(part in tried or (len(part) == 1 and _plain_seed(part[0])) for part in parts) or not number:
            preflight.check(overrides, " ".join(own))
            tried |= parts
        place = _own_place(preflight, overrides, number, folder) if own_places else None
        jobs.append(Job(place or job_name(number, len(combinations), own), list(overrides)))
    if len({job.path for job in jobs}) < len(jobs):
        raise TdlabError("Several jobs would share one folder. Leave run_dir and hydra.sweep.subdir out, or vary them.")
    return jobs


def _plain_seed(override: str) -> bool:
    return override.startswith("seed=") and override[5:].isdecimal() and len(override) < 24


def _own_place(preflight: Preflight, overrides: Sequence[str], number: int, folder: Path) -> str:
    given, subfolder = preflight.composer.job_folder(overrides, number)
    return subfolder if given is None else os.path.relpath(Path(given).expanduser().resolve(), folder)
