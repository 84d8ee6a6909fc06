"""The first side against each of the others, all in the environment and on the episodes of its first run."""

from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from dqn.declaration import check_settings
from tdlab.comparing.sides import Side
from tdlab.comparison.contestant import Contestant
from tdlab.comparison.matches import Board, duel
from tdlab.comparison.paired import Limits, compare_sides
from tdlab.config.checks import setting_errors
from tdlab.config.schema import FINAL_EPISODES, CompareConfig
from tdlab.envs.factory import EnvFactory
from tdlab.envs.global_random import globals_set_aside
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import episode_seeds
from tdlab.evaluation.evaluator import Evaluator
from tdlab.heuristics.heuristic import Heuristic, is_folder, is_from_python, of_run, open_heuristic
from tdlab.heuristics.player import Player
from tdlab.jobs.reopening import Reopened, with_its_one_copy
from tdlab.runs.stored import StoredRun


@dataclass(frozen=True)
class Options:
    episodes: int | None = None
    seconds: float | None = None
    seed: int | None = None
    best: bool = False
    trust: bool = False
    trust_as: str = "--trust"  # how the user would say so
    trusted: Collection[Path] = ()  # the runs that this process has made

    def trusts(self, run: Path) -> bool:
        return self.trust or run.resolve() in self.trusted


def first_run(side: Side) -> Reopened:
    run = StoredRun(side.runs[0])
    if run.config["env"].get("absent"):
        raise TdlabError(
            f"The run in {run.path} learned from a log, with no environment. Put a run that has one first, or estimate"
            " its value with tdlab ope."
        )
    return Reopened(run)


def own_baseline(run: StoredRun, options: Options) -> Side:
    entry = run.config["baseline"]
    if entry is None or is_from_python(entry):
        raise TdlabError(
            f"The run in {run.path} names no baseline. Give another run, or a heuristic as module.function."
        )
    if is_folder(entry):
        return Side(entry, [Path(entry)])
    if not options.trusts(run.path):
        raise TdlabError(
            f"The run's baseline needs to import {entry!r:.200}. If you trust it, pass {options.trust_as}."
        )
    return Side("", entry=entry)


def play_off(
    sides: Sequence[Side], run: Reopened, envs: EnvFactory, options: Options, pulse: Callable[[str], None]
) -> list[dict[str, Any]]:
    """For each side after the first, a result of the form of a run's `baseline`."""
    limits = _limits(run.run, options)
    seed = run.seed if options.seed is None else options.seed
    seeds = episode_seeds(seed, max(limits.episodes, FINAL_EPISODES), final=True)
    players = [_heuristics(side, options) for side in sides]
    with ExitStack() as opened, globals_set_aside(seed):
        envs = with_its_one_copy(envs, opened)

        def contestant(heuristic: Heuristic) -> Contestant:
            env = opened.enter_context(closing(envs.with_keys(**heuristic.view)()))
            evaluator = Evaluator(env, run.evaluation(envs), seed=seed, steps=run.steps, pulse=pulse)
            return Contestant(str(heuristic), Player(heuristic, env, envs.action_grid), evaluator, seeds)

        compare: Callable[..., dict[str, Any]] = compare_sides
        enter: Callable[[Heuristic], Any] = contestant
        if envs.config.self_play:  # they play each other, in one environment
            env = opened.enter_context(closing(envs()))
            board = Board(env, Evaluator(env, run.evaluation(envs), seed=seed, steps=run.steps, pulse=pulse).cap)
            enter = partial(Player, env=env, grid=envs.action_grid)
            compare = partial(duel, board, name="players", seeds=seeds)
        ours, *others = [list(map(enter, each)) for each in players]
        results = []
        for side, heuristics, theirs in zip(sides[1:], players[1:], others, strict=True):
            seconds = options.seconds or limits.seconds * (len(ours) + len(theirs)) / 2
            about = {"name": side.name or heuristics[0].name, "runs": list(map(str, side.runs))}
            results.append(about | compare(ours, theirs, limits=limits._replace(seconds=seconds)))
    return results


def _limits(run: StoredRun, options: Options) -> Limits:
    """The run's own, unless others are asked for."""
    stored, seconds = run.config["compare"], run.result.get("train_seconds")
    if not isinstance(stored, dict):
        raise TdlabError(f"The config of {run.path} is damaged: its compare is {stored!r:.200}.")
    asked: dict[str, Any] = {"episodes": options.episodes, "seconds": options.seconds}
    config = CompareConfig(**{key: stored[key] if value is None else value for key, value in asked.items()})
    with setting_errors():
        check_settings(config)
    return Limits.of(config, seconds if isinstance(seconds, float) else 0.0)


def _heuristics(side: Side, options: Options) -> list[Heuristic]:
    if not side.runs:
        return [open_heuristic(side.entry, "heuristic", given=side.given)]
    how: dict[str, Any] = {"best": options.best, "trust_as": options.trust_as}
    return [of_run(path, "run", trust=options.trusts(path), **how) for path in side.runs]
