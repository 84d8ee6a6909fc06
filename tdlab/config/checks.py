"""Refusing values that are out of range, before anything slow is imported."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import dqn
from dqn.errors import check_choice, check_count, check_number
from dqn.settings import MOST_ENVS, MOST_THREADS
from tdlab.config.schema import GAMES, ConfigSchema, DataConfig, EnvConfig, SearchConfig, SimulatorConfig, StopConfig
from tdlab.errors import TdlabError

MOST_EPISODES = 10**7
MOST_STACKED_FRAMES = 1_000
MOST_JOBS = 100_000
MOST_SEARCH_SEEDS = 1_000
_MOST_HELD_OUT = 0.9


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
        for key in (key for key, value in vars(usual).items() if value != getattr(env, key)):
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
    for key in "masks", "global_random", "wrappers", "frame_stack", "single":
        if getattr(env, key) != getattr(EnvConfig(), key) and not env.id:
            raise TdlabError(f"env.{key} is for a Gymnasium environment, not for a finite model. Leave it out.")
    if env.path and env.kwargs:
        raise TdlabError("env=file takes no env.kwargs: the file says it all. Leave them out.")


def check_data(data: DataConfig) -> None:
    check_choice("data.last_row", data.last_row, ["truncated", "terminated"])
    if data.held_out is not None:
        check_number("data.held_out", data.held_out, most=_MOST_HELD_OUT)
    if not data.path and data != DataConfig():
        raise TdlabError("The data.* keys say how to read a log. Give one: data.path=log.csv")
    if any(not isinstance(name, str) for name in (*(data.features or ()), *data.categories, *data.ignore)):
        raise TdlabError("data.features, data.categories and data.ignore are lists of names, such as [price,stock].")


def _check_stop(stop: StopConfig, eval_every: int | None) -> None:
    if stop.eval_return is not None and not math.isfinite(stop.eval_return):
        raise TdlabError(f"stop.eval_return must be a finite number, not {stop.eval_return}.")
    if stop.seconds is not None:
        check_number("stop.seconds", stop.seconds, zero=False)
    if stop.patience is not None:
        check_count("stop.patience", stop.patience)
    for key in "eval_return", "patience":
        if getattr(stop, key) is not None and eval_every == 0:
            raise TdlabError(f"stop.{key} goes by the periodic evaluations, which eval.every=0 turns off.")


def _check_simulator(simulator: SimulatorConfig) -> None:
    check_choice("simulator.kind", simulator.kind, ["exact", "linear", "features", "local"])
    check_count("simulator.cell_samples", simulator.cell_samples, most=10**6)
    check_count("simulator.rounds", simulator.rounds)
    check_number("simulator.epsilon", simulator.epsilon, most=1)
    if simulator.noise and simulator.kind == "exact":
        raise TdlabError("simulator.noise is for a learned simulator. Add simulator.kind=linear, or leave it out.")
    if simulator.function and simulator.kind != "exact":
        raise TdlabError(
            f"simulator.function is set, and simulator.kind={simulator.kind} would learn one. Add simulator.kind=exact."
        )


@setting_errors()
def check_ranges(config: ConfigSchema) -> None:
    check_count("seed", config.seed, least=0, most=2**64 - 1)
    check_count("steps", config.steps)
    if config.gamma is not None:
        check_number("gamma", config.gamma, most=1)
    check_choice("engine", config.engine, ["auto", "fused", "torch"])
    if config.threads is not None:
        check_count("threads", config.threads, most=MOST_THREADS)
    check_count("eval.every", config.eval.every or 0, least=0)
    for key in "episodes", "final_episodes":
        if getattr(config.eval, key) is not None:
            check_count(f"eval.{key}", getattr(config.eval, key), most=MOST_EPISODES)
    _check_stop(config.stop, config.eval.every)
    for tracker in config.log.trackers:
        check_choice("Each of log.trackers", tracker, ["wandb", "mlflow"])
    check_count("env.frame_stack", config.env.frame_stack, most=MOST_STACKED_FRAMES)
    check_number("eval.epsilon", config.eval.epsilon, most=1)
    if config.eval.epsilon and config.env.id not in GAMES:
        raise TdlabError("eval.epsilon goes with env=atari or env=minatar. Other evaluations are greedy: leave it out.")
    limits = {f"{group}.max_episode_steps": getattr(config, group).max_episode_steps for group in ("eval", "env")}
    for key, count in (limits | {"log.every": config.log.every}).items():
        if count is not None:
            check_count(key, count)
    if config.env.num_envs is not None:
        check_count("env.num_envs", config.env.num_envs, most=MOST_ENVS)
    check_choice("env.observe", config.env.observe, ["belief", "observation", "state"])
    check_count("env.processes", config.env.processes, least=0, most=MOST_THREADS)
    check_count("checkpoint.every", config.checkpoint.every or 0, least=0)
    check_number("checkpoint.seconds", config.checkpoint.seconds or 0)
    check_count("checkpoint.keep", config.checkpoint.keep, least=0)
    _check_simulator(config.simulator)
    check_data(config.data)
    if isinstance(config.agent, dqn.Settings):
        config.agent.check("agent.")


@setting_errors()
def check_search(search: SearchConfig) -> None:
    check_count("search.trials", search.trials, most=MOST_JOBS)
    check_count("search.batch", search.batch)
    check_count("search.seeds", search.seeds, most=MOST_SEARCH_SEEDS)
    check_count("search.final_seeds", search.final_seeds, most=MOST_SEARCH_SEEDS)
    for share in search.checks:
        check_number("Each of search.checks", share, most=1, zero=False)
