"""A policy in its environment. Effort is counted in steps, so only a slow environment makes it depend on the clock."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import allowed_by, find_mask
from tdlab.comparison.contestant import playing
from tdlab.diagnosis import baselines
from tdlab.evaluation.episodes import episode_seeds, play, with_masks
from tdlab.evaluation.off_policy.problem import Value
from tdlab.explaining.lessons import Visits
from tdlab.explaining.tree import Tree, is_on, leaf_for
from tdlab.explaining.view import View
from tdlab.explaining.world import Variant, mean_value
from tdlab.exports.actions import Actions
from tdlab.exports.steps import preferred
from tdlab.heuristics.player import Player

_STEPS_A_SECOND, _MOST_EPISODES, _MOST_VISITS, _MOST_VALUES = 40_000, 2_000, 30_000, 4_000_000
_LEAST_EPISODES = 2


class _Playing:
    """A function of the observation, the mask, the info and the step, as `play` takes a policy."""

    masked = takes_info = True

    def __init__(self, decide: Callable[[Any, Any, Any, int], Any], resets: Sequence[Any]) -> None:
        self._decide, self._resets, self._step = decide, resets, 0

    def reset(self) -> None:
        self._step = 0
        for each in self._resets:
            getattr(each, "reset", lambda: None)()

    def act(self, observation: Any, *, mask: Any = None, info: Any = None) -> Any:
        self._step += 1
        return self._decide(observation, mask, info, self._step - 1)


class Simulated:
    """`other` is the baseline, with its name and the environment as it sees it."""

    reference, rounds = "random play", 6

    def __init__(
        self,
        policy: Any,
        env: gym.Env,
        spaces: tuple[View, Actions],
        other: tuple[str, Player, gym.Env] | None,
        limits: tuple[int, float, int],
        pulse: Callable[[str], None],
    ) -> None:
        """`limits` are the steps of an episode, the seconds of it all, and the seed."""
        self._policy, self._env, (self.view, self.actions), self._pulse = policy, env, spaces, pulse
        self.baseline: str | None = other[0] if other else None
        self._other: Player | None = other[1] if other else None
        self._other_env = other[2] if other else env
        self._cap, self._seconds, seed = limits
        self._rng, self._act = np.random.default_rng(seed), with_masks(policy).act
        self._final_seeds = episode_seeds(seed, _MOST_EPISODES, final=True)
        self._uses_masks = getattr(policy, "masked", getattr(policy, "_masked", True))
        self._asked: list[list[int]] = []
        self._pool, self.has_masks, self._was_cut = np.zeros((0, 0)), False, False

    def _own(self, observation: Any, mask: Any, info: Any, step: int) -> Any:
        horizon, mask = getattr(self._policy, "horizon", None), self._seen(mask, info)
        given = {"step": min(step, horizon - 1)} if horizon else {}
        return self._act(observation, **given, **({} if mask is None else {"mask": mask}))

    def _seen(self, mask: Any, info: Any) -> Any:
        """A policy that didn't learn with masks from beyond `info` gets only those."""
        return mask if self._uses_masks else find_mask(None, info)

    def _legal(self, mask: Any, info: Any) -> NDArray[np.bool_] | None:
        mask = self._seen(mask, info)
        legal = None if mask is None else allowed_by(self.actions.described, mask)
        self.has_masks = self.has_masks or not (legal is None or legal.all())
        return legal

    def _of_tree(self, tree: Tree, observation: Any, mask: Any, info: Any) -> Any:
        leaf, legal = leaf_for(tree, self.view.flat(observation).tolist()), self._legal(mask, info)
        is_legal = legal is None or all(legal[place] for place in leaf.choice) or not legal.any()
        return self.actions.action(leaf.choice if is_legal else preferred(leaf.order, legal, self.actions.bounds))  # type: ignore[arg-type]

    def _took(self, action: Any) -> Any:
        if getattr(self._policy, "has_memory", False):
            self._policy.took(self.actions.action(self.actions.choice(action)))
        return action

    def _episodes(
        self, players: Sequence[tuple[Any, gym.Env]], seeds: Iterator[int], share: float, most: float = np.inf
    ) -> list[Value]:
        """Each seed is played by all, until the share of the steps or of the time is used."""
        steps, deadline = min(share * self._seconds * _STEPS_A_SECOND, most), time.monotonic() + share * self._seconds
        returns: list[list[float]] = []
        self._lengths = lengths = list[int]()
        with playing("policy"):
            for seed in seeds:
                totals, counts = zip(*(self._episode(player, env, seed) for player, env in players), strict=True)
                returns.append(list(totals))
                steps -= sum(counts)
                lengths.append(counts[0] - 1)
                self._pulse(f"episode {len(returns):,} of each of {len(players):,} policies")
                is_spent = steps <= 0 or time.monotonic() > deadline or len(returns) == _MOST_EPISODES
                if is_spent and len(returns) >= _LEAST_EPISODES:
                    break
        return list(map(mean_value, zip(*returns, strict=True)))

    def _episode(self, player: Any, env: gym.Env, seed: int) -> tuple[float, int]:
        """Its return, and its steps with the reset."""
        rewards = []
        for step in play(player, env, seed, self._cap):
            rewards.append(step.reward)
        self._was_cut |= not (step.terminated or step.truncated)
        return sum(rewards), len(rewards)

    def _fresh_seeds(self) -> Iterator[int]:
        return (int(self._rng.integers(2**31)) for _ in count())

    def visits(self, tree: Tree | None, share: float) -> Visits:
        rows, is_flat = list[tuple[Any, ...]](), self.view.is_flat
        has_values = is_flat and not getattr(self._policy, "horizon", None)  # a plan has only its first step's
        asks = tree is None and is_flat and self._other is not None and self._other_env is self._env

        def decide(observation: Any, mask: Any, info: Any, step: int) -> Any:
            q = self._values_in(observation) if has_values else None
            action = self._own(observation, mask, info, step)
            choice = self.actions.choice(action)
            if q is None:
                q = np.isin(np.arange(self.actions.count), choice) * 1.0
            rows.append((self.view.flat(observation), q, choice, self._legal(mask, info) if is_flat else None))
            if asks and self._other:
                self._asked.append(self.actions.choice(self._other.act(observation, mask=mask, info=info)))
            return action if tree is None else self._took(self._of_tree(tree, observation, mask, info))

        most = min(_MOST_VISITS, _MOST_VALUES / (self.actions.count + len(self.view.features)))
        self._episodes([(_Playing(decide, [self._policy, self._other]), self._env)], self._fresh_seeds(), share, most)
        vectors, q, choices, masks = zip(*rows, strict=True)
        flags = [np.ones(self.actions.count, bool) if each is None else each for each in masks]
        legal = None if np.all(flags) else np.array(flags)
        found = Visits(np.array(vectors), np.array(q, np.float64), np.array(choices), legal)
        self._pool = found.vectors if tree is None else self._pool
        return found

    def _values_in(self, observation: Any) -> Any:
        """None if the policy has no Q-value for each of these actions."""
        with suppress(AttributeError, TypeError, ValueError):
            q = np.asarray(self._policy.q_values(observation), float)
            return q if q.shape == (self.actions.count,) else None
        return None

    def baseline_choices(self) -> NDArray[np.intp] | None:
        return np.array(self._asked) if self._asked else None

    def losses(self, trees: Sequence[Tree], share: float) -> list[Value]:
        found = self._episodes([self._player(Variant(tree=each)) for each in trees], self._fresh_seeds(), share)
        return [Value(-each.estimate, -each.influence) for each in found]

    def values(self, variants: Sequence[Variant], share: float) -> list[Value]:
        return self._episodes(list(map(self._player, variants)), iter(self._final_seeds), share)

    def _player(self, variant: Variant) -> tuple[Any, gym.Env]:
        (places, tree, path, is_reference), other, rng = variant, self._other, self._rng.spawn(1)[0]
        if is_reference:
            return self._at_random(rng), self._env
        if path == ():
            return other, self._other_env

        def decide(observation: Any, mask: Any, info: Any, step: int) -> Any:
            if tree is not None:
                return self._of_tree(tree, observation, mask, info)
            if places is not None:
                return self._own(self.view.changed(observation, places, self._another(places, rng)), mask, info, step)
            action = self._own(observation, mask, info, step)
            if path is None or other is None:
                return action
            theirs = other.act(observation, mask=mask, info=info)  # at every step, since it may have memory
            return self._took(theirs) if is_on(path, self.view.flat(observation)) else action

        return _Playing(decide, [self._policy, other if path else None]), self._env

    def _at_random(self, rng: np.random.Generator) -> Any:
        """A policy for a set knows which actions have a row."""
        at_random = baselines.RandomPolicy(baselines.Actions(self.actions.described), rng)
        if not self.view.inputs.has_sequence:
            return at_random

        def decide(observation: Any, mask: Any, info: Any, step: int) -> Any:
            return at_random.act(observation, mask=np.isfinite(self._policy.q_values(observation, mask=mask)))

        return _Playing(decide, [self._policy])

    def _another(self, places: NDArray[np.intp], rng: np.random.Generator) -> Any:
        """A state that the policy visited. For a column of a set, each row is from another one's first row."""
        drawn = self._pool[int(rng.random() * len(self._pool))]
        if len(places) > 1:
            drawn = drawn.copy()
            drawn[places] = self._pool[
                rng.integers(len(self._pool), size=len(places)), places[0] if self.view.inputs.has_sequence else places
            ]
        return drawn

    def about_episodes(self) -> dict[str, Any]:
        return {"length": float(np.mean(self._lengths)), "cap": self._cap if self._was_cut else None}

    def doubts(self, value: Value) -> list[str]:
        return []
