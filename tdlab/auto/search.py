"""The runner of agent=auto: short rounds that try candidates, a long one for the best, and the winner's verdict."""

import math
import shutil
import time
import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, starmap
from pathlib import Path
from typing import Any

from tdlab.auto.attempt import CURVE_EPISODES, Order
from tdlab.auto.exact import planners_job, small_game, with_planner
from tdlab.auto.portfolio import Candidate, Portfolio
from tdlab.auto.problem import read_problem
from tdlab.auto.race import Entry, Race
from tdlab.auto.rival import returns_against_the_rival
from tdlab.auto.winner import DEFAULT_SECONDS, command_for, promote
from tdlab.auto.workers import Workers
from tdlab.comparison.assessment import Assessment
from tdlab.console.screen import Screen, resume_call, resume_command
from tdlab.console.search import conclude_race, entry_in_words, tell_progress
from tdlab.errors import TdlabError
from tdlab.job import Job
from tdlab.process import usable_cores
from tdlab.runs.folder import BEST_POLICY, CANDIDATES, FINAL_POLICY, RunFolder, replacing

_MOST_TRIALS = 14
_STARTING_SECONDS = 1.0  # that a command has taken before its job begins
_READING_SHARE, _TRYING_SHARE, _VERDICT_SHARE, _VERDICT_SECONDS = 0.02, 0.42, 0.07, 4.0
_LEAST_TRIAL_STEPS, _LEAST_TRIAL_SECONDS = 15_000, 10.0
_LEAST_ROUND_SECONDS, _CURVE_SHARE, _SPARE_SHARE = 3.5, 0.04, 0.04
_LEAST_CURVE_POINTS, _MOST_CURVE_POINTS = 5, 20
_RIVAL_SHARE, _SEARCHING_SHARE = 0.002, 0.3  # of the time, for the match of a candidate and for solving a game
_LEARNING_SECONDS = 1e-4  # of a step, about
_LATE, _LATE_SECONDS = 1.5, 60.0  # times a round's seconds and more, for compiling, after which a candidate is stopped


