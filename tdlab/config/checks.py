"""Refusing values that are out of range, before anything slow is imported."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import dqn
from dqn.declaration import check_settings
from tdlab.config.schema import GAMES, ConfigSchema, DataConfig, EnvConfig, SearchConfig, SimulatorConfig
from tdlab.errors import TdlabError


@contextmanager
def setting_errors() -> Iterator[None]:
    try:
        yield
    except dqn.SettingError as error:
        raise TdlabError(str(error)) from error


def check_source(env: EnvConfig) -> None:
    given = [f"env.{key}" for key in ("id", "problem", "path") if getattr(env, key)]
    if env.absent:
        usual = EnvConfig(absent=True, num_envs=env.num_envs and 1, native=None if env.native else env.native)
        for key, value in vars(usual).items():
            if value != getattr(env, key):
                raise TdlabError(f"env=none has no environment for env.{key} to apply to. Leave it out.")
        return
    if not given:
        raise TdlabError(
            "With env=gym, env.id needs a value: env.id=CartPole-v1, or my_module:MyEnv for your own.\n"
            "With env=file or env=log, env.path needs a value: env.path=model.csv"
        )
    if len(given) > 1:
        raise TdlabError(f"{' and '.join(given)} are both set. env.path goes with env=file, and env.id with env=gym.")
    if env.log and not env.path:
        raise TdlabError("env.log goes with a file: env=log env.path=transitions.csv")
    if env.game and env.id not in GAMES:
        raise TdlabError("env.game goes with env=atari or env=minatar. Add one of them.")
    for key in "masks", "global_random", "wrappers", "frame_stack", "single", "self_play":
        if getattr(env, key) != getattr(EnvConfig(), key) and not env.id:
            raise TdlabError(f"env.{key} is for a Gymnasium environment, not for a finite model. Leave it out.")
    if env.path and env.kwargs:
        raise TdlabError("env=file takes no env.kwargs: the file says it all. Leave them out.")


def check_data(data: DataConfig, *, is_for_a_model: bool = False) -> None:
    check_settings(data, "data.")
    if not data.path and not is_for_a_model and data != DataConfig():
        raise TdlabError("The data.* keys say how to read a log. Give one: data.path=log.csv")
    if any(not isinstance(name, str) for name in (*(data.features or ()), *data.categories, *data.ignore)):
        raise TdlabError("data.features, data.categories and data.ignore are lists of names, such as [price,stock].")


def _check_simulator(simulator: SimulatorConfig) -> None:
    if simulator.noise and simulator.kind == "exact":
        raise TdlabError("simulator.noise is for a learned simulator. Add simulator.kind=linear, or leave it out.")
    if simulator.function and simulator.kind != "exact":
        raise TdlabError(
            f"simulator.function is set, and simulator.kind={simulator.kind} would learn one. Add simulator.kind=exact."
        )


@setting_errors()
def check_ranges(config: ConfigSchema) -> None:
    check_settings(replace(config, search=SearchConfig()))  # a run that is no search never reads those keys
    for key in "eval_return", "patience":
        if getattr(config.stop, key) is not None and config.eval.every == 0:
            raise TdlabError(f"stop.{key} goes by the periodic evaluations, which eval.every=0 turns off.")
    if config.eval.epsilon and config.env.id not in GAMES:
        raise TdlabError("eval.epsilon goes with env=atari or env=minatar. Other evaluations are greedy: leave it out.")
    _check_simulator(config.simulator)
    check_data(config.data, is_for_a_model=config.env.log)
    if isinstance(config.agent, dqn.Settings):
        config.agent.check("agent.")


@setting_errors()
def check_search(search: SearchConfig) -> None:
    check_settings(search, "search.")
