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
from dqn.errors import TERMINATES
from dqn.spaces.actions import action_decoder, allowed_by, describe_actions, find_mask, is_game, mask_method, one_among
from tdlab.config.schema import Config
from tdlab.config.traits import Traits
from tdlab.envs.conformance import OLD_RESET, ApiError, check_observation, check_reset, check_reward, check_step
from tdlab.envs.factory import EnvFactory
from tdlab.envs.global_random import drawn_since, first_generator, global_state, globals_set_aside
from tdlab.envs.instances import warn_of_one_instance
from tdlab.envs.making import UNNAMED, Source, import_env_module, name_of
from tdlab.envs.running_statistics import running_statistics_problem
from tdlab.envs.single import Lender
from tdlab.errors import TdlabError

_MOST_STEPS = 100
_MOST_SECONDS = 0.5  # after the first step
_POINTS_ON_A_CONTINUOUS_AXIS = 3
_ONLY = "There is only one copy of this environment, so"
_START = "import sys; sys.path[:] = sys.argv[2:]; from tdlab.envs.trial import serve; serve(sys.argv[1])"


@dataclass
class Observed:
    """What a trial saw that is no reason to refuse every agent."""

    name: str = UNNAMED
    global_random: bool = False
    constructor_draws: bool = False
    masked: bool = False
    empty_mask: bool = False  # while the episode went on
    unfit_mask: str | None = None
    terminated: bool = False
    late_mask: bool = False  # a step gave one, though the reset did not
    self_play: bool = False
    hides_information: bool = False
    hides_the_turn: bool = False
    fractions: list[str] = field(default_factory=list)  # in a space of whole numbers


def resolve_env(config: Config, source: Source, held: ExitStack, *, is_resumed: bool = False) -> EnvFactory | None:
    """The job's factory, with `masks`, `global_random` and `single` decided where they were null. None for env=none.

    A resumed run has decided them already. An environment of which there is only one stays open until `held` closes it.
    """
    if config.env.absent:
        return None
    envs, traits = EnvFactory(config.env, config.seed, config.gamma, source, data=config.data), config.agent.traits
    if config.env.ray.workers:
        envs = envs.with_keys(num_envs=config.env.ray.workers)
    if is_resumed and envs.config.processes:  # workers have separate copies
        envs = envs.with_keys(native=False)
    if is_resumed or envs.is_model or envs.is_game or str(envs.config.id).startswith("tabular:"):
        envs = _holding_if_single(envs, held)
    else:
        envs = _tried(envs, traits, held, may_terminate=config.criterion != "average")
    if envs.is_single and config.eval.video:
        raise TdlabError(f"{_ONLY} eval.video has none to render. Leave it out, or wrap it in Gymnasium's RecordVideo.")
    return envs


def _tried(envs: EnvFactory, traits: Traits, held: ExitStack, *, may_terminate: bool) -> EnvFactory:
    asked = envs.config
    if asked.has_workers:
        observed = _observe_apart(_holding_if_single(envs, held), traits.is_factored)
    else:
        with ExitStack() as opened:
            observed, lent = _observe(envs, traits.is_factored, opened)
            if asked.single or (asked.single is None and not _second_copy_is_possible(envs, lent)):
                envs = _lending(envs, lent)
                held.push(opened.pop_all())
    if observed.terminated and not may_terminate:
        raise TdlabError(TERMINATES)
    if asked.from_python and asked.id == UNNAMED:
        envs = envs.with_keys(id=observed.name)
    if observed.self_play:
        envs = _as_a_game(envs, observed)
    if observed.fractions:
        if traits.needs_whole_numbers:
            raise TdlabError(observed.fractions[0])
        warnings.warn(observed.fractions[0], stacklevel=1)
    if observed.global_random and asked.global_random is None:
        envs = envs.with_keys(global_random=True)
    if observed.constructor_draws and not (envs.is_single or asked.has_workers or asked.global_random is False):
        warn_of_one_instance(envs)
    return envs.with_keys(masks=_decide_masks(envs, traits, observed))


def _as_a_game(envs: EnvFactory, observed: Observed) -> EnvFactory:
    said = envs.config.hidden_information
    if observed.hides_the_turn:
        warnings.warn(
            "The same move in the same observation wins for one player and loses for the other, and one policy plays"
            " both. Show each player the position from its own side, or put whose turn it is in the observation.",
            stacklevel=1,
        )
    return envs.with_keys(self_play=True, hidden_information=observed.hides_information if said is None else said)


def _survey(env: gym.Env, observed: Observed) -> None:
    import tabular
    from tabular.games.random_play import survey

    observed.self_play = True
    if isinstance(env.unwrapped, tabular.SelfPlay):
        try:
            observed.hides_information, observed.hides_the_turn = survey(env.unwrapped)
        except tabular.ModelError as error:
            raise TdlabError(str(error)) from error
        except Exception:  # as in the trial, the run reports it if it meets it too
            return


