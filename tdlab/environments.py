"""Making the environment that a config names: a registered one, or a finite model."""

import inspect
import warnings
from contextlib import ExitStack, closing
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

import dqn
from tdlab.config.schema import DEFAULT_GAMMA, GAMES, EnvConfig
from tdlab.errors import TdlabError, did_you_mean, in_words, needs_extra, with_key
from tdlab.evaluation import DEFAULT_CAP

if TYPE_CHECKING:
    from tabular import MDP

_UNIFORM = "pay 0 and lead to any state alike, so a plan may choose them. If they are illegal, add env.unseen=left_out"


def env_name(config: EnvConfig, choice: str) -> str:
    """`choice` is the name of the env's YAML file."""
    if config.id and config.id.startswith("tabular:"):
        return choice
    if config.id in GAMES:
        return f"{choice} {config.game}"
    return config.id or (Path(config.path).name if config.path else choice)


def load_model(config: EnvConfig, gamma: float | None) -> "MDP":
    """The model of `env.problem` or `env.path`."""
    import tabular  # SciPy's share of a second, which other runs needn't wait for

    if not config.path and config.problem not in tabular.problems.__all__:
        raise TdlabError(f"Unknown env.problem {config.problem!r}. They are {', '.join(tabular.problems.__all__)}.")
    try:
        if config.path and config.log:
            return _estimate(config.path, config, DEFAULT_GAMMA if gamma is None else gamma)
        if config.path:
            return tabular.MDP.load(config.path, gamma, encoding=config.encoding)
        build = getattr(tabular.problems, str(config.problem))
        known = list(inspect.signature(build).parameters)
        for key in config.kwargs.keys() - known:
            raise TdlabError(f"Unknown key 'env.kwargs.{key}'. {config.problem} takes {', '.join(known) or 'none'}.")
        model = cast("MDP", build(**config.kwargs))
    except tabular.ModelError as error:
        log = " For a log of transitions, use env=log." * ("has no column 'probability'. It needs" in str(error))
        prefix, keys = ("env.", ["unseen"]) if config.log else ("env.kwargs.", list(config.kwargs))
        raise TdlabError(with_key(error, prefix, keys) + log) from error
    return model if gamma is None else model.replace(gamma=gamma)


def _estimate(path: str, config: EnvConfig, gamma: float) -> "MDP":
    from tabular import Experience

    experience = Experience.load(path, encoding=config.encoding)
    model, tried = experience.mdp(gamma, unseen=config.unseen), experience.visits[~experience.terminal] > 0
    if not tried.all():
        fate = "are left out" if config.unseen == "left_out" else _UNIFORM
        count = f"{(~tried).sum():,} of its {tried.size:,} pairs of a state and an action"
        warnings.warn(f"The log never tries {count}. They {fate}.", stacklevel=1)
    return model


def warn_of_surprises(model: "MDP", *, learning: bool) -> None:
    for what, names in ("states", model.states), ("actions", model.actions):
        gaps = not isinstance(names, range) and all(isinstance(name, int) for name in names)
        if gaps and (learning or not model.tables.observed):
            words = f"The {what} are numbers with gaps, so the saved policy goes by their positions in policy.{what}."
            warnings.warn(words, stacklevel=1)
    if learning and model.horizon:
        words = (
            "A learner doesn't see the step, so it treats the horizon as a time limit and learns values without one."
        )
        warnings.warn(f"{words} agent=backward_induction plans for it.", stacklevel=1)


def make_env(config: EnvConfig, model: "MDP | None" = None) -> gym.Env:
    if model is not None:
        from tabular import MDPEnv

        limit = config.max_episode_steps or model.horizon or DEFAULT_CAP  # a learner needs episodes that end
        return gym.make(EnvSpec("MDP-v0", lambda **_: MDPEnv(model), max_episode_steps=limit))
    env_id = str(config.id)
    game: dict[str, Any] = {"game": config.game} if env_id in GAMES else {}
    try:
        return gym.make(env_id, max_episode_steps=config.max_episode_steps, **game | deepcopy(config.kwargs))
    except TdlabError:
        raise
    except Exception as error:
        own = env_id.startswith("tabular:") and isinstance(error, ValueError)
        raise TdlabError(with_key(error, "env.kwargs.", config.kwargs) if own else _explain(error, env_id)) from error


def open_training_envs(config: EnvConfig, model: "MDP | None", opened: ExitStack) -> Any:
    """One environment, a list of them, or workers. `opened` closes them."""
    count, make = config.num_envs or 1, partial(make_env, config, model)
    if config.processes:
        try:
            return opened.enter_context(dqn.Subprocesses(make, count, min(count, config.processes)))
        except (dqn.SettingError, dqn.WorkerError) as error:
            raise TdlabError(f"{error} To stay in this process, use env.processes=0.") from error
    envs = [opened.enter_context(closing(make())) for _ in range(count)]
    return envs if count > 1 else envs[0]


def _explain(error: Exception, env_id: str) -> str:
    module, _, name = env_id.rpartition(":")
    if isinstance(error, gym.error.DependencyNotInstalled) and "box2d" in str(error).lower():
        return str(needs_extra(env_id, "box2d"))
    if isinstance(error, gym.error.UnregisteredEnv) and env_id.startswith(("ALE/", "MinAtar/")):
        return f"Unknown environment {env_id!r}. Use env=atari or env=minatar, with env.game=Breakout for example."
    if isinstance(error, gym.error.UnregisteredEnv):
        own = f"Does {module} call gymnasium.register?" if module else "For your own, use env.id=my_module:MyEnv-v0."
        return f"Unknown environment {env_id!r}.{did_you_mean(name, gym.registry)} {own}"
    if module and isinstance(error, ModuleNotFoundError):
        missing = error.__cause__ or error
        return f"Can't import {module!r} for env.id: {missing}. Install it, or run from the folder that holds it."
    return f"Can't make the environment {env_id!r}; check env.id and env.kwargs. {in_words(error)}"
