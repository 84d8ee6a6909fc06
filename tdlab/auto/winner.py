"""Making the winner's run the search's own, and judging it on episodes that played no part in the choice."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tdlab.auto.attempt import candidate_job
from tdlab.auto.portfolio import GUIDED, Portfolio
from tdlab.auto.race import Entry
from tdlab.config.composing import as_override, as_overrides
from tdlab.config.overrides import key_of
from tdlab.config.schema import FINAL_EPISODES
from tdlab.console.screen import command, for_shell
from tdlab.job import Job
from tdlab.runs.checkpoints import link
from tdlab.runs.folder import (
    BEST_POLICY,
    CANDIDATES,
    CHECKPOINTS,
    EARLIER_POLICY,
    EPISODES,
    FINAL_POLICY,
    METRICS,
    RunFolder,
)
from tdlab.training.run import Training

DEFAULT_SECONDS = 180.0
_OF_THE_SEARCH = ("agent", "preset", "steps", "stop", "run_dir", "resume", "guide", "hydra")
_SCORING_SHARE, _COMPARING_SHARE = 0.15, 0.65  # of the time that is left
_OUT_OF_TIME = "its share of the search's time was up"
_AT_ITS_PEAK = "the search found it better here than at its last step"


def command_for(job: Job, portfolio: Portfolio, arguments: Sequence[str], winner: Entry) -> str:
    """The user's own arguments, with the winner's in the place of the search's."""
    own = list(as_overrides(portfolio.keys(winner.candidate, winner.found["planned_steps"])))
    if GUIDED in winner.candidate.changes:
        own.append(as_override("guide", job.config.baseline if job.config.guide is None else job.config.guide))
    stop = winner.found.get("peak", {}).get("keys", {})
    own += as_overrides(stop)
    kept = [each for each in arguments if key_of(each).split(".")[0] not in _OF_THE_SEARCH and key_of(each) not in stop]
    return " ".join([command("tdlab"), "train", *map(for_shell, [own[0], *kept, *own[1:]])])


def promote(job: Job, portfolio: Portfolio, winner: Entry, source: Path, folder: RunFolder, seconds: float) -> None:
    """It is resumed at its last step or its peak, which leaves only the final evaluation, in about so many seconds."""
    own = candidate_job(job, portfolio, winner.candidate, winner.found["planned_steps"])
    config, seconds = own.config, max(seconds, 1.0)
    episodes = int(min(max(_SCORING_SHARE * seconds / winner.found["episode_seconds"], 2), FINAL_EPISODES))
    evaluation = replace(
        config.eval, final_episodes=config.eval.final_episodes or (None if episodes == FINAL_EPISODES else episodes)
    )
    if config.baseline is not None and config.compare.seconds is None:
        config = replace(config, compare=replace(config.compare, seconds=round(_COMPARING_SHARE * seconds, 1)))
    config = replace(config, eval=evaluation)
    if winner.found["steps"] < config.steps or "peak" in winner.found:
        reason = _AT_ITS_PEAK if "peak" in winner.found else _OUT_OF_TIME
        own = own._replace(callbacks=own.callbacks.and_at_the_start(lambda event: event.stop(reason)))
    shutil.copytree(source / CHECKPOINTS, folder.path / CHECKPOINTS, copy_function=link, dirs_exist_ok=True)
    for path in [source / METRICS, source / EPISODES, *source.glob("events.out.tfevents.*")]:
        shutil.copyfile(path, folder.path / path.name)
    for name in EARLIER_POLICY, BEST_POLICY:
        (folder.path / name).unlink(missing_ok=True)
    try:
        Training(own._replace(config=config, watch=None, advice=_advice(job, winner))).resume(folder, {})
    finally:
        if (folder.path / FINAL_POLICY).exists():
            shutil.rmtree(folder.path / CANDIDATES, ignore_errors=True)


def _advice(job: Job, winner: Entry) -> dict[str, str | None]:
    """The usual advice is to change keys, most of which the search has tried."""
    longer = f"Give the search more time (stop.seconds={4 * (job.config.stop.seconds or DEFAULT_SECONDS):g})"
    observed = f"{longer}, and check that the observation holds all that a good decision goes by."
    advice: dict[str, str | None] = dict.fromkeys(["worse_than_baseline", "no_better_than_random"], observed)
    advice["undecided_against_baseline"] = f"{longer}. The baseline may also be nearly optimal."
    return advice | dict.fromkeys(["flattened_rows", *["endless_task"] * (winner.candidate.gamma is not None)])
