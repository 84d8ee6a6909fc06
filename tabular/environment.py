"""An MDP as a Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from tabular.arrays.names import first_number
from tabular.arrays.tables import NO_ACTION, Floats
from tabular.model.mdp import MDP, require_mdp


class MDPEnv(gym.Env[int, int]):
    """An MDP as a Gymnasium environment.

    Observations and actions are positions in `mdp.states` and `mdp.actions`, or the names themselves if those are
    consecutive integers. `info["action_mask"]` marks the legal actions. An illegal action has the effect of the state's
    first legal one, so a learner that ignores masks faces the same optimal values.

    Entering a terminal state ends the episode, and adds that state's discounted value to the reward. The model's
    horizon truncates the episode.
    """

    def __init__(self, mdp: MDP) -> None:
        require_mdp(mdp)
        self.mdp = mdp
        self._first_state = first_number(mdp.states)
        self._first_action = first_number(mdp.actions)
        self.observation_space = gym.spaces.Discrete(mdp.n_states, start=self._first_state)  # type: ignore[assignment]
        self.action_space = gym.spaces.Discrete(mdp.n_actions, start=self._first_action)  # type: ignore[assignment]
        self._starts = np.cumsum(mdp.start)
        self._terminal_values = mdp.terminal_values
        self._state: int | None = None
        self._steps = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[int, dict[str, Any]]:
        """Start an episode in a state drawn from the model's start distribution."""
        super().reset(seed=seed)
        self._state = self._draw(self._starts)
        self._steps = 0
        return self._first_state + self._state, self._info(self._state)

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        """Sample one transition from the model."""
        mdp, state = self.mdp, self._state
        if state is None:
            raise gym.error.ResetNeeded("Call reset before step.")
        if not 0 <= action - self._first_action < mdp.n_actions:
            raise ValueError(f"{action!r} is not in the action space {self.action_space}.")
        pair = mdp.find_pair(state, action - self._first_action)
        pair = int(mdp.first_pair[state]) if pair is None else pair
        if mdp.action[pair] == NO_ACTION:
            reward = float(mdp.reward[pair])
            done = True
        else:
            first, last = mdp.tables.first_outcome[pair : pair + 2].tolist()
            _, state, reward, done = mdp.outcome(pair, first + self._draw(mdp.tables.probability[first:last].cumsum()))
            if not done and mdp.terminal[state]:
                reward = reward + mdp.gamma * float(self._terminal_values[state])
                done = True
        self._state = state
        self._steps = self._steps + 1
        return self._first_state + state, reward, done, self._steps == mdp.horizon, self._info(state)

    def _draw(self, cumulative: Floats) -> int:
        return draw(cumulative, self.np_random)

    def _info(self, state: int) -> dict[str, Any]:
        mask = np.zeros(self.mdp.n_actions, np.int8)
        legal = self.mdp.action[self.mdp.first_pair[state] : self.mdp.first_pair[state + 1]]
        mask[slice(None) if legal[0] == NO_ACTION else legal] = 1
        return {"action_mask": mask}


def draw(cumulative: Floats, rng: np.random.Generator) -> int:
    """Sample an index from cumulative probabilities."""
    return int(cumulative.searchsorted((1 - rng.random()) * cumulative[-1]))
