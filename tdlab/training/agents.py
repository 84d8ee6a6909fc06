"""Building the learner that a config names."""

import inspect
import warnings
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any, cast

import dqn
from dqn.settings.unused import asking_for
from tdlab.config.kinds import Kind
from tdlab.config.schema import Config
from tdlab.config.targets import RUN_KEYS, bind_keywords, check_agent_keys, import_target, takes
from tdlab.envs.global_random import seed_torch
from tdlab.envs.tracebacks import environment_traceback
from tdlab.errors import NO_GRID, TdlabError, in_words, library_errors
from tdlab.learner import Learner
from tdlab.process import lasting_imports, limit_threads, use_deterministic_algorithms

_REQUIRED_MEMBERS = ("steps", "advance", "metrics", "policy")


def build_learner(config: Config, env: Any, *, demonstrations: Any = None, guide: Any = None) -> Learner:
    """Call the agent's `_target_` with the environment, the agent's own keys and those of the run that it takes."""
    agent = config.agent
    check_agent_keys(agent)
    given = _run_keywords(config) | ({} if demonstrations is None else {"demonstrations": demonstrations})
    if guide is not None:
        if not takes(import_target(agent.target), "guide"):
            raise TdlabError(f"The agent {agent.target} takes no guide. Give it as the baseline, or use agent=dqn.")
        given["guide"] = guide
    limit_threads(config.threads or 1)
    seed_torch(config.seed)  # the agent's module may have loaded it only now
    if config.deterministic:
        use_deterministic_algorithms()
    instead = NO_GRID if "grid" in given else "Use env=testbed, or for this environment agent=q_learning or agent=dqn."
    try:
        with library_errors("agent.", agent.keywords, instead) if agent.kind == Kind.TABLE_LEARNER else nullcontext():
            learner = _construct(config, env, given)
    except (dqn.SettingError, dqn.WorkerError) as error:
        raise TdlabError(str(error).replace("action_grid", "env.grid.actions")) from error
    except Exception as error:
        shown = environment_traceback(error)
        if shown:
            raise TdlabError(f"The environment failed before training began.\n{shown}") from error
        if not isinstance(error, TypeError | ValueError | MemoryError):
            raise
        raise TdlabError(f"Can't build the agent {agent.target}. {in_words(error)}") from error
    missing = [name for name in _REQUIRED_MEMBERS if not hasattr(learner, name)]
    if missing:
        raise TdlabError(f"The agent {agent.target} lacks {', '.join(missing)}. See tdlab.Learner for what it needs.")
    return cast(Learner, learner)


def warn_if_nothing_is_learned(config: Config) -> None:
    """A deep agent's first update comes at the first multiple of `train_every` that reaches `learning_starts`."""
    keys = config.agent.keys
    starts, every = keys.get("learning_starts"), keys.get("train_every")
    traits = config.agent.traits
    if traits.is_offline or not traits.has_network or not (isinstance(starts, int) and isinstance(every, int)):
        return
    first_update = max(1, -(-starts // every)) * every
    if config.steps < first_update:
        key = "learning_starts" if config.steps < starts else "train_every"
        warnings.warn(
            f"Nothing is learned in this run: it ends at step {config.steps:,}, and the first update would come at step"
            f" {first_update:,}. Raise steps, or lower agent.{key} from {keys[key]:,}.",
            stacklevel=1,
        )


def _construct(config: Config, env: Any, given: dict[str, Any]) -> Any:
    """Some keys of a deep agent have an effect only for some observations, so it is told which ones the user set."""
    with asking_for(config.agent.asked) if config.agent.traits.has_network else nullcontext():
        return bind_keywords(config.agent)(env, **given)


def _run_keywords(config: Config) -> dict[str, Any]:
    agent, grid = config.agent, config.env.grid
    with lasting_imports():
        target = import_target(agent.target)
    given = {key: getattr(config, key) for key in RUN_KEYS if takes(target, key)}
    if config.criterion != "discounted":
        given["criterion"] = config.criterion
    if "grid" in inspect.signature(target).parameters and "grid" not in agent.keywords:
        given["grid"] = asdict(grid)
    if agent.traits.has_network and takes(target, "threads") and "threads" not in agent.keywords:
        given["threads"] = config.threads or 1
    if grid.actions is not None and agent.traits.has_network and takes(target, "action_grid"):
        given["action_grid"] = grid.actions
    if config.env.masks is False and agent.kind == Kind.TABLE_LEARNER and takes(target, "masks"):
        given["masks"] = False  # the compiled loop takes them from the model, and not through the wrappers
    return given
