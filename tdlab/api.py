"""`tdlab.train`: the command's own code, called from the user's program."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tdlab.errors import TdlabError
from tdlab.learner import Policy
from tdlab.runs.policies import load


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

    Raises:
        TdlabError: The arguments are refused, or the run failed.
        KeyboardInterrupt: After Ctrl-C, once the run has saved a checkpoint and its policy.
    """
    from tdlab.jobs.from_python import run_from_python  # Hydra, which tdlab.load needn't wait for
    from tdlab.runs.stored import stored_result

    arguments = {"agent": agent, "steps": steps, "seed": seed, "run_dir": run_dir, "resume": resume}
    folder = run_from_python(env, arguments, config, callbacks, config_dir, data)
    policy: Policy | TdlabError
    try:
        policy = load(folder, trust=True)  # whatever it imports, the run has just done so
    except TdlabError as error:  # the policy of a user's agent may have no way to load, and the result still counts
        policy = error
    return Run(folder.resolve(), stored_result(folder), policy)


def ope(
    run: Run | str | os.PathLike[str],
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
        run: A run, or its folder.
        data: A path, a DataFrame or a dict of arrays. The default is the held-out part of the run's own log.
        best: Take the best policy in place of the final one.
        gamma: The discount factor. The default is the run's.
        config: The `data.*` keys that say how to read the log, as in `{"data.action": "choice"}`.
        resamples: The number of bootstrap samples.
        seed: That of the bootstrap and the fits.
        trust: As for `load`.
    """
    from tdlab.jobs.estimating import estimate_run
    from tdlab.runs.stored import StoredRun

    stored = StoredRun(run.folder if isinstance(run, Run) else run)
    policy = load(stored.path, best=best, trust=trust)
    found = estimate_run(stored, policy, data, config or {}, gamma=gamma, resamples=resamples, seed=seed)
    return found | {"policy": "best" if best else "final"}
