"""Trying a few steps in a spare copy of an environment, before a run spends any time on it.

The copies that the run uses are then wrapped only if the trial shows a need, so most pay nothing for these checks.
"""

import inspect
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack, closing, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

import dqn
from dqn.spaces.actions import action_decoder, allowed_by, describe_actions, find_mask, mask_method, one_among
from tdlab.config.kinds import Kind
from tdlab.config.schema import GAMES, Config, EnvConfig, with_source
from tdlab.envs.conformance import OLD_RESET, ApiError, check_observation, check_reset, check_reward, check_step
from tdlab.envs.global_random import drawn_since, global_state, globals_set_aside
from tdlab.envs.making import UNNAMED, import_env_module, make_bare_env, make_env, name_of
from tdlab.envs.running_statistics import running_statistics_problem
from tdlab.envs.single import Lender
from tdlab.errors import TdlabError

_MOST_STEPS = 100
_MOST_SECONDS = 0.5  # after the first step
_POINTS_ON_A_CONTINUOUS_AXIS = 3
_START = "import sys; sys.path[:] = sys.argv[2:]; from tdlab.envs.trial import serve; serve(sys.argv[1])"


@dataclass
class Observed:
    """What a trial saw that is no reason to refuse every agent."""

    name: str = UNNAMED
    global_random: bool = False
    masked: bool = False
    unfit_mask: str | None = None
    late_mask: bool = False  # a step gave one, though the reset did not
    fractions: list[str] = field(default_factory=list)  # in a space of whole numbers


def checked_env(config: Config, held: ExitStack) -> EnvConfig:
    """The environment's config for a new run, with `masks`, `global_random` and `single` decided where they were null.

    An environment of which there is only one stays open until `held` closes it.
    """
    env, factored = config.env, config.agent.is_factored
    if not env.id or env.id in GAMES or env.id.startswith("tabular:"):
        return holding_if_single(config, held)
    if env.processes:
        observed = _observe_apart(holding_if_single(config, held), factored)
    else:
        with ExitStack() as opened:
            observed, lent = _observe(env, factored, opened, config.seed)
            if env.single or (env.single is None and not _second_copy_is_possible(env, lent)):
                env = _checked_single(config, lent)
                held.push(opened.pop_all())
    if env.from_python and env.id == UNNAMED:
        env = replace(env, id=observed.name)
    for remark in observed.fractions[:1]:
        if config.agent.kind == Kind.TABLE_LEARNER:
            raise TdlabError(remark)
        warnings.warn(remark, stacklevel=1)
    if observed.global_random and env.global_random is None:
        env = replace(env, global_random=True)
    return replace(env, masks=_decide_masks(replace(config, env=env), observed))


def _decide_masks(config: Config, observed: Observed) -> bool | None:
    asked, kind, problem = config.env.masks, config.agent.kind, observed.unfit_mask
    if asked is False:
        return False
    if observed.late_mask and kind == Kind.DEEP_LEARNER:
        problem = problem or "The environment gives an action mask after a step, but none after its reset."
    if asked and not observed.masked:
        problem = "The environment gives no action mask."
    if asked and problem:
        raise TdlabError(f"{problem} Correct that, or go without masks: env.masks=false.")
    if problem:
        warnings.warn(f"{problem} So this run uses no masks, as with env.masks=false.", stacklevel=1)
        return False
    # In Gymnasium's own Taxi, a masked action does nothing.
    if observed.masked and kind.is_planner and not str(config.env.id).startswith("Taxi"):
        words = "A planner doesn't read the environment's action masks, so its plan may rest on masked actions."
        warnings.warn(f"{words} A learner such as agent=q_learning keeps to them.", stacklevel=1)
    return asked


def holding_if_single(config: Config, held: ExitStack) -> EnvConfig:
    """With `env.single=true`, make the one environment, and return a config whose copies are handles on it."""
    if not config.env.single:
        return config.env
    import_env_module(config.env)
    with globals_set_aside(config.seed):
        return _checked_single(config, Lender(held.enter_context(closing(make_bare_env(config.env)))))


def _checked_single(config: Config, lender: Lender) -> EnvConfig:
    only = "There is only one copy of this environment, so"
    if (config.env.num_envs or 1) > 1 or config.env.processes:
        raise TdlabError(
            f"{only} it needs env.num_envs=1 and env.processes=0, and this run has {config.env.num_envs} and"
            f" {config.env.processes}. Set those keys, or pass a function that makes copies."
        )
    if config.eval.video:
        raise TdlabError(f"{only} eval.video has none to render. Leave it out, or wrap it in Gymnasium's RecordVideo.")
    return with_source(replace(config.env, single=True), lender)


def _second_copy_is_possible(config: EnvConfig, first: Lender) -> bool:
    with globals_set_aside(0), warnings.catch_warnings(action="ignore"):
        try:
            second = make_bare_env(config)
        except TdlabError:
            return False
        if second.unwrapped is first.env.unwrapped:
            return False
        second.close()
        return True


