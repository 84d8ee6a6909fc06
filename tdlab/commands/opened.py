"""A run's policy and environment, for the commands that play episodes."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdlab.config.schema import FINAL_EPISODES, GAMES, MOST_EPISODES, EnvConfig, EvalConfig
from tdlab.config.typed import stored_env
from tdlab.envs.factory import EnvFactory
from tdlab.envs.global_random import seed_globals
from tdlab.envs.making import only_python_can_make
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import episode_seeds
from tdlab.learner import Policy
from tdlab.runs.folder import RunFolder
from tdlab.runs.policies import UnfinishedRunError, load
from tdlab.runs.stored import StoredRun

_OWN_IDS = ("tabular:Testbed-v0", *GAMES)


def open_policy(arguments: argparse.Namespace) -> Policy:
    if arguments.trust:
        sys.path.append(str(Path.cwd()))
    try:
        return load(arguments.run, best=arguments.best, trust=arguments.trust)
    except UnfinishedRunError as error:
        raise UnfinishedRunError(arguments.run, "--best loads its best one") from error
    except TdlabError as error:
        raise TdlabError(str(error).replace("trust=True", "--trust")) from error


def _imported_by(env: EnvConfig) -> list[Any]:
    """The names of the code that making this environment would run, other than tdlab's and what is registered."""
    names = [each.get("_target_") if isinstance(each, dict) else each for each in env.wrappers]
    return [env.id, *names] if env.id and ":" in env.id and env.id not in _OWN_IDS else names


class OpenedRun:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._run = run = StoredRun(arguments.run)
        self.policy = open_policy(arguments)
        if run.config["env"].get("absent"):
            other = "tdlab ope estimates its value."
            if getattr(self.policy, "has_memory", False):
                other = "To try its policy in one, use tdlab.load."
            raise TdlabError(f"The run in {run.path} learned from a log, with no environment. {other}")
        env = stored_env(run.config["env"])
        if env is None:
            raise TdlabError(f"The config of {run.path} is damaged: it names no environment.")
        env = replace(env, path=env.path and RunFolder(run.path).kept_input("env.path", env.path))
        if env.from_python:
            raise only_python_can_make(env)
        imported = _imported_by(env)
        if imported and not arguments.trust:
            raise TdlabError(f"The run's environment needs to import {imported[0]!r}. If you trust it, pass --trust.")
        if env.log and "start_value" in run.result:
            raise TdlabError(
                "This run planned on a log, so it has no environment to play in. tdlab export gives its table."
            )
        run_seed = self._count(None, "seed", 0, 2**64) or 0
        self.envs = EnvFactory(env, run_seed, run.config.get("gamma"))
        self.cap = arguments.max_steps or self._count("eval", "max_episode_steps", 1, 10**15)
        self.epsilon = run.config["eval"]["epsilon"]
        if self.epsilon != 0 and not (self.envs.is_game and type(self.epsilon) in (int, float)):
            raise TdlabError(f"The config of {run.path} is damaged: its eval.epsilon is {self.epsilon!r}.")
        seed = run_seed if arguments.seed is None else arguments.seed
        played, self.scored_cap = (_whole(run.result.get(key)) for key in ("eval_episodes", "eval_cap"))
        episodes = arguments.episodes or self._count("eval", "final_episodes", 1, MOST_EPISODES)
        is_played_twice = not episodes and run.result.get("eval_deterministic") is True
        episodes = episodes or min(played or FINAL_EPISODES, FINAL_EPISODES)
        self.seed, self.seeds = seed, episode_seeds(seed, episodes, final=True)
        self.evaluation = EvalConfig(
            final_episodes=None if is_played_twice else episodes, max_episode_steps=self.cap, epsilon=self.epsilon
        )
        self.steps = self._count(None, "steps", 1, 10**18) or 1
        seed_globals(seed)

    def _count(self, group: str | None, key: str, least: int, most: int) -> int | None:
        value: Any = (self._run.config[group] if group else self._run.config).get(key)
        if value is None or (type(value) is int and least <= value <= most):
            return value
        raise TdlabError(f"The config of {self._run.path} is damaged: its {key} is {value!r}.")


def _whole(value: Any) -> int | None:
    return value if type(value) is int and value > 0 else None
