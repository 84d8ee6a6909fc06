"""`tdlab.train`: the command's own code, called from the user's program."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tdlab.errors import TdlabError
from tdlab.learner import Policy
from tdlab.runs.policies import load

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        folder: Its folder, which `tdlab.load` and the commands take.
        result: The contents of its result.json.
    """

    folder: Path
    result: dict[str, Any] = field(repr=False)
    _policy: Policy | TdlabError = field(repr=False)
    _given: Any = field(default=None, repr=False, compare=False)  # such as an environment that only Python can make

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def policy(self) -> Policy:
        """The final policy, as it was when the call returned."""
        if isinstance(self._policy, TdlabError):
            raise self._policy
        return self._policy


def train(
    env: Any = None,
    agent: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    run_dir: str | os.PathLike[str] | None = None,
    config: Mapping[str, Any] | None = None,
    callbacks: Iterable[Any] = (),
    *,
    resume: str | os.PathLike[str] | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    data: Any = None,
    baseline: Any = None,
    guide: Any = None,
    eval_env: Any = None,
    test_env: Any = None,
) -> Run:
    """Train an agent or run a planner, as `tdlab train` does. What is left out has the command's default.

    Args:
        env: A name in conf/env, a Gymnasium id, `module:name`, an environment, a function that makes one, a
            `tabular.MDP`, or the path of a model file. An environment that you pass stays open.
        agent: A name in conf/agent. The default is "dqn".
        steps: The number of environment steps.
        seed: The run's seed.
        run_dir: The run's folder. The default is a new one under runs/.
        config: Any keys of the command line, as in `{"agent.lr": 1e-3}`.
        callbacks: Functions of an `Event`, or objects with methods such as `on_evaluation`.
        resume: The folder of a run to go on with. If its environment was passed from Python, pass that again.
        config_dir: A folder with agent and env files of your own.
        data: A log, as a path, a DataFrame or a dict of arrays. Without `env`, the default agent is "cql".
        baseline: What the policy is to beat: a function of one observation that returns an action, an object with
            `act`, the dotted name of either, or another run. `result["baseline"]` then has the verdict.
        guide: One of the same, which helps a learner to explore.
        eval_env: Where periodic evaluations and every choice are made. It is given as `env` is, or as the keys that
            differ, as in `{"kwargs": {"year": 2023}}`.
        test_env: Where the final score and the verdict come from. The default is `eval_env`.

    Raises:
        TdlabError: The arguments are refused, or the run failed.
        KeyboardInterrupt: After Ctrl-C, once the run has saved a checkpoint and its policy.
    """
    from tdlab.jobs.from_python import run_from_python  # Hydra, which tdlab.load needn't wait for
    from tdlab.runs.stored import stored_result

    arguments = {"agent": agent, "steps": steps, "seed": seed, "run_dir": run_dir, "resume": resume}
    parts = {"baseline": baseline, "guide": guide, "eval_env": eval_env, "test_env": test_env}
    folder, given = run_from_python(env, arguments, config, callbacks, config_dir, data, parts)
    policy: Policy | TdlabError
    try:
        policy = load(folder, trust=True)  # whatever it imports, the run has just done so
    except TdlabError as error:  # the policy of a user's agent may have no way to load, and the result still counts
        policy = error
    return Run(folder.resolve(), stored_result(folder), policy, given._replace(callbacks=()))


def compare(
    run: Any,
    other: Any = None,
    *,
    env: Any = None,
    episodes: int | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    best: bool = False,
    trust: bool = False,
) -> dict[str, Any]:
    """Play a run's policy and another on the same episodes. The result has the form of `result["baseline"]`.

    Args:
        run: A run or its folder. For several training seeds, give a list of those, or a folder that holds them.
        other: The same, or a heuristic as `train` takes one. The default is the run's own baseline.
        env: Where they play, given as `test_env` is. The default is where the run got its final score.
        episodes: The most that each plays.
        seconds: The most wall time.
        seed: It decides the episodes. The default is the run's.
        best: Take each run's best policy in place of its final one.
        trust: Import the environment, heuristic or network that a stored run names. A `Run` needs none.
    """
    from tdlab.comparing.from_python import compare_from_python

    first = run[0] if isinstance(run, list | tuple) and run else run
    runs = [each for side in (run, other) for each in (side if isinstance(side, list | tuple) else [side])]
    trusted = {each.folder for each in runs if isinstance(each, Run)}
    how = {"episodes": episodes, "seconds": seconds, "seed": seed, "best": best, "trust": trust}
    return compare_from_python(run, other, env, first._given if isinstance(first, Run) else None, trusted, how)


