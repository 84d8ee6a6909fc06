"""Playing a policy ε-greedily, with the probability of each action that it takes."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from dqn.spaces.actions import action_decoder, action_number, allowed_by, find_mask, mask_method
from dqn.spaces.images import Description
from tdlab.data.writing import Recorded
from tdlab.evaluation.episodes import play, with_masks
from tdlab.learner import Policy


class Exploring:
    """With the probability ε, it takes any legal action in place of the policy's, which may be the same one."""

    def __init__(self, policy: Policy, actions: Description, epsilon: float, rng: np.random.Generator) -> None:
        self._policy, self._actions, self._epsilon, self._rng = policy, actions, epsilon, rng
        self._decode, self._greedy = action_decoder(actions), with_masks(policy).act
        self.horizon, self.masked = (
            getattr(policy, "horizon", None),
            getattr(policy, "masked", getattr(policy, "_masked", True)),
        )

    def act(self, observation: Any, **given: Any) -> Any:
        greedy, episode = self._greedy(observation, **given), self._episode
        legal = (
            np.flatnonzero(allowed_by(self._actions, given["mask"])) if "mask" in given else range(self._actions["n"])
        )
        action, is_greedy = greedy, True
        if self._rng.random() < self._epsilon:
            number = int(legal[self._rng.integers(len(legal))])
            action = self._decode(number)
            is_greedy = action_number(self._actions, greedy, likely=(number, action)) == number
        if not is_greedy and hasattr(self._policy, "took"):
            self._policy.took(action)
        episode.actions.append(deepcopy(action))
        episode.probabilities.append(self._epsilon / len(legal) + (1 - self._epsilon if is_greedy else 0))
        return action

    def episode(self, env: gym.Env, seed: int, cap: int) -> Recorded:
        self._episode = episode = Recorded(seed)
        method, has_masks = mask_method(env), False
        if hasattr(self._policy, "reset"):
            self._policy.reset()
        for step in play(self, env, seed, cap):  # type: ignore[arg-type]
            has_masks = has_masks if episode.observations else step.mask is not None
            if episode.observations:
                episode.rewards.append(step.reward)
            episode.observations.append(deepcopy(step.observation))
            if has_masks:  # the last step comes with none
                mask = None if step.terminated else find_mask(step.observation, step.info, method)
                episode.masks.append(
                    np.ones(self._actions["n"], bool) if mask is None else allowed_by(self._actions, mask)
                )
        episode.terminated = step.terminated
        return episode
