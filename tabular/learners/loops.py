"""The two ways to take steps: through Gymnasium, and compiled, by drawing from the environment's model."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Self

import gymnasium as gym
import numpy as np

from tabular.arrays.tables import NO_ACTION, Floats, owners
from tabular.environment_model import EnvironmentModel
from tabular.errors import ModelError
from tabular.jit import worth_compiling
from tabular.learners import kernels
from tabular.learners.guidance import Advice
from tabular.learners.kernels import ACT, DRAWS, NONE, Agent, Position, SamplingModel, Transitions
from tabular.masks import find_mask, mask_method
from tabular.players import PLAYER
from tabular.spaces import Spaces

# The keys under which checkpoints hold the fields of `Transitions`.
_STORED_FIELDS = ("state", "action", "reward", "after", "terminated", "ended", "total", "length")


def empty_transitions(count: int) -> Transitions:
    kinds = np.int64, np.int64, float, np.int64, bool, bool, float, np.int64
    return Transitions(*(np.empty(count, kind) for kind in kinds))


class PendingTransitions(list[Transitions]):
    """Batches of transitions that have not been learned from yet."""

    def joined(self) -> Transitions:
        return Transitions(*map(np.concatenate, zip(empty_transitions(0), *self, strict=True)))

    def state_dict(self) -> dict[str, Any]:
        return dict(zip(_STORED_FIELDS, self.joined(), strict=True))

    @classmethod
    def from_state_dict(cls, state: Mapping[str, Any]) -> Self:
        return cls([Transitions(*(state[key] for key in _STORED_FIELDS))])


class CompiledLoop:
    def __init__(self, model: EnvironmentModel, agent: Agent, steps: int) -> None:
        self.taken = 0
        self.at = Position()
        self._agent = agent
        self._sampling_model = _sampling_model(model)
        agent.legal[:] = self.ever_legal = model.legal
        self._play = worth_compiling(kernels.play, steps)
        self.run(
            np.empty(0), np.empty((0, DRAWS)), empty_transitions(0)
        )  # so that loading it is no part of the training

    def run(self, epsilons: Floats, draws: Floats, steps: Transitions) -> None:
        """Fill `steps` with transitions, stopping early at a state without an action."""
        count, self.at = self._play(self._agent, self._sampling_model, self.at, epsilons, draws, steps)
        self.taken += count

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """The position is all there is to a model's state."""


def _sampling_model(model: EnvironmentModel) -> SamplingModel:
    """Follow `MDPEnv`: entering a terminal state ends the episode, and adds its discounted value to the reward."""
    mdp, tables = model.mdp, model.mdp.tables
    pair = mdp.by_action(np.arange(len(mdp.action), dtype=np.int32), NO_ACTION).astype(np.int32)
    pair = np.where(pair == NO_ACTION, mdp.first_pair[:-1, None], pair).astype(np.int32)
    reward = tables.reward[owners(tables.first_outcome)] + (
        0 if tables.outcome_reward is None else tables.outcome_reward
    )
    done = np.zeros(len(reward), bool) if tables.done is None else tables.done
    reward += np.where(done, 0, mdp.gamma * mdp.terminal_values[tables.next_state])
    outcomes = tables.next_state, tables.probability, reward, done | mdp.terminal[tables.next_state]
    return SamplingModel(pair, mdp.reward, tables.first_outcome, *outcomes, np.cumsum(mdp.start), model.time_limit or 0)


def _viewed(arrays: Any) -> Any:
    """Return memory views of the arrays, which Python indexes twice as fast as NumPy arrays."""
    if isinstance(arrays, tuple):
        return type(arrays)(*map(_viewed, arrays))
    return arrays.data if isinstance(arrays, np.ndarray) else arrays


