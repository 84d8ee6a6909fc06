"""Making the environment that a config names: a registered one, a class or function, or a finite model."""

import importlib
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, nullcontext
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from dqn.errors import SettingError
from dqn.spaces.actions import is_game
from dqn.spaces.goals import has_goals
from tdlab.config.parts import import_part
from tdlab.config.schema import DEFAULT_CAP, GAMES, EnvConfig
from tdlab.envs.global_random import OwnGlobalRandom, first_generator, globals_set_aside
from tdlab.envs.masks import NeverStuck, WithoutMasks, with_latest_mask
from tdlab.envs.success import ReportingSuccess
from tdlab.envs.two_players import game_maker, in_self_play
from tdlab.envs.weighting import register_mo_gymnasium, with_weights
from tdlab.errors import TdlabError, did_you_mean, in_words, needs_extra, with_key

if TYPE_CHECKING:
    from tabular import MDP, POMDP

Source = Callable[..., Any] | None
UNNAMED = "env"  # the id of an environment from Python, until one has been made
POOL = "envpool:"  # how the id of one of EnvPool's begins
_MOST_NAME_LENGTH = 200


def name_of(env: gym.Env) -> str:
    """Its registered id with the arguments that differ from the registered ones, or else its class."""
    spec = env.unwrapped.spec
    if spec is None and env.metadata.get("compiled"):
        return str(env.metadata.get("name", UNNAMED))
    if spec is None:
        game = getattr(env.unwrapped, "game", None) if is_game(env) else None
        return type(env.unwrapped).__name__ if game is None else str(env.metadata.get("name") or type(game).__name__)
    usual = gym.registry[spec.id].kwargs if spec.id in gym.registry else {}
    given = {key: repr(value) for key, value in spec.kwargs.items() if key != "render_mode"}
    # An object's address would differ from run to run.
    changed = [f"{key}={text}" for key, text in given.items() if text != repr(usual.get(key)) and " at 0x" not in text]
    return " ".join([spec.id, *" ".join(changed).split()])[:_MOST_NAME_LENGTH]


def make_env(config: EnvConfig, model: "MDP | POMDP | None" = None, *, seed: int = 0, source: Source = None) -> gym.Env:
    """What a call of an `EnvFactory` does. The arguments are its fields."""
    if model is not None:
        return _of_model(model, config)
    with nullcontext() if config.global_random is False else first_generator(seed):
        if config.global_random:
            import_env_module(config)
            with globals_set_aside(seed):  # so that every copy draws the same map, say
                env: gym.Env = OwnGlobalRandom(_wrapped(config, source))
        else:
            env = _wrapped(config, source)
    if config.masks is False:
        return WithoutMasks(env)
    return NeverStuck(env) if config.empty_masks and isinstance(env.action_space, gym.spaces.Discrete) else env


def import_env_module(config: EnvConfig) -> None:
    """What the modules draw as they are imported must not depend on which run of a process came first."""
    module = "" if config.from_python or str(config.id).startswith(POOL) else str(config.id).rpartition(":")[0]
    with globals_set_aside(0):
        for entry in config.wrappers:  # a wrapper's package may be the one that registers the environment
            import_part(entry, "env.wrappers")
        try:
            if module:
                importlib.import_module(module)
        except Exception as error:
            raise TdlabError(_explain(error, str(config.id))) from error


def _wrapped(config: EnvConfig, source: Source) -> gym.Env:
    wrappers = [import_part(entry, "env.wrappers") for entry in config.wrappers]
    with ExitStack() as on_failure:
        env = on_failure.enter_context(closing(make_bare_env(config, source)))
        env = with_weights(ReportingSuccess(env) if has_goals(env) else env, config)
        for name, wrap, keywords in wrappers:
            try:
                env = wrap(env, **keywords)
            except Exception as error:
                raise TdlabError(f"Can't apply {name} of env.wrappers. {in_words(error)}") from error
            require_env(env, f"{name} of env.wrappers")
        env = stacked(env, config.frame_stack)
        on_failure.pop_all()
    return env


def stacked(env: gym.Env, frames: int) -> gym.Env:
    return with_latest_mask(gym.wrappers.FrameStackObservation(env, frames)) if frames > 1 else env


def make_bare_env(config: EnvConfig, source: Source) -> gym.Env:
    env_id, make = str(config.id), source or _maker(config)
    if config.max_episode_steps and (env_id.startswith(POOL) or _is_compiled(make)):
        make = partial(make, max_episode_steps=config.max_episode_steps)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*precision lowered by casting")  # many of MO-Gymnasium's spaces
            env = make(**deepcopy(config.kwargs))
    except TdlabError:
        raise
    except Exception as error:
        own = env_id.startswith("tabular:") and isinstance(error, ValueError)
        raise TdlabError(with_key(error, "env.kwargs.", config.kwargs) if own else _explain(error, env_id)) from error
    env = in_self_play(env)
    require_env(env, env_id)
    if config.self_play and not is_game(env):
        env.close()
        raise TdlabError(f"{env_id} is a Gymnasium environment, and no game of two players. Use env=gym.")
    limit, own_limit = config.max_episode_steps, time_limit(env)
    if limit and own_limit and limit > own_limit:
        env.close()
        raise TdlabError(f"{env_id} has a time limit of {own_limit:,} steps, which env.max_episode_steps can't raise.")
    return gym.wrappers.TimeLimit(env, limit) if limit and limit != own_limit else env