def ope(
    run: Any,
    data: Any = None,
    *,
    best: bool = False,
    gamma: float | None = None,
    config: Mapping[str, Any] | None = None,
    resamples: int | None = None,
    seed: int = 0,
    trust: bool = False,
) -> dict[str, Any]:
    """Estimate a policy's discounted return from a log. The result is what `tdlab ope --json` prints.

    Args:
        run: A run or its folder, or a rule: a function of one row that returns an action, an object with `act`, or
            the dotted name of either.
        data: A path, a DataFrame or a dict of arrays. The default is the held-out part of the run's own log.
        best: Take the best policy in place of the final one.
        gamma: The discount factor. The default is the run's, and 0.99 for a rule.
        config: The `data.*` keys that say how to read the log, as in `{"data.action": "choice"}`.
        resamples: The number of bootstrap samples for the two estimates by importance sampling.
        seed: That of the bootstrap and the fits.
        trust: As for `load`.
    """
    from tdlab.heuristics.heuristic import config_entry, names_a_rule, open_heuristic
    from tdlab.jobs.estimating import Estimation
    from tdlab.runs.stored import StoredRun

    estimation = Estimation(data, config or {}, gamma, resamples, seed)
    if names_a_rule(run):
        given = None if isinstance(run, str | Mapping) else run
        return estimation.of_rule(open_heuristic(config_entry(run), "rule", given=given))
    if isinstance(run, str) and not Path(run).expanduser().exists():
        raise TdlabError(
            f"{run} is not a run's folder, nor a rule's dotted name. For one action, pass lambda row: {run!r}."
        )
    stored = StoredRun(run)
    found = estimation.of_run(stored, load(stored.path, best=best, trust=trust))
    return found | {"policy": "best" if best else "final"}


def explain(
    run: Run | str | os.PathLike[str],
    *,
    leaves: int | None = None,
    baseline: Any = None,
    names: Sequence[str] | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    best: bool = False,
    trust: bool = False,
) -> dict[str, Any]:
    """Find which features matter, and distil the policy into a tree. The result is what `tdlab explain --json` prints.

    Args:
        run: A run or its folder.
        leaves: The most that the tree has. The default is 16.
        baseline: A heuristic or a run, as `train` takes one. The default is the run's own.
        names: Your own name for each feature, in their order.
        seconds: About the most that playing episodes takes. The default is 40.
        seed: It decides the episodes. The default is the run's.
        out: The folder for the page, the JSON and the rule. The default is the run's.
        best: Take the best policy in place of the final one.
        trust: Import the environment, heuristic or network that a stored run names. A `Run` needs none.
    """
    from tdlab.explaining.job import explain_run
    from tdlab.explaining.opening import Asked
    from tdlab.process import as_a_guest
    from tdlab.runs.stored import StoredRun

    trust, given = trust or isinstance(run, Run), run._given if isinstance(run, Run) else None
    how: dict[str, Any] = {"leaves": leaves, "baseline": baseline, "names": names, "seconds": seconds, "seed": seed}
    how |= {"out": out and Path(out).expanduser(), "best": best, "trust": trust, "given": given}
    asked = Asked(**{key: value for key, value in how.items() if value is not None}, trust_as="trust=True")
    with as_a_guest():
        return explain_run(StoredRun(run), load(run, best=best, trust=trust), asked)


def export(
    run: Run | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    prefix: str | None = None,
    best: bool = False,
    trust: bool = False,
) -> dict[str, str]:
    """Write a run's policy as `tdlab export` does. Returns its `path`, and words on how it was `checked`.

    Args:
        run: A run or its folder.
        out: A file whose name ends in .py, .c, .onnx or .csv.
        prefix: With which the names in C begin. The default is "policy".
        best: Take the best policy in place of the final one.
        trust: As for `load`. A `Run` needs none.
    """
    from tdlab.jobs.exporting import export_run

    policy = load(run, best=best, trust=trust or isinstance(run, Run))
    return export_run(Path(run).expanduser(), policy, Path(out).expanduser(), best=best, prefix=prefix)


class RunTables(NamedTuple):
    """What `read_runs` returns. `to_pandas()` makes a DataFrame of either table.

    Attributes:
        scores: A row for each run: its `run`, `task`, `group`, `seed`, `status`, `metric`, `score` and `findings`, the
            numbers of its result.json, and each of its settings as `config.KEY`.
        curves: A row for each logged point: `run`, `task`, `group`, `seed`, `metric`, `step`, `seconds` and `value`.
    """

    scores: "pa.Table"
    curves: "pa.Table"


def read_runs(*folders: str | os.PathLike[str], metrics: Iterable[str] | None = None) -> RunTables:
    """The runs below these folders as Arrow tables, in the tasks and groups of `tdlab report`. No code is imported.

    Args:
        folders: Sweeps, runs, or any folders that hold runs.
        metrics: The names of the curves to read, such as `["eval/return"]`. The default is all of them.
    """
    from tdlab.report.arrow import tables_of

    if not folders:
        raise TdlabError("read_runs needs a folder that has runs below it.")
    names = [metrics] if isinstance(metrics, str) else None if metrics is None else list(metrics)
    return RunTables(*tables_of([Path(each).expanduser() for each in folders], names))


def plot_values(
    run: Run | str | os.PathLike[str],
    other: Run | str | os.PathLike[str] | None = None,
    *more: Run | str | os.PathLike[str],
    trust: bool = False,
) -> "Figure":
    """A Matplotlib figure of the runs' values and policies on a grid world, with suboptimal actions marked.

    Args:
        run: A planner's or a learner's run, or its folder.
        other: Another on the same model. The default is the exact solution.
        more: Any further ones.
        trust: Import the environment or network that a stored run names. A `Run` needs none.
    """
    from tdlab.report.values import values_figure

    runs = [run, *([] if other is None else [other]), *more]
    return values_figure([(Path(each), trust or isinstance(each, Run)) for each in runs])