class GeneralLoop:
    """Each episode has a seed of its own, so the environment's state follows from that seed and the actions since."""

    def __init__(self, env: gym.Env, spaces: Spaces, agent: Agent, masks: bool, advice: Advice | None) -> None:
        self._advice = advice
        self.failed_at: int | None = None  # the steps that were complete when the environment raised an error
        self._masks = masks
        self._mask_method = mask_method(env)
        self.taken = 0
        self.at = Position()
        self._env, self._spaces, self._agent = env, spaces, agent
        self._allowed = np.zeros_like(agent.legal)  # by any mask so far
        self._seed = 0
        self._actions = list[int]()
        self._second_moves = False  # of a game's two players

    @property
    def ever_legal(self) -> Any:
        allowed = self._allowed[: self._spaces.n_states]
        return allowed | ~allowed.any(axis=1, keepdims=True)

    def grow_to(self, agent: Agent) -> None:
        """Go on with these tables, which have more states."""
        self._agent = agent
        self._allowed = np.pad(self._allowed, [(0, len(agent.legal) - len(self._allowed)), (0, 0)])

    def run(self, epsilons: Floats, draws: Floats, steps: Transitions) -> None:
        self.failed_at = None
        agent, advice = _viewed(self._agent), self._advice
        passing = agent._replace(gamma=-agent.gamma)  # the value of the other player's turn is a loss (negamax)
        steps = _viewed(steps)
        draws = _viewed(draws)
        for row, epsilon in enumerate(epsilons.tolist()):
            state, action, total, length = self.at
            if state == NONE:
                try:
                    state = self._reset(int(draws[row, kernels.START] * 2**31))
                except Exception:
                    self.failed_at = self.taken
                    raise
            if advice and advice.guide.weight:  # a next action that SARSA has chosen then serves only its target
                epsilon = advice.guide.epsilon(epsilon)
                action = kernels.choose(agent, state, epsilon, draws[row, ACT])
                action = action if draws[row, ACT] < epsilon else advice.choose(state, action)
            elif action == NONE:
                action = kernels.choose(agent, state, epsilon, draws[row, ACT])
            self.at = Position(state, action, total, length)
            if action == NONE:
                return
            self.taken, second_moved = self.taken + 1, self._second_moves
            try:
                outcome = self._take(action)
            except Exception:
                self.failed_at = self.taken - 1
                raise
            kernels.record(steps, row, self.at, *outcome)
            if second_moved:
                steps.reward[row] = -outcome[1]
            learner = agent if second_moved == self._second_moves else passing
            self.at = kernels.position_after(steps, row, kernels.learn(learner, steps, row, epsilon, draws))
            if advice:
                advice.guide.see(0, outcome[1], outcome[2] or outcome[3])

    def _reset(self, seed: int) -> int:
        self._seed = seed
        self._actions = []
        result = self._env.reset(seed=seed)
        if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)):
            raise ModelError("`reset` must return (observation, info). The old Gym API returned the observation alone.")
        return self._observe(*result)

    def _take(self, action: int) -> tuple[int, float, bool, bool]:
        result: Any = self._env.step(self._spaces.action(action))
        if len(result) != 5:
            raise ModelError(
                "`step` must return (observation, reward, terminated, truncated, info). The old Gym API returned four"
                " values, with `done` in place of the two flags."
            )
        observation, given, terminated, truncated, info = result
        if not isinstance(given, float | int) and np.size(given) != 1:
            raise ModelError(f"The reward must be one number, but it has the shape {np.shape(given)}.")
        reward = given.item() if isinstance(given, np.ndarray) else float(given)
        if not math.isfinite(reward):
            raise ModelError(f"The reward {reward} is NaN or infinite.")
        state = self._spaces.state(observation) if terminated else self._observe(observation, info)
        self._actions.append(action)
        return state, reward, bool(terminated), bool(truncated)

    def _observe(self, observation: Any, info: Mapping[str, Any]) -> int:
        state, self._second_moves = self._spaces.admit(observation), info.get(PLAYER) == 1
        if self._advice:
            self._advice.note(state, info)
        given = find_mask(observation, info, self._mask_method) if self._masks else None
        if given is not None:
            mask = np.asarray(self._spaces.flat_mask(given), bool)
            if mask.shape != (self._spaces.n_actions,) or not mask.any():
                raise ModelError(
                    f"The action_mask must have {self._spaces.n_actions} entries and allow an action, unless the"
                    f" episode has terminated. At the observation {observation!r} it is {given!r}. If it is not a"
                    " mask of the actions, pass masks=False."
                )
            self._agent.legal[state] = mask
            self._allowed[state] |= mask
        return state

    def state_dict(self) -> dict[str, Any]:
        episode = {"episode_seed": self._seed, "episode_actions": np.array(self._actions, int)}
        return {"allowed": self._allowed[: self._spaces.n_states]} | episode

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Bring the environment back to the position, by playing the episode in progress again."""
        self._allowed[: len(state["allowed"])] = state["allowed"]
        if self.at.state == NONE:
            return
        reached = self._reset(int(state["episode_seed"]))
        total = 0.0
        for action in state["episode_actions"].tolist():
            reached, reward, *ends = self._take(action)
            total += reward
            if any(ends):
                reached = NONE
                break
        if (reached, total) != (self.at.state, self.at.total):
            self.at = Position()
            message = "The environment did not repeat its episode from the same seed and actions. Starting a new one."
            warnings.warn(message, RuntimeWarning, stacklevel=4)
