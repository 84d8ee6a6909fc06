"""The file of results, with a line of JSON for each run, and the tables made from it."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

from benchmarks.bench import print_table
from benchmarks.untuned.runs import Job, Result
from benchmarks.untuned.tasks import TASKS, Task

FORMAT = 1
_BY_NAME = {task.name: task for task in TASKS}


def append_result(path: Path, job: Job, result: Result) -> None:
    with path.open("a") as file:
        file.write(json.dumps({"format": FORMAT, **job._asdict(), **result._asdict()}) + "\n")


def read_results(path: Path) -> dict[Job, Result]:
    results = {}
    for number, line in enumerate(path.read_text(errors="replace").splitlines(), start=1):
        try:
            row = json.loads(line)
            if row["format"] != FORMAT:
                raise ValueError
            results[Job(*(row[key] for key in Job._fields))] = Result(*(row[key] for key in Result._fields))
        except (ValueError, LookupError, TypeError):
            raise ValueError(
                f"{path}, line {number}: this is not a result of format {FORMAT}. Delete the line, or use another file."
            ) from None
    return results


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _reached(jobs: Sequence[Job], results: Mapping[Job, Result]) -> int:
    """A run that failed has no result, and counts as a miss."""
    return sum(job in results and results[job].score >= _BY_NAME[job.task].threshold for job in jobs)


def _task_row(task: Task, jobs: Sequence[Job], results: Mapping[Job, Result]) -> list[str]:
    scores = "; ".join(_figure(results[job].score) if job in results else "failed" for job in jobs)
    row = [task.name, task.split, _figure(task.threshold), scores, f"{_reached(jobs, results)} of {len(jobs)}"]
    finished = [results[job] for job in jobs if job in results]
    if not finished:
        return [*row, "", "", "", ""]
    score, steps, seconds, cpu_seconds = map(fmean, zip(*finished, strict=True))
    regret = _figure(task.model.optimum - score) if task.model else ""
    return [*row, regret, f"{steps:,.0f}", f"{seconds:.0f}", f"{cpu_seconds:.0f}"]


def print_results(jobs: Sequence[Job], results: Mapping[Job, Result]) -> None:
    """A table of tasks for each agent, and then each agent's share of runs that reach the threshold, by split."""
    header = ["task", "split", "threshold", "each seed", "reached", "mean regret", "steps", "seconds", "CPU seconds"]
    shares = []
    for agent in dict.fromkeys(job.agent for job in jobs):
        by_task: dict[str, list[Job]] = {}
        by_split: dict[str, list[Job]] = {}
        for job in jobs:
            if job.agent == agent:
                by_task.setdefault(job.task, []).append(job)
                by_split.setdefault(_BY_NAME[job.task].split, []).append(job)
        print(f"\n{agent}")
        print_table(header, (_task_row(_BY_NAME[name], runs, results) for name, runs in by_task.items()))
        for split, runs in by_split.items():
            reached = _reached(runs, results)
            shares.append([agent, split, f"{reached} of {len(runs)}", f"{reached / len(runs):.0%}"])
    print_table(["agent", "split", "reached", "share"], shares)
