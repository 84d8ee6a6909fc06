"""Playing episodes of a greedy policy, on seeds that training never uses."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from itertools import count
from types import SimpleNamespace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from numpy.typing import NDArray

from dqn.acting.final_info import MOST_KEYS, numbers_in
from dqn.spaces.actions import MASK, find_mask, mask_method
from tdlab.config.targets import takes
from tdlab.evaluation.student import t_quantile
from tdlab.learner import Policy

# Branches of the run's seed, far from those that an agent spawns.
_PERIODIC_BRANCH, _FINAL_BRANCH = 1_000_001, 1_000_002
CONFIDENCE = 0.95


class Step(NamedTuple):
    """What a reset or a step gave."""

    observation: Any
    mask: Any
    reward: float
    terminated: bool
    truncated: bool
    info: Any


class Episode(NamedTuple):
    seed: int
    total: float
    rewards: NDArray[np.float64]
    terminated: bool
    capped: bool  # evaluation cut it short
    first_observation: Any
    first_mask: Any
    last_observation: Any
    info: Mapping[str, float]  # the numbers in its last step's
    info_sums: Mapping[str, float]  # and those of all its steps, added up

    def is_like(self, other: "Episode") -> bool:
        ours, theirs = [(each.rewards, each.first_observation, each.last_observation) for each in (self, other)]
        with suppress(ValueError):  # it can't compare the arrays in a container that it doesn't know
            return data_equivalence(ours, theirs, exact=True)
        return False


class Score(NamedTuple):
    mean: float
    std: float
    length: float
    episodes: int
    capped: int  # episodes that evaluation cut short
    cap: int  # the step at which it did, or would have
    infos: Mapping[str, float]  # as `InfoMeans` gives them
    identical: bool  # the episodes that were played were all alike
    deterministic: bool  # and no other seed would give another

    def interval(self) -> list[float] | None:
        """Student's t interval for the mean over episodes. One episode gives none, however often it is played."""
        freedom = self.episodes - 1
        if freedom == 0 or self.identical:
            return None
        reach = t_quantile(freedom, 1 - CONFIDENCE) * self.std / math.sqrt(freedom)
        return [self.mean - reach, self.mean + reach]


def episode_seeds(run_seed: int, episodes: int, *, final: bool) -> list[int]:
    """The seeds of evaluation episodes. The periodic ones select the best policy, so the final ones are held out."""
    branch = np.random.SeedSequence(run_seed, spawn_key=[_FINAL_BRANCH if final else _PERIODIC_BRANCH])
    return [int(word) >> 1 for word in branch.generate_state(episodes)]


def with_masks(policy: Policy) -> Any:
    """The policy with an `act` that takes a mask or none. A user's policy that takes none is not given it."""
    if not takes(policy.act, "mask"):
        return _acting(policy, lambda observation, mask=None: policy.act(observation))
    if getattr(policy, "_needs_mask", False):
        return _acting(
            policy, lambda observation, mask=None: policy.act(observation, mask=or_all(policy, observation, mask))
        )
    return policy


def _acting(policy: Policy, act: Callable[..., Any]) -> Any:
    return SimpleNamespace(act=act, q_values=lambda observation: policy.q_values(observation))


def or_all(policy: Any, observation: Any, mask: Any) -> Any:
    """Where an environment gives no mask, every action is legal. A network that learned with masks is told so."""
    return policy._all_legal(observation) if mask is None and policy._needs_mask else mask


def final_result(score: Score | None) -> dict[str, Any]:
    """The final evaluation's entries of result.json."""
    keys = {"eval_return": "mean", "eval_std": "std", "eval_episodes": "episodes", "eval_capped": "capped"}
    result = {key: score and getattr(score, field) for key, field in keys.items()}
    result |= {"eval_interval": score and score.interval(), "eval_cap": score and score.cap}
    result["eval_deterministic"] = score and score.deterministic
    infos = {name.removeprefix("info/"): mean for name, mean in (score.infos if score else {}).items() if "/" in name}
    if score and "success_rate" in score.infos:
        result["eval_success_rate"] = score.infos["success_rate"]
    return result | ({"eval_info": infos} if infos else {})


def play(policy: Policy, env: gym.Env, seed: int, cap: int | None) -> Iterator[Step]:
    """The reset and then each step of one greedy episode within the action masks, for at most `cap` steps."""
    act, horizon = with_masks(policy).act, getattr(policy, "horizon", None)
    # A policy that says that it did not learn with masks from beyond `info` gets only those in `info`.
    everywhere = getattr(policy, "masked", getattr(policy, "_masked", True))
    method = mask_method(env) if everywhere else None
    takes_info = getattr(policy, "takes_info", False)
    if hasattr(policy, "reset"):
        policy.reset()
    observation, info = env.reset(seed=seed)
    reward, terminated, truncated = 0.0, False, False
    for step in count() if cap is None else range(cap):
        mask = find_mask(observation, info, method) if everywhere else info.get(MASK)
        yield Step(observation, mask, reward, False, False, info)
        given = {} if mask is None else {"mask": mask}
        if takes_info:
            given["info"] = info
        if horizon:
            given["step"] = min(step, horizon - 1)
        observation, paid, terminated, truncated, info = env.step(act(observation, **given))
        reward = paid.item() if isinstance(paid, np.ndarray) else float(paid)
        if terminated or truncated:
            break
    yield Step(observation, None, reward, bool(terminated), bool(truncated), info)


class EpisodeSoFar:
    """It copies what it keeps, since an environment may reuse its arrays."""

    def __init__(self, seed: int, reset: Step) -> None:
        self._seed, self._first, self._sums = seed, deepcopy(reset[:2]), dict[str, float]()
        self.rewards: list[float] = []

    def add(self, step: Step) -> None:
        self.rewards.append(step.reward)
        if step.info:
            for key, number in numbers_in(step.info).items():
                if key in self._sums or len(self._sums) < MOST_KEYS:
                    self._sums[key] = self._sums.get(key, 0.0) + number

    def ended(self, last: Step) -> Episode:
        total = sum(self.rewards)
        if not math.isfinite(total):
            raise FloatingPointError("A reward is NaN or infinite.")
        ending = last.terminated, not (last.terminated or last.truncated)
        observed = *self._first, deepcopy(last.observation), numbers_in(last.info), dict(self._sums)
        return Episode(self._seed, total, np.array(self.rewards, float), *ending, *observed)


def play_episode(
    policy: Policy, env: gym.Env, seed: int, cap: int, may_go_on: Callable[[int], bool] | None = None
) -> Episode:
    """An episode, cut short after `cap` steps unless it ends by itself while `may_go_on` allows its length."""
    steps = play(policy, env, seed, None if may_go_on else cap)
    episode = EpisodeSoFar(seed, next(steps))
    for length, step in enumerate(steps, 1):
        episode.add(step)
        if step.terminated or step.truncated:
            return episode.ended(step)
        if length == cap:
            cut_short = episode.ended(step)
        if length >= cap and not (may_go_on and may_go_on(length)):
            break
    return cut_short