def _maker(config: EnvConfig) -> Callable[..., Any]:
    env_id = str(config.id)
    if config.from_python:
        raise only_python_can_make(config)
    module, _, name = env_id.rpartition(":")
    if env_id.startswith(POOL):
        from tdlab.envs.pools import make_pooled

        return partial(make_pooled, name)
    if not module and (config.self_play or env_id.startswith("pettingzoo.")):
        return game_maker(env_id)
    if module:
        import_env_module(config)
        own = getattr(sys.modules.get(module), name, None)
        if callable(own) and not _is_registered(name, by=(module, getattr(own, "__module__", module))):
            return cast(Callable[..., Any], own)
    elif not _is_registered(name) and not register_mo_gymnasium() and config.weights is not None:
        raise needs_extra(f"{env_id!r} is not registered. If it is one of MO-Gymnasium's, it", "mo")
    extra: dict[str, Any] = {"game": config.game} if env_id in GAMES else {}
    if config.weights is not None:
        extra["disable_env_checker"] = True  # it expects a single reward
    return partial(gym.make, env_id, max_episode_steps=config.max_episode_steps, **extra)


def _is_compiled(make: object) -> bool:
    """Asking for `dqn.CompiledEnv` itself would import Numba."""
    return type(make).__module__ == "dqn.compiled.definition"


def only_python_can_make(config: EnvConfig) -> TdlabError:
    return TdlabError(
        f"The environment of this run, {config.id}, was passed from Python, so only Python can make it again. Use"
        " tdlab.load(RUN) for its policy, tdlab.compare(RUN, other, env=env) for a verdict, or"
        " tdlab.train(env, resume=RUN) to go on."
    )


def _is_registered(name: str, by: Sequence[str] = ()) -> bool:
    """With `by`, only an environment from the package of one of those modules counts, and not its namesake."""
    makers = [spec.entry_point for known, spec in gym.registry.items() if name in (known, known.rpartition("-v")[0])]
    modules = [each if isinstance(each, str) else getattr(each, "__module__", "") for each in makers]
    return any(not by or _package(each) in map(_package, by) for each in modules)


def _package(name: str) -> str:
    return name.replace(":", ".").partition(".")[0]


def require_env(made: object, maker: str) -> None:
    if isinstance(made, gym.vector.VectorEnv) or (hasattr(made, "num_envs") and not isinstance(made, gym.Env)):
        raise TdlabError(f"{maker} is a vector environment. Give a single one's function or id, and set env.num_envs.")
    if not isinstance(made, gym.Env) and hasattr(made, "agent_iter"):
        raise TdlabError(f"{maker} has no possible_agents. List the game's two players there, in its constructor.")
    if not isinstance(made, gym.Env):
        raise TdlabError(f"{maker} must give a gymnasium.Env, not {made!r:.100}. Derive your class from gymnasium.Env.")
    for name in "observation_space", "action_space":
        if not isinstance(getattr(made, name, None), gym.Space):
            raise TdlabError(f"{maker} has no Gymnasium space as its {name}. Set one in its constructor.")


def time_limit(env: gym.Env) -> int | None:
    """The lowest limit of its TimeLimit wrappers, if it has any."""
    limits = []
    while isinstance(env, gym.Wrapper):
        if isinstance(env, gym.wrappers.TimeLimit):
            limits.append(env._max_episode_steps)
        env = env.env
    return min(limits, default=None)


def _of_model(model: "MDP | POMDP", config: EnvConfig) -> gym.Env:
    from tabular import POMDP, MDPEnv, POMDPEnv

    def make(**_: object) -> gym.Env:
        return POMDPEnv(model, config.observe) if isinstance(model, POMDP) else MDPEnv(model)

    # A learner needs episodes that end.
    limit = config.max_episode_steps or getattr(model, "horizon", None) or DEFAULT_CAP
    return gym.make(EnvSpec("MDP-v0", make, max_episode_steps=limit))


def _explain(error: Exception, env_id: str) -> str:
    module, _, name = env_id.rpartition(":")
    if isinstance(error, gym.error.DependencyNotInstalled) and _raised_in("gymnasium.envs.box2d", error):
        return str(needs_extra(env_id, "box2d"))
    if isinstance(error, gym.error.UnregisteredEnv) and env_id.startswith(("ALE/", "MinAtar/")):
        return f"Unknown environment {env_id!r}. Use env=atari or env=minatar, with env.game=Breakout for example."
    if isinstance(error, gym.error.UnregisteredEnv):
        own = "For your own, use env.id=my_module:MyEnv."
        if module:
            own = f"{module} neither registers it, nor has a class or a function of that name."
        return f"Unknown environment {env_id!r}.{did_you_mean(name, gym.registry)} {own}"
    if module and isinstance(error, ModuleNotFoundError):
        missing = error.__cause__ or error
        return f"Can't import {module!r} for env.id: {missing}. Install it, or run from the folder that holds it."
    if isinstance(error, SettingError) and _raised_in("dqn.compiled", error):
        return f"Can't make the environment {env_id!r}. {error}"
    return f"Can't make the environment {env_id!r}; check env.id and env.kwargs. {in_words(error)}"


def _raised_in(package: str, error: Exception) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith(package) for frame, _ in frames)