def _decide_masks(envs: EnvFactory, traits: Traits, observed: Observed) -> bool | None:
    asked, problem = envs.config.masks, observed.unfit_mask
    if asked is False:
        return False
    if observed.late_mask and traits.needs_mask_at_reset:
        problem = problem or "The environment gives an action mask after a step, but none after its reset."
    if asked and not observed.masked:
        problem = "The environment gives no action mask."
    if asked and problem:
        raise TdlabError(f"{problem} Correct that, or go without masks: env.masks=false.")
    if problem:
        warnings.warn(f"{problem} So this run uses no masks, as with env.masks=false.", stacklevel=1)
        return False
    if observed.empty_mask and (traits.needs_whole_numbers or (traits.has_network and not traits.is_offline)):
        raise TdlabError(
            "The action mask allows no action, though the episode goes on. End it, allow one, or allow all in such a"
            " state with env.empty_masks=true."
        )
    # In Gymnasium's own Taxi, a masked action does nothing, and the search of a game keeps to its masks.
    if observed.masked and traits.needs_model and not (observed.self_play or str(envs.config.id).startswith("Taxi")):
        words = "A planner doesn't read the environment's action masks, so its plan may rest on masked actions."
        warnings.warn(f"{words} A learner such as agent=q_learning keeps to them.", stacklevel=1)
    return asked


def _holding_if_single(envs: EnvFactory, held: ExitStack) -> EnvFactory:
    """With `env.single=true`, make the one environment."""
    if not envs.is_single:
        return envs
    import_env_module(envs.config)
    with globals_set_aside(envs.seed):
        return _lending(envs, Lender(held.enter_context(closing(envs.bare()))))


def _lending(envs: EnvFactory, lender: Lender) -> EnvFactory:
    """A factory whose environments are handles on the only one."""
    if envs.count > 1 or envs.config.processes:
        raise TdlabError(
            f"{_ONLY} it needs env.num_envs=1 and env.processes=0, and this run has {envs.count} and"
            f" {envs.config.processes}. Set those keys, or pass a function that makes copies."
        )
    return replace(envs.with_keys(single=True), source=lender)


def _second_copy_is_possible(envs: EnvFactory, first: Lender) -> bool:
    with globals_set_aside(0), warnings.catch_warnings(action="ignore"):
        try:
            second = envs.bare()
        except TdlabError:
            return False
        if second.unwrapped is first.env.unwrapped:
            return False
        second.close()
        return True


def _observe(envs: EnvFactory, factored: bool, opened: ExitStack) -> tuple[Observed, Lender]:
    """Try one copy, which `opened` closes."""
    observed = Observed()
    import_env_module(envs.config)
    with globals_set_aside(envs.seed), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run's own copies will give them
        before = global_state()
        with first_generator(envs.seed) as generator:
            unused = generator.bit_generator.state
            lender = Lender(opened.enter_context(closing(envs.bare())))
            observed.constructor_draws = generator.bit_generator.state != unused or drawn_since(before)
        observed.name = name_of(lender.env)
        with closing(replace(envs.with_keys(global_random=False), source=lender).for_both_players()()) as env:
            problem = running_statistics_problem(env)
            if problem:
                raise TdlabError(problem)
            _Trial(env, factored, observed).run()
            if is_game(env):
                _survey(env, observed)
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
                self._observed.terminated = True
                self._observed.fractions += check_observation(self._env.observation_space, observation)
            elif self._see(observation, info) and not self._reset_gave_mask:
                self._observed.late_mask = True
            if not ended and self._legal is not None and isinstance(self._space, gym.spaces.Discrete):
                self._observed.empty_mask |= not len(self._legal)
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


def _observe_apart(envs: EnvFactory, factored: bool) -> Observed:
    """A simulator that trains in worker processes may crash its own, so its trial has a process too."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trial")
        path.write_bytes(_sendable(envs, factored))
        subprocess.run([sys.executable, "-c", _START, path, *sys.path], capture_output=True, check=False)
        answer = pickle.loads(path.read_bytes())
    if isinstance(answer, TdlabError):
        raise answer
    return answer if isinstance(answer, Observed) else Observed()  # the workers will report why it died


def _sendable(envs: EnvFactory, factored: bool) -> bytes:
    try:
        return bytes(cloudpickle.dumps((envs, factored)))
    except Exception as error:
        key = "env.ray.workers" if envs.config.ray.workers else "env.processes"
        raise TdlabError(f"The environment's function can't go to a worker: {error}. Use {key}=0.") from error


def serve(path: str) -> None:
    """Replace the factory in that file by the outcome of its trial."""
    envs, factored = pickle.loads(Path(path).read_bytes())
    envs().close()  # if it can't even be made here, the workers say why
    answer: Observed | TdlabError
    try:
        with ExitStack() as opened:
            answer, _ = _observe(envs, factored, opened)
    except TdlabError as error:
        answer = error
    Path(path).write_bytes(pickle.dumps(answer))
