"""Models with many steps, as dense arrays from which logs are drawn and policies are valued."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import distribution
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from benchmarks.untuned.tasks import TASKS
from tabular import MDP

Array = NDArray[Any]
EPSILONS = {"random": 1.0, "middling": 0.4, "near-expert": 0.1}
_DRAWS = 200  # of the noise, over which a policy's actions in a state are averaged


@dataclass(frozen=True)
class Sequential:
    """`moves` has the probability of each next state by state and action, and a last column for terminating.

    A log's episodes are cut at `length`. It has `noise` more features, which are drawn anew at each step.
    """

    moves: Array
    rewards: Array  # of the same shape
    start: Array
    features: Mapping[str, Array]  # of each state
    gamma: float
    length: int
    noise: int = 0
    has_probabilities: bool = False
    size: int = 1  # times the usual number of rows
    expert: Array | None = None  # in place of the optimal policy with ε = 0.1

    @classmethod
    def of(cls, mdp: MDP, observe: Callable[[Any], Any], **rest: Any) -> Self:
        moves, gains = np.zeros((2, mdp.n_states, mdp.n_actions, mdp.n_states + 1))
        for state, action in zip(*np.nonzero(mdp.legal), strict=True):
            for probability, following, reward, done in mdp.outcomes(mdp.states[state], mdp.actions[action]):
                place = state, action, -1 if done else mdp.state_index(following)
                moves[place], gains[place] = moves[place] + probability, gains[place] + probability * reward
        moves[~mdp.legal, -1] = 1
        seen = [observe(state) for state in mdp.states]
        table = np.array([np.hstack(list(each.values()) if isinstance(each, dict) else each) for each in seen])
        features = {f"x{at}": column for at, column in enumerate(table.T)}
        return cls(moves, gains / np.maximum(moves, 1e-300), np.asarray(mdp.start), features, **rest)

    def _values(self, policy: Array) -> Array:
        rewards = (policy * (self.moves * self.rewards).sum(axis=2)).sum(axis=1)
        moves = np.einsum("sa,sat->st", policy, self.moves[:, :, :-1])
        return np.linalg.solve(np.eye(len(moves)) - self.gamma * moves, rewards)

    def _q(self, policy: Array) -> Array:
        return np.asarray(
            (self.moves * self.rewards).sum(axis=2) + self.gamma * self.moves[:, :, :-1] @ self._values(policy)
        )

    def _greedy(self, q: Array) -> Array:
        return np.asarray(np.eye(q.shape[1])[q.argmax(axis=1)])

    @cached_property
    def _best(self) -> Array:
        policy = np.full(self.moves.shape[:2], 1 / self.moves.shape[1])
        for _ in range(30):
            policy = self._greedy(self._q(policy))
        return policy

    def behaviour(self, kind: str) -> Array:
        """The middling policy is greedy for the optimal Q-values plus noise of the size of their differences."""
        if kind == "near-expert" and self.expert is not None:
            return self.expert
        q = self._q(self._best)
        noise = np.random.default_rng(0).standard_normal(q.shape) * q.std(axis=1, keepdims=True) * (kind == "middling")
        return np.asarray((1 - EPSILONS[kind]) * self._greedy(q + 1.5 * noise) + EPSILONS[kind] / q.shape[1])

    @property
    def optimum(self) -> float:
        return float(self.start @ self._values(self._best))

    def logged_value(self, kind: str) -> float:
        return float(self.start @ self._values(self.behaviour(kind)))

    def value(self, act_batch: Callable[[Any], Any]) -> float:
        draws, (states, actions, _) = _DRAWS if self.noise else 1, self.moves.shape
        chosen = np.asarray(act_batch(self._seen(np.arange(states).repeat(draws), np.random.default_rng(0))))
        return float(self.start @ self._values(np.eye(actions)[chosen].reshape(states, draws, actions).mean(axis=1)))

    def _seen(self, states: Array, rng: np.random.Generator) -> dict[str, Array]:
        noise = {f"noise{at}": rng.standard_normal(len(states)).round(3) for at in range(self.noise)}
        return {name: column[states] for name, column in self.features.items()} | noise

    def log(self, kind: str, rows: int, rng: np.random.Generator) -> dict[str, Array]:
        """Of whole episodes, with no columns of next values."""
        policy, blocks, episodes, count = self.behaviour(kind), list[tuple[Array, ...]](), 0, 0
        bounds, side_by_side = self.moves.cumsum(axis=2), max(rows * self.size // self.length // 4, 1)
        while count < rows * self.size:
            episode, state = episodes + np.arange(side_by_side), rng.choice(len(self.start), side_by_side, p=self.start)
            for step in range(self.length):
                action = (policy[state].cumsum(axis=1)[:, :-1] < rng.random((len(state), 1))).sum(axis=1)
                following = (bounds[state, action, :-1] < rng.random((len(state), 1))).sum(axis=1)
                ends, reward = following == len(self.start), self.rewards[state, action, following]
                blocks.append((state, episode, np.full(len(state), step), action, reward, ends, policy[state, action]))
                episode, state, count = episode[~ends], following[~ends], count + len(state)
            episodes += side_by_side
        state, *columns = map(np.concatenate, zip(*blocks, strict=True))
        names = ["episode", "step", "action", "reward", "terminated", *["propensity"] * self.has_probabilities]
        return self._seen(state, rng) | dict(zip(names, columns, strict=False))


def operations(name: str, observe: Callable[[Any], Any] | None = None, **rest: Any) -> Sequential:
    model = next(task for task in TASKS if task.name == name).model
    assert model is not None
    return Sequential.of(model.mdp, observe or model.observe, **rest)


def subscribers() -> Sequential:
    """Visits fall unless an offer raises them, and a customer with few visits is likely to leave."""

    def outcomes(state: tuple[int, int], action: int) -> list[tuple[float, tuple[int, int], float, bool]]:
        (plan, visits), found = state, []
        for change in [(-1, -1), (-1, 0), (1, 2)][action]:
            after = min(max(visits + change, 0), 5)
            leaves, profit = [0.4, 0.2, 0.05, 0.02, 0.02, 0.02][after], 15.0 * plan - [0, 1, 12][action]
            found += [(0.5 * leaves, (plan, after), profit, True), (0.5 * (1 - leaves), (plan, after), profit, False)]
        return found

    states = [(plan, visits) for plan in (1, 2) for visits in range(6)]
    mdp = MDP.from_function(outcomes, states, range(3), start={each: 0.1 for each in states if each[1]})
    return Sequential.of(mdp, np.array, gamma=0.9, length=6, noise=3)


def sepsis() -> Sequential:
    """ICU-Sepsis (Choudhary et al., 2024), from the package icu-sepsis. Its expert is the clinicians' policy."""
    path = distribution("icu-sepsis").locate_file("icu_sepsis/envs/assets/dynamics.npz")
    with np.load(str(path)) as stored:
        living, moves, start, expert = 713, stored["tx_mat"], stored["d_0"], stored["expert_policy"]
    # Death is the state after the living ones. Survival, the next, pays 1 and is a state that ends at once.
    survival = np.eye(living + 2)[np.full((1, 25), -1)]
    moves = np.vstack([moves[:living][:, :, [*range(living), living + 1, living]], survival])
    rewards = np.zeros_like(moves)
    rewards[:, :, living] = 1
    names = {"state": np.array([f"s{each}" for each in range(living + 1)])}
    expert = np.vstack([expert[:living], np.full(25, 1 / 25)])
    return Sequential(moves, rewards, np.append(start[:living], 0), names, 0.99, 100, size=10, expert=expert)
