"""The runner of agent=auto on a log."""

import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdlab.auto.from_log.changes import changes_in
from tdlab.auto.from_log.choosing import Selection
from tdlab.auto.from_log.recommendation import recommend
from tdlab.auto.winner import DEFAULT_SECONDS
from tdlab.config.schema import DEFAULT_GAMMA, Config
from tdlab.console.estimates import show_answer, show_trials
from tdlab.console.logs import show_log
from tdlab.console.screen import Screen, resume_call, resume_command
from tdlab.console.search import tell_progress
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.choices import choices_in
from tdlab.job import Job
from tdlab.process import limit_threads
from tdlab.runs.folder import FINAL_POLICY, SCHEMA, RunFolder
from tdlab.runs.log import RunLog
from tdlab.training.logs import RunData, estimate_result

_STARTING_SECONDS = 2.0  # that a command has taken before its job begins


class LogSearch:
    """It has no checkpoints, so a run that is resumed begins again."""

    def __init__(self, job: Job) -> None:
        self._job, self._seconds = job, job.config.stop.seconds or DEFAULT_SECONDS
        self._began, self._screen = time.time() - _STARTING_SECONDS, Screen(self._seconds)
        self._gamma = DEFAULT_GAMMA if job.config.gamma is None else job.config.gamma
        self._config = replace(job.config, gamma=self._gamma)

    def start(self, path: Path | None) -> Path:
        data, config = self._read(self._config, None), self._config
        with closing(RunFolder.create(path, self._job.names, config.as_dict(), f"-seed{config.seed}")) as folder:
            self._run(data, folder)
        return folder.path

    def resume(self, folder: RunFolder, result: Mapping[str, Any]) -> None:
        data = self._read(folder.with_kept_inputs(self._config), folder.path)
        folder.reopen(self._job.names, self._config.as_dict(), ())
        self._run(data, folder)

    def _read(self, config: Config, run: Path | None) -> RunData:
        limit_threads(config.threads or 1)
        data = RunData(config, None, None, run, as_table=True)
        show_log(self._screen, Path(str(config.data.path)).name, data.log, data.describe())
        data.try_out(self._job.baseline)
        return data

    def _run(self, data: RunData, folder: RunFolder) -> None:
        job, config = self._job, self._config
        self._screen.section(f"{job.names.title}, seed {config.seed}, at most {self._seconds:g} s", job.describe())
        folder.write_json(SCHEMA, data.log.schema.to_json())
        described = config.as_dict() | {"agent_name": job.names.agent}
        with closing(RunLog(folder.path, described, job.callbacks, episodes=False, sizes={})) as log:
            try:
                with self._screen.progress():
                    result = self._answer(data, folder)
            except KeyboardInterrupt:
                log.end(0, folder.write_result("interrupted", data.result()))
                again = (
                    resume_call(folder.path, job.passed_from_python) if job.in_python else resume_command(folder.path)
                )
                self._screen.section("Interrupted", {"folder": str(folder.path), "begin again": again})
                raise
            except TdlabError as error:
                log.end(0, folder.write_result("failed", data.result() | {"error": str(error)}))
                raise
            scalars = {
                "eval/final_estimate": result["estimate"],
                "eval/logged_value": result["ope"]["logged"]["estimate"],
            }
            log.scalars(0, result["train_seconds"], scalars)
            log.end(0, folder.write_result("finished", result))
        show_answer(self._screen, result, folder.path)

    def _answer(self, data: RunData, folder: RunFolder) -> dict[str, Any]:
        dataset, left = data.log.dataset, self._began + self._seconds - time.time()
        updates = self._config.agent.keys.get("total_steps")
        selection = Selection(dataset, ~data.held_out, self._gamma, self._config.seed, left, updates)
        selection.try_all(self._pulse)
        winner = selection.winner()
        summary = {"tried": [each.summary() for each in selection.trials], "winner": winner.candidate.name}
        show_trials(self._screen, summary)
        self._pulse(f"learning {winner.candidate.name} from all of those rows")
        policy = selection.learned_again(winner)
        folder.save_policy(FINAL_POLICY, policy)
        data.keep_rows(folder.path)
        found, judged = data.report(policy, self._job.baseline, self._pulse), data.estimator
        advice = recommend(found, winner.lead, len(data.log.returns), "row" if judged.is_single_step else "episode")
        result: dict[str, Any] = {
            "recommendation": advice.word,
            "reason": advice.reason,
            "more_episodes": advice.more_episodes,
        }
        result |= {"changes": changes_in(judged.log, choices_in(policy, judged.log)), "auto": summary}
        return result | estimate_result(found) | data.result() | {"train_seconds": time.time() - self._began}

    def _pulse(self, words: str) -> None:
        tell_progress(self._screen, self._job.watch, words, time.time() - self._began, self._seconds)
