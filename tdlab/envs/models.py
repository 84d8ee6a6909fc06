"""The finite model that a config names. Only a run that has one imports `tabular`, and with it SciPy."""

import inspect
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, cast

from tdlab.config.overrides import as_argument
from tdlab.config.schema import DEFAULT_GAMMA, DataConfig, EnvConfig
from tdlab.errors import TdlabError, library_errors, with_key

if TYPE_CHECKING:
    from tabular import MDP, MOMDP, POMDP

_UNIFORM = "pay 0 and lead to any state alike, so a plan may choose them. If they are illegal, add env.unseen=left_out"
_FOR_FRONTS = "agent=pareto, agent=linear_support and agent=lexicographic need none."


def open_model(
    config: EnvConfig, gamma: float | None, data: DataConfig | None = None, *, objectives: bool = False
) -> "MDP | POMDP | MOMDP":
    """The model of `env.problem` or `env.path`, unchanged. With `objectives`, a table must have several rewards."""
    import tabular
    from tabular.errors import MissingColumnError

    if not config.path and config.problem not in tabular.problems.__all__:
        raise TdlabError(f"Unknown env.problem {config.problem!r}. They are {', '.join(tabular.problems.__all__)}.")
    try:
        if config.path and config.log:
            return _estimate(config.path, config, data or DataConfig(), DEFAULT_GAMMA if gamma is None else gamma)
        if config.path:
            return _read(config.path, gamma, config.encoding, objectives or config.weights is not None)
        build = getattr(tabular.problems, str(config.problem))
        known = list(inspect.signature(build).parameters)
        for key in config.kwargs:
            if key not in known:
                takes = ", ".join(known) or "none"
                raise TdlabError(f"Unknown key 'env.kwargs.{key}'. {config.problem} takes {takes}.")
        model = cast("MDP | POMDP | MOMDP", build(**config.kwargs))
    except tabular.ModelError as error:
        may_be_a_log = isinstance(error, MissingColumnError) and error.column == "probability"
        log = " For a log of transitions, use env=log." if may_be_a_log else ""
        prefix, keys = ("env.", ["unseen"]) if config.log else ("env.kwargs.", list(config.kwargs))
        raise TdlabError(with_key(error, prefix, keys) + log) from error
    return model if gamma is None else model.replace(gamma=gamma)


def with_one_reward(model: "MDP | POMDP | MOMDP", config: EnvConfig) -> "MDP | POMDP":
    import tabular

    check_keys_apply(config, hidden=isinstance(model, tabular.POMDP), objectives=isinstance(model, tabular.MOMDP))
    if isinstance(model, tabular.POMDP):
        return model.mdp if config.observe == "state" else model
    if not isinstance(model, tabular.MOMDP):
        return model
    if config.weights is None:
        raise TdlabError(f"{needs_weights(len(model.objectives), model.objectives)} {_FOR_FRONTS}")
    with library_errors("env.", ["weights"]):
        return model.weighted(config.weights)


def check_keys_apply(config: EnvConfig, *, hidden: bool, objectives: bool) -> None:
    """A .pomdp file without observations is an MDP, whose observation is its state."""
    is_the_state = config.observe == "observation" and str(config.path).lower().endswith(".pomdp")
    if config.observe != EnvConfig.observe and not (hidden or is_the_state):
        raise TdlabError("env.observe is for a POMDP, such as env=tiger. Leave it out.")
    if config.weights is not None and not objectives:
        raise TdlabError("env.weights is for several objectives, and this environment has one reward. Leave it out.")


def needs_weights(count: int, names: list[str] | None = None) -> str:
    named, example = f" ({', '.join(names)})" if names else "", ",".join("1" * count)
    return f'This environment has {count} objectives{named}. Give each a weight, as in "env.weights=[{example}]".'


def warn_of_surprises(model: "MDP | POMDP", *, learning: bool) -> None:
    mdp = cast("MDP", getattr(model, "mdp", model))
    for what, names in ("states", mdp.states), ("actions", mdp.actions):
        gaps = not isinstance(names, range) and all(isinstance(name, int) for name in names)
        if gaps and (learning or not mdp.tables.observed):
            words = f"The {what} are numbers with gaps, so the saved policy goes by their positions in policy.{what}."
            warnings.warn(words, stacklevel=1)
    if learning and mdp.horizon:
        words = (
            "A learner doesn't see the step, so it treats the horizon as a time limit and learns values without one."
        )
        warnings.warn(f"{words} agent=backward_induction plans for it.", stacklevel=1)


def _read(path: str, gamma: float | None, encoding: str | None, objectives: bool) -> "MDP | POMDP | MOMDP":
    import tabular
    from tabular.files.cassandra.reader import SUFFIXES
    from tabular.files.formats import SeveralRewardsError, read_partly_observed

    if Path(path).suffix.lower() in SUFFIXES:
        tables, sensor = read_partly_observed(path, encoding)
        return tabular.POMDP(tabular.MDP(tables, gamma), sensor) if sensor else tabular.MDP(tables, gamma)
    try:
        return (tabular.MOMDP if objectives else tabular.MDP).load(path, gamma, encoding=encoding)
    except SeveralRewardsError:
        return tabular.MOMDP.load(path, gamma, encoding=encoding)


def _estimate(path: str, config: EnvConfig, data: DataConfig, gamma: float) -> "MDP":
    from tabular import Experience
    from tabular.logs.headings import spelling_keys

    with spelling_keys(as_argument):
        experience = Experience.load(path, **data.reading_keys() | {"encoding": config.encoding or data.encoding})
    model, tried = experience.mdp(gamma, unseen=config.unseen), experience.visits[~experience.terminal] > 0
    if not tried.all():
        fate = "are left out" if config.unseen == "left_out" else _UNIFORM
        count = f"{(~tried).sum():,} of its {tried.size:,} pairs of a state and an action"
        warnings.warn(f"The log never tries {count}. They {fate}.", stacklevel=1)
    return model
