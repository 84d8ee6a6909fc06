"""A grid: one job for each combination of the values that the command line lists."""

import math
import os
from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from omegaconf import open_dict, read_write

from tdlab.errors import TdlabError
from tdlab.sweeps.folder import Job, job_name
from tdlab.sweeps.preflight import Preflight

MOST_JOBS = 100_000

Axes = dict[str, list[str]]
"""By key, an override for each of its values."""


def axes_of(overrides: Sequence[Override]) -> Axes:
    axes = {}
    for override in overrides:
        key = override.get_key_element()
        if not override.is_sweep_override():
            axes[key] = [str(override.input_line)]
        elif not override.is_discrete_sweep():
            raise TdlabError(f"{override.input_line} has no list of values. An interval goes in a search's space.")
        elif values := list(islice(override.sweep_string_iterator(), MOST_JOBS + 1)):
            axes[key] = [f"{key}={value}" for value in values]
        else:
            raise TdlabError(f"{override.input_line} is empty. A range's end must lie beyond its start.")
    if math.prod(map(len, axes.values())) > MOST_JOBS:
        raise TdlabError(f"A sweep may have {MOST_JOBS:,} jobs. Split this one, or search it with search=.")
    return axes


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
    config = preflight.compose(overrides)
    with read_write(config.hydra), open_dict(config.hydra):
        config.hydra.job.id = config.hydra.job.num = number
    HydraConfig.instance().set_config(config)
    if (given := config.resume or config.run_dir) is None:
        return str(config.hydra.sweep.subdir)
    return os.path.relpath(Path(given).expanduser().resolve(), folder)