def _observe(config: EnvConfig, factored: bool, opened: ExitStack, seed: int) -> tuple[Observed, Lender]:
    """Try one copy, which `opened` closes."""
    observed = Observed()
    import_env_module(config)
    with globals_set_aside(seed), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run's own copies will give them
        before = global_state()
        lender = Lender(opened.enter_context(closing(make_bare_env(config))))
        observed.name = name_of(lender.env)
        with closing(make_env(with_source(replace(config, global_random=False), lender))) as env:
            problem = running_statistics_problem(env)
            if problem:
                raise TdlabError(problem)
            _Trial(env, factored, observed).run()
        observed.global_random = drawn_since(before)
    return observed, lender


class _Trial:
    def __init__(self, env: gym.Env, factored: bool, observed: Observed) -> None:
        self._env, self._observed, self._method = env, observed, mask_method(env)
        self._rng, self._space = np.random.default_rng(0), deepcopy(env.action_space)
        self._space.seed(0)
        self._actions: dict[str, Any] | None = None
        with suppress(dqn.SettingError):
            self._actions = describe_actions(env.action_space, _POINTS_ON_A_CONTINUOUS_AXIS, factored=factored)
            self._decode = action_decoder(self._actions)
        self._legal: Any = None
        self._reset_gave_mask = False

    def run(self) -> None:
        """An error that the environment raises ends the trial. If the run meets it too, the run reports it."""
        try:
            self._play()
        except TdlabError:
            raise
        except Exception as error:
            self._look_under_wrappers(error)

    def _play(self) -> None:
        deadline, ended = time.monotonic() + _MOST_SECONDS, True
        for step in range(_MOST_STEPS):
            if ended:
                first = self._env.reset(seed=step)
                check_reset(first)
                self._reset_gave_mask = self._see(*first)
            result = self._env.step(self._action())
            check_step(result)
            observation, reward, terminated, truncated, info = result
            check_reward(reward)
            ended = bool(terminated or truncated)
            if terminated:  # no action follows, so its mask may be anything
                self._observed.fractions += check_observation(self._env.observation_space, observation)
            elif self._see(observation, info) and not self._reset_gave_mask:
                self._observed.late_mask = True
            if time.monotonic() > deadline:
                return

    def _see(self, observation: Any, info: Any) -> bool:
        """Check an observation, and find its legal actions. Returns whether it has a mask."""
        self._observed.fractions += check_observation(self._env.observation_space, observation)
        mask, self._legal = find_mask(observation, info, self._method), None
        if mask is None:
            return False
        self._observed.masked = True
        # The run's grid of continuous actions is not the trial's, so a mask of those is left to the agent.
        if self._actions and not _is_continuous(self._space):
            try:
                self._legal = np.flatnonzero(allowed_by(self._actions, mask))
            except ValueError as error:
                self._observed.unfit_mask = str(error)
        return True

    def _action(self) -> Any:
        if self._actions is None:
            return self._space.sample()
        any_legal = self._legal is not None and len(self._legal)
        legal = self._legal if any_legal else np.arange(self._actions["n"])
        return self._decode(one_among(self._actions, legal, self._rng.integers))

    def _look_under_wrappers(self, error: Exception) -> None:
        """Gymnasium's wrappers fail on the old API with errors of their own, which don't name it."""
        inner = self._env.unwrapped
        try:
            inspect.signature(inner.reset).bind(seed=0, options=None)
        except TypeError:
            if isinstance(error, TypeError) and "reset()" in str(error):
                raise ApiError(f"The environment's reset takes no `seed` or no `options`. {OLD_RESET}") from error
        try:
            first = inner.reset(seed=0)
            check_reset(first)
            if inner.observation_space == self._env.observation_space:
                self._see(*first)
            check_step(inner.step(self._action()))
        except TdlabError:
            raise
        except Exception:
            return


def _is_continuous(space: gym.Space) -> bool:
    if isinstance(space, gym.spaces.Tuple | gym.spaces.Dict):
        return any(map(_is_continuous, space.values() if isinstance(space, gym.spaces.Dict) else space))
    return np.dtype(space.dtype).kind == "f"


def _observe_apart(config: EnvConfig, factored: bool) -> Observed:
    """A simulator that trains in worker processes may crash its own, so its trial has a process too."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trial")
        path.write_bytes(_sendable(config, factored))
        subprocess.run([sys.executable, "-c", _START, path, *sys.path], capture_output=True, check=False)
        answer = pickle.loads(path.read_bytes())
    if isinstance(answer, TdlabError):
        raise answer
    return answer if isinstance(answer, Observed) else Observed()  # the workers will report why it died


def _sendable(config: EnvConfig, factored: bool) -> bytes:
    try:
        return bytes(cloudpickle.dumps((config, factored)))
    except Exception as error:
        raise TdlabError(f"The environment's function can't go to a worker: {error}. Use env.processes=0.") from error


def serve(path: str) -> None:
    """Replace the config in that file by the outcome of its trial."""
    config, factored = pickle.loads(Path(path).read_bytes())
    make_env(config).close()  # if it can't even be made here, the workers say why
    answer: Observed | TdlabError
    try:
        with ExitStack() as opened:
            answer, _ = _observe(config, factored, opened, 0)
    except TdlabError as error:
        answer = error
    Path(path).write_bytes(pickle.dumps(answer))
