"""Estimating the value of a stored run's policy from a log."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dqn.errors import check_count, check_number
from tdlab.config.checks import setting_errors
from tdlab.config.schema import DEFAULT_GAMMA, DataConfig
from tdlab.config.typed import typed_data, with_data_keys
from tdlab.data.held_out import held_out_rows
from tdlab.data.log import Log
from tdlab.data.reading import as_file, read_log
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.choices import terms_of
from tdlab.evaluation.off_policy.estimate import ON_ITS_OWN_LOG, Estimator
from tdlab.learner import Policy
from tdlab.runs.folder import RunFolder
from tdlab.runs.schema import stored_schema
from tdlab.runs.stored import StoredRun

REPORT_FORMAT = 1
MOST_RESAMPLES = 100_000


def estimate_run(
    run: StoredRun,
    policy: Policy,
    data: Any,
    keys: Mapping[str, Any],
    *,
    gamma: float | None,
    resamples: int | None,
    seed: int,
    show: Callable[[str, Log], None] = lambda name, log: None,
    pulse: Callable[[str], None] = lambda words: None,
) -> dict[str, Any]:
    """Without `data`, it is from the part of the run's own log that was held out. `keys` are `data.*` keys."""
    gamma = next(each for each in (gamma, run.config.get("gamma"), DEFAULT_GAMMA) if each is not None)
    with setting_errors():
        check_number("gamma", gamma, most=1)
        check_count("seed", seed, least=0, most=2**63)
        check_count("resamples", 2 if resamples is None else resamples, least=2, most=MOST_RESAMPLES)
    own, terms = typed_data(run.config["data"]), terms_of(policy)
    if data is None and not own.path:
        raise TdlabError(f"The run in {run.path} had no log. Give one with --data. tdlab collect writes one.")
    with tempfile.TemporaryDirectory() as folder:
        path = (
            RunFolder(run.path).kept_input("data.path", str(own.path)) if data is None else as_file(data, Path(folder))
        )
        reading = own.reading if data is None else DataConfig.reading
        config = with_data_keys(replace(own, path=str(path), reading=reading), keys)
        known = None if keys else stored_schema(run.path)
        log = read_log(config, terms, known=known, optional=_inherited(own, keys), as_table=True)
    show(Path(path).name, log)
    trained_on = run.result["data"] if isinstance(run.result.get("data"), dict) else {}
    is_its_own = trained_on.get("contents") == log.dataset.contents()
    rows = held_out_rows(log.dataset, own.held_out) if data is None and own.held_out else None
    if rows is not None and trained_on and not log.dataset.has_fingerprint(trained_on.get("fingerprint")):
        raise TdlabError(
            f"{path} has changed since the run, or is read with other keys, so its held-out part is unknown. Give"
            " episodes that the policy did not learn from with --data."
        )
    found = Estimator(log.dataset, gamma, rows, log.doubts).fully(policy, resamples=resamples, seed=seed, pulse=pulse)
    if rows is None and (is_its_own or data is None):
        found["warnings"].append(ON_ITS_OWN_LOG)
    return {
        "format": REPORT_FORMAT,
        "run": str(run.path),
        "held_out": rows is not None,
        **found,
        "unseen_categories": log.unseen,
    }


def _inherited(own: DataConfig, keys: Mapping[str, Any]) -> list[str]:
    """The run's keys name columns of its own log, which another log need not have."""
    return [key for key in vars(own) if f"data.{key}" not in keys]