class Search:
    def __init__(self, job: Job) -> None:
        self._seconds, self._began = job.config.stop.seconds or DEFAULT_SECONDS, time.time() - _STARTING_SECONDS
        self._job, self._config, self._screen = job, job.config, Screen(self._seconds)

    def start(self, path: Path | None) -> Path:
        job = self._job
        game = small_game(job, _SEARCHING_SHARE * self._seconds) if self._config.env.self_play else None
        planned = with_planner(job, []) if game else planners_job(job, self._seconds)
        if planned:
            from tdlab.planning.run import Planning

            why = "The game is small enough to solve" if game else "The environment has a model"
            self._screen.line(f"{why}, so agent=auto plans on it exactly.")
            return Planning(planned, path, always_plays=True, game=game).run()
        with closing(Workers(job, self._cores())) as workers:
            race = self._new_race()
            with closing(
                RunFolder.create(path, job.names, self._config.as_dict(), f"-seed{self._config.seed}")
            ) as folder:
                self._run(race, folder, workers)
        return folder.path

    def resume(self, folder: RunFolder, result: Mapping[str, Any]) -> None:
        race = Race.load(folder.path)
        self._began -= race.seconds if race else 0
        with closing(Workers(self._job, self._cores())) as workers:
            race = race or self._new_race()
            folder.reopen(self._job.names, self._config.as_dict(), ())
            self._run(race, folder, workers)

    def _cores(self) -> int:
        return self._job.threads or usable_cores()

    def _new_race(self) -> Race:
        """A heuristic that doesn't work is refused here, before there is a folder."""
        job = self._job
        assert job.splits is not None
        trying = Assessment(
            replace(self._config, eval=replace(self._config.eval, episodes=2)),
            job.splits,
            job.baseline,
            self._screen.pulse,
        )
        if job.guide:
            trying.try_out(job.guide, job.splits.training, episodes=1)
        return Race(
            read_problem(job.splits, job.guide or job.baseline, _READING_SHARE * self._seconds), list(job.arguments)
        )

    def _run(self, race: Race, folder: RunFolder, workers: Workers) -> None:
        job, portfolio = self._job, Portfolio(race.problem, self._config)
        rows = {"problem": race.problem.in_words()} | job.describe()
        if job.baseline and not job.guide and not self._config.env.self_play:
            rows["baseline"] += ", which is also tried as a guide"
        rows["candidates"] = (
            f"{workers.count} at once" if workers.are_apart else "one by one, as the environment can't be copied"
        )
        if workers.are_on_ray:
            rows["candidates"] += ", as Ray tasks"
        self._screen.section(
            f"{job.names.title}, seed {self._config.seed}, {self._seconds:g} s", rows | {"folder": str(folder.path)}
        )
        (folder.path / CANDIDATES).mkdir(exist_ok=True)
        try:
            with self._screen.progress():
                self._race(race, portfolio, folder.path, workers)
        except KeyboardInterrupt:
            self._leave_the_best_so_far(race, folder)
            raise
        workers.close()
        ranking, race.summary = race.ranking(), {"tried": race.tried()}
        if not ranking:
            race.save(folder.path)
            cause = f"Every candidate failed. {race.entries[0].candidate}: {race.entries[0].found['error']}"
            folder.write_result("failed", {"error": cause})
            raise TdlabError(cause)
        winner = ranking[0]
        race.summary |= {
            "winner": str(winner.candidate),
            "command": command_for(job, portfolio, race.arguments, winner),
        }
        race.save(folder.path)
        conclude_race(self._screen, race.summary)
        for words in winner.found["warnings"]:
            warnings.warn(words, stacklevel=1)
        promote(
            job,
            portfolio,
            winner,
            _folder_of(winner, folder.path),
            folder,
            self._began + self._seconds - time.time() - _VERDICT_SECONDS / 2,
        )

    def _race(self, race: Race, portfolio: Portfolio, folder: Path, workers: Workers) -> None:
        end = self._began + self._seconds * (1 - _VERDICT_SHARE) - min(_VERDICT_SECONDS, self._seconds / 4)
        trials = self._trial_rounds(race, workers.count)
        while race.round <= trials or (self._has_use_for_more(race, end) and self._untried(race, portfolio)):
            left, rounds = end - time.time(), max(trials - race.round, 0)
            if left < _LEAST_ROUND_SECONDS and race.ranking():
                break
            trial = _TRYING_SHARE / max(trials, 1)
            share = trial / (rounds * trial + 1 - _TRYING_SHARE)
            if not rounds or (share * left < _LEAST_TRIAL_SECONDS / 2 and race.ranking()):  # as after compiling
                race.round, rounds, share = max(race.round, trials), 0, 1.0
            if not any(each.round == race.round for each in race.entries):
                finalists = _finalists(race, portfolio) if race.round == trials else []
                race.enter([*dict.fromkeys(finalists + self._untried(race, portfolio))][: workers.count])
            race.seconds = time.time() - self._began
            race.save(folder)
            entries = [
                each
                for each in race.entries
                if each.round == race.round and (not each.found or each.found.get("is_partial"))
            ]
            for first in range(0, len(entries), workers.count):
                self._round(race, portfolio, entries[first : first + workers.count], folder, workers, share, end)
            race.round, race.seconds = race.round + 1, time.time() - self._began
            for entry in race.ranking()[1:]:
                entry.found["is_dropped"] = True
            race.save(folder)
            for entry in race.ranking()[1:]:
                shutil.rmtree(_folder_of(entry, folder), ignore_errors=True)

    def _round(
        self,
        race: Race,
        portfolio: Portfolio,
        entries: list[Entry],
        folder: Path,
        workers: Workers,
        share: float,
        end: float,
    ) -> None:
        seconds, total = max(end - time.time(), 1) * share, self._config.agent.keys.get("total_steps")
        used = sum(each.found.get("steps", 0) for each in race.entries if each not in entries)
        most = max(int((total - used) * share / len(entries)), 1) if total else 10**12
        points = _curve_points(race, seconds) if share == 1 else 0
        orders = {
            each.number: Order(
                each.candidate, _folder_of(each, folder), seconds, end, most, _correction(race, each), points
            )
            for each in entries
        }
        latest = min(
            time.time() + _LATE * seconds + _LATE_SECONDS,
            end + (0.02 * self._seconds if race.ranking() else _LATE_SECONDS),
        )
        pulse = partial(self._pulse, f"training {' | '.join(str(each.candidate) for each in entries)}")
        pulse()
        for order, found in workers.run(portfolio, list(orders.values()), latest, pulse):
            entry = next(each for each in entries if orders[each.number] is order)
            entry.found = found
            if entry.is_scored and self._config.env.self_play:
                found["returns"] = returns_against_the_rival(self._job, order.folder, _RIVAL_SHARE * self._seconds)
            leader = race.ranking()[0] if entry.is_scored else entry
            behind = None if leader is entry else float(leader.differences(entry).mean())
            self._screen.line(entry_in_words(time.time() - self._began, str(entry.candidate), found, behind))

    def _pulse(self, words: str) -> None:
        tell_progress(self._screen, self._job.watch, words, time.time() - self._began, self._seconds)

    def _trial_rounds(self, race: Race, workers: int) -> int:
        """As many as leave each trial enough steps to tell something. One round alone would only name the finalists."""
        seconds, total = _TRYING_SHARE * self._seconds, self._config.agent.keys.get("total_steps") or math.inf
        steps = min(seconds / (race.problem.step_seconds + _LEARNING_SECONDS), _TRYING_SHARE * total / workers)
        rounds = int(min(steps / _LEAST_TRIAL_STEPS, seconds / _LEAST_TRIAL_SECONDS, max(_MOST_TRIALS // workers, 2)))
        return rounds if rounds > 1 else 0

    def _untried(self, race: Race, portfolio: Portfolio) -> list[Candidate]:
        leaders = [(each.candidate, each.found["actions"], each.found["length"]) for each in race.ranking()[:2]]
        leaders = leaders if race.entries else [(portfolio.opening()[0], None, race.problem.episode_length)]
        ideas = chain(portfolio.opening(), *starmap(portfolio.neighbours, leaders))
        tried = {each.candidate for each in race.entries}
        return [each for each in dict.fromkeys(ideas) if each not in tried]

    def _has_use_for_more(self, race: Race, end: float) -> bool:
        """After the long round, if all have failed, or if it was quicker than planned."""
        has_time = end - time.time() > _SPARE_SHARE * self._seconds and not self._config.agent.keys.get("total_steps")
        return has_time or not race.ranking()

    def _leave_the_best_so_far(self, race: Race, folder: RunFolder) -> None:
        ranking, job = race.ranking(), self._job
        race.summary, rows = {"tried": race.tried()}, {}
        if ranking:
            race.summary["winner"] = rows["best so far"] = str(ranking[0].candidate)
            for name in FINAL_POLICY, BEST_POLICY:
                with replacing(folder.path / name) as draft:
                    shutil.copyfile(_folder_of(ranking[0], folder.path) / FINAL_POLICY, draft)
        race.save(folder.path)
        folder.write_result("interrupted", {})
        resume = resume_call(folder.path, job.passed_from_python) if job.in_python else resume_command(folder.path)
        self._screen.section("Interrupted", rows | {"folder": str(folder.path), "resume": resume})


def _folder_of(entry: Entry, folder: Path) -> Path:
    return folder / CANDIDATES / str(entry.number)


def _finalists(race: Race, portfolio: Portfolio) -> list[Candidate]:
    ranking = race.ranking()
    finalists = [each.candidate for each in ranking]
    if ranking:
        finalists[1:1] = portfolio.with_more_time(finalists[0], ranking[0].found["length"])
    return finalists


def _curve_points(race: Race, seconds: float) -> int:
    """The periodic evaluations that a run of so many seconds can afford, going by the leader's episodes."""
    costs = [CURVE_EPISODES * each.found["episode_seconds"] for each in race.ranking()]
    points = min(int(_CURVE_SHARE * seconds / costs[0]), _MOST_CURVE_POINTS) if costs else 0
    return points if points >= _LEAST_CURVE_POINTS else 0


def _correction(race: Race, entry: Entry) -> float:
    """That of the latest run of this very candidate, or else of its agent."""
    scored = [each for each in race.entries[::-1] if each.is_scored and each.candidate.agent == entry.candidate.agent]
    same = [each for each in scored if each.candidate == entry.candidate]
    return float((same or scored)[0].found["correction"]) if scored else 1.0
