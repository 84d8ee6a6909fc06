"""Making a stored run's environments again. The code that it names is imported only if it is trusted."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from tdlab.config.schema import GAMES, MOST_EPISODES, EnvConfig, EvalConfig
from tdlab.config.typed import stored_env, stored_other_env, typed_data
from tdlab.envs.factory import EnvFactory
from tdlab.envs.making import import_env_module, only_python_can_make
from tdlab.envs.single import Lender
from tdlab.envs.splits import Sources, derived
from tdlab.envs.two_players import is_pettingzoos_own
from tdlab.errors import TdlabError
from tdlab.runs.folder import RunFolder
from tdlab.runs.stored import StoredRun

SPLITS = ("env", "eval_env", "test_env")
_OWN_IDS = ("tabular:Testbed-v0", "tdlab.envs.cartpole:CartPole", *GAMES)


class Reopened:
    """A stored run's settings for playing episodes, each checked, since the files may be someone else's."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run
        self.seed = self._count(None, "seed", 0, 2**64) or 0
        self.steps = self._count(None, "steps", 1, 10**18) or 1

    def envs(
        self, split: str | None = None, source: Callable[..., Any] | None = None, others: Sources | None = None
    ) -> EnvFactory:
        """One of `SPLITS`, or by default the one that gave the final score. Nothing is imported yet."""
        run, folder = self.run, RunFolder(self.run.path)
        env = stored_env(run.config["env"])
        if env is None:
            raise TdlabError(f"The config of {run.path} is damaged: it names no environment.")
        env = replace(env, path=env.path and folder.kept_input("env.path", env.path))
        envs = EnvFactory(env, self.seed, run.config.get("gamma"), source, data=typed_data(run.config["data"]))
        split = split or ("test_env" if run.config["eval"]["use_test_env"] else "eval_env")
        for key in SPLITS[1 : SPLITS.index(split) + 1]:
            other = stored_other_env(run.config[key])
            if other is None:
                raise TdlabError(f"The config of {run.path} is damaged: its {key} is {run.config[key]!r:.200}.")
            other = replace(other, path=other.path and folder.kept_input(f"{key}.path", other.path))
            envs = derived(envs, other, key, (others or {}).get(key))
        return envs

    def check(self, envs: EnvFactory, *, trust: bool, trust_as: str = "--trust") -> None:
        """Refuse an environment that can't be made, or not without running code that the run names."""
        env = envs.config
        if env.from_python and envs.source is None:
            raise only_python_can_make(env)
        imported = _imported_by(env)
        if imported and not trust:
            raise TdlabError(
                f"The run's environment needs to import {imported[0]!r}. If you trust it, pass {trust_as}."
            )
        if env.log and "start_value" in self.run.result:
            raise TdlabError(
                "This run planned on a log, so it has no environment to play in. tdlab export gives its table."
            )

    def evaluation(self, envs: EnvFactory, cap: int | None = None) -> EvalConfig:
        """`cap` takes the place of the run's `eval.max_episode_steps`."""
        epsilon = self.run.config["eval"]["epsilon"]
        if epsilon != 0 and not (envs.is_game and type(epsilon) in (int, float)):
            raise TdlabError(f"The config of {self.run.path} is damaged: its eval.epsilon is {epsilon!r}.")
        return EvalConfig(
            final_episodes=self._count("eval", "final_episodes", 1, MOST_EPISODES),
            max_episode_steps=cap or self._count("eval", "max_episode_steps", 1, 10**15),
            stretch=self._count("eval", "stretch", 1, 10**15),
            epsilon=epsilon,
        )

    def _count(self, group: str | None, key: str, least: int, most: int) -> int | None:
        value: Any = (self.run.config[group] if group else self.run.config).get(key)
        if value is None or (type(value) is int and least <= value <= most):
            return value
        raise TdlabError(f"The config of {self.run.path} is damaged: its {key} is {value!r}.")


def _imported_by(env: EnvConfig) -> list[Any]:
    """The names of the code that making this environment would run, other than tdlab's and what is registered."""
    names = [each.get("_target_") if isinstance(each, dict) else each for each in env.wrappers]
    is_a_module = (env.self_play or str(env.id).startswith("pettingzoo.")) and not is_pettingzoos_own(str(env.id))
    is_imported = env.id and (":" in env.id or is_a_module) and env.id not in _OWN_IDS and not env.from_python
    return [env.id, *names] if is_imported else names


def with_its_one_copy(envs: EnvFactory, opened: ExitStack) -> EnvFactory:
    """If there can be only one copy of the environment, it is made here, and all that are asked for share it."""
    if not envs.is_single or envs.source is not None:
        return envs
    import_env_module(envs.config)
    return replace(envs, source=Lender(opened.enter_context(closing(envs.bare()))))
