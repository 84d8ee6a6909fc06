"""From a stored run to the world in which its policy is explained."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from dqn.spaces.actions import describe_actions
from dqn.spaces.observations import describe_observations, images_in
from tabular import MDP, POMDP
from tdlab.config.checks import setting_errors
from tdlab.config.schema import DEFAULT_CAP, EXPLAINING_SECONDS, LEAVES
from tdlab.envs.factory import EnvFactory
from tdlab.envs.making import time_limit
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.asking import Rule
from tdlab.evaluation.off_policy.estimator import Estimator
from tdlab.explaining.logged import Logged
from tdlab.explaining.simulated import Simulated
from tdlab.explaining.view import BeliefView, StatesView, View
from tdlab.explaining.world import World
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Inputs
from tdlab.exports.lowering import spaces_of
from tdlab.heuristics.heuristic import Heuristic, config_entry, is_folder, is_from_python, open_heuristic
from tdlab.heuristics.player import Player
from tdlab.jobs.estimating import Estimation
from tdlab.jobs.reopening import Reopened, with_its_one_copy
from tdlab.jobs.starting import Given
from tdlab.runs.stored import StoredRun

_POINTS_ON_A_CONTINUOUS_AXIS = 21


@dataclass(frozen=True)
class Asked:
    """`given` is what the run was passed from Python, if this process made it."""

    leaves: int = LEAVES
    baseline: Any = None
    names: Sequence[str] | None = None
    seconds: float = EXPLAINING_SECONDS
    seed: int | None = None
    best: bool = False
    trust: bool = False
    trust_as: str = "--trust"
    out: Path | None = None
    given: Given | None = None
    pulse: Callable[[str], None] = lambda words: None


def baseline_of(run: StoredRun, asked: Asked) -> tuple[Heuristic | None, list[str]]:
    """The run's own is left out, with a warning, if it can't be imported or isn't trusted."""
    other = asked.given.heuristics.get("baseline") if asked.baseline is None and asked.given else asked.baseline
    if other is not None:
        given = None if isinstance(other, str | dict) or hasattr(other, "__fspath__") else other
        return open_heuristic(config_entry(other), "baseline", given=given, trust=asked.trust), []
    entry = run.config["baseline"]
    if entry is None:
        return None, []
    if is_from_python(entry):
        return None, [f"The run's baseline is {entry}, which has no name to import, so it is left out."]
    if not (asked.trust or is_folder(entry)):
        fix = f"If you trust it, pass {asked.trust_as}."
        return None, [f"The run's baseline needs to import {entry!r:.200}, so it is left out. {fix}"]
    return open_heuristic(entry, "baseline", trust=asked.trust), []


def world_of(
    run: StoredRun, policy: Any, baseline: Heuristic | None, asked: Asked, seed: int, opened: ExitStack
) -> World:
    if hasattr(policy, "_observations"):
        _refuse_images(policy._observations)
    if run.config["env"].get("absent"):
        return _logged(run, policy, baseline, asked, seed)
    reopened, given = Reopened(run), asked.given or Given()
    envs = reopened.envs(None, given.env, given.other_envs)
    reopened.check(envs, trust=asked.trust, trust_as=asked.trust_as)
    envs = with_its_one_copy(envs, opened)
    env, other = opened.enter_context(closing(envs())), None
    if baseline:
        is_alike = all(getattr(envs.config, key) == value for key, value in baseline.view.items())
        own = env if is_alike else opened.enter_context(closing(envs.with_keys(**baseline.view)()))
        other = baseline.name, Player(baseline, own, envs.action_grid), own
    evaluation, scored = reopened.evaluation(envs), run.result.get("eval_cap")
    cap = evaluation.max_episode_steps or time_limit(env) or (scored if type(scored) is int and scored > 0 else None)
    limits = cap or evaluation.stretch or DEFAULT_CAP, asked.seconds, seed
    return Simulated(policy, env, _spaces(policy, env, envs, asked.names), other, limits, asked.pulse)


def _refuse_images(observations: Any) -> None:
    if images_in(observations):
        raise TdlabError("This policy sees an image, which has no features to name. tdlab play shows what it does.")


def _spaces(policy: Any, env: gym.Env, envs: EnvFactory, names: Sequence[str] | None) -> tuple[View, Actions]:
    """A network's are its own. Any other policy is taken to have the environment's."""
    own, grid = spaces_of(policy), envs.action_grid or _POINTS_ON_A_CONTINUOUS_AXIS
    with setting_errors():
        observations = getattr(policy, "_observations", None) or describe_observations(env.observation_space)
        actions = own[1] if own and not own[1].labels else Actions(describe_actions(env.action_space, grid))
    _refuse_images(observations)
    inputs, model = (
        Inputs.of(observations),
        getattr(env.unwrapped, "mdp", None) or getattr(env.unwrapped, "pomdp", None),
    )
    if not isinstance(model, MDP | POMDP):
        return View(inputs, names, frames=envs.config.frame_stack), actions
    if not isinstance(model.actions, range) and actions.count == len(model.actions):
        actions = replace(actions, shown=model.actions)
    if env.observation_space == env.unwrapped.observation_space:
        if isinstance(model, POMDP) and observations["type"] == "numbers":
            return BeliefView(inputs, names, model.states), actions
        states = [*model.observations, "nothing yet"] if isinstance(model, POMDP) else model.states
        if not isinstance(model.observations if isinstance(model, POMDP) else states, range):
            return StatesView(inputs, names, states), actions
    return View(inputs, names, frames=envs.config.frame_stack), actions


def _logged(run: StoredRun, policy: Any, baseline: Heuristic | None, asked: Asked, seed: int) -> World:
    log, held_out, gamma = Estimation(None).log_for(run, policy, for_a_rule=baseline is not None)
    spaces = spaces_of(policy)
    if spaces is None:
        raise TdlabError(f"From a log, only a network or a forest can be explained, and not a {type(policy).__name__}.")
    rule, estimator = (
        Rule(baseline.actor, baseline.name, log.cells) if baseline else None,
        Estimator(log.dataset, gamma, held_out, seed),
    )
    return Logged(policy, log, held_out, (View(spaces[0], asked.names), spaces[1]), rule, estimator, asked.pulse)
