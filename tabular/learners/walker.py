"""What every tabular learner has: a table, and a walk through the environment that goes by it."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np

from tabular.environment import MDPEnv
from tabular.errors import ModelError, between, one_of, true_or_false, whole
from tabular.files.policy_table import write_values
from tabular.known import layers, stand_in
from tabular.learners.episodes import Episodes
from tabular.learners.kernels import DRAWS, Agent, Position, Steps
from tabular.learners.loops import CompiledLoop, GeneralLoop, empty_steps
from tabular.model.names import Names
from tabular.model.tables import Floats, require_room
from tabular.policy import Policy, arrays_of_table
from tabular.spaces import GridLike, Spaces

STATE_FORMAT = 1
MOST_STEPS_AT_ONCE = 8_192  # their arrays stay in the cache

FALLING = {"start": 1.0, "end": 0.1, "fraction": 0.5}

EpsilonLike = float | Mapping[str, float]
Files = dict[str, Callable[[Path], None]]


class Epsilon:
    """The chance of a random action: a constant, or from `start` to `end` over the first `fraction` of the steps."""

    def __init__(self, given: EpsilonLike, steps: int) -> None:
        if not isinstance(given, Mapping):
            given = dict.fromkeys(("start", "end"), between("epsilon", given, 0, 1))
        values = {"start": 1.0, "end": 0.0, "fraction": 1.0}
        for key, value in given.items():
            values[one_of("a key of epsilon", key, values)] = between(f"epsilon.{key}", value, 0, 1)
        self._start, self._end, self._steps = values["start"], values["end"], values["fraction"] * steps

    def __call__(self, first: int, count: int) -> Floats:
        """For that many steps, after the `first` that were taken."""
        if first >= self._steps or self._start == self._end:
            return np.full(count, self._end)
        step = np.arange(first, first + count)
        return np.where(step < self._steps, self._start + (self._end - self._start) * step / self._steps, self._end)

    def __str__(self) -> str:
        if self._start == self._end or not self._steps:
            return "random actions" if self._end == 1 else f"epsilon {self._end:g}"
        return f"epsilon from {self._start:g} to {self._end:g} over {self._steps:,.0f} steps"


class Update(NamedTuple):
    rule: int
    gamma: float = 1.0
    lr: float = 0.0
    lr_decay: float = 0.0
    tables: int = 1

    def checked(self) -> "Update":
        names = "gamma", "lr", "lr_decay"
        return self._replace(**{name: between(name, getattr(self, name), 0, 1) for name in names})  # type: ignore[arg-type]

    def step_size(self) -> str:
        return f"{self.lr:g}" + f" / visits^{self.lr_decay:g}" * (self.lr_decay > 0)


class Walker:
    def __init__(
        self,
        env: gym.Env,
        update: Update,
        *,
        steps: int,
        epsilon: EpsilonLike,
        seed: int,
        grid: GridLike,
        compiled: bool,
    ) -> None:
        self.epsilon = Epsilon(epsilon, whole("steps", steps, 1))
        self.spaces = spaces = Spaces.of(env, grid)
        self._rng = np.random.Generator(np.random.SFC64(whole("seed", seed, 0, 2**128)))  # NumPy's fastest
        self.states: Names = spaces.state_names
        self.actions: Names = spaces.action_names
        self._named = isinstance(inner := env.unwrapped, MDPEnv) and all(
            (layer.observation_space, layer.action_space) == (inner.observation_space, inner.action_space)
            for layer in layers(env)
        )
        if self._named:
            self.states, self.actions = cast(MDPEnv, inner).mdp.states, cast(MDPEnv, inner).mdp.actions
        shape = update.tables, spaces.n_states, spaces.n_actions
        require_room(0, 40 * int(np.prod(shape)), f"A table of {shape[1]:,} states by {shape[2]:,} actions")
        arrays = np.zeros(shape), np.zeros(shape, np.int64), np.ones(shape[1:], bool)
        self.agent = Agent(update.rule, update.gamma, update.lr, update.lr_decay, *arrays)
        known, self._why = None, "general, as asked"
        if true_or_false("compiled", compiled):
            try:
                known, self._why = stand_in(env), "compiled, on the environment's model"
            except ModelError as error:
                self._why = f"general. {error}"
        self.loop = CompiledLoop(known, self.agent, steps) if known else GeneralLoop(env, spaces, self.agent)
        self.mdp = known.mdp if known else None

    def walk(self, count: int, then: Callable[[Steps], None] | None = None) -> Episodes:
        """Take that many steps, and hand them to `then` in batches."""
        loop, episodes = self.loop, []
        stop = loop.taken + whole("steps", count, 0)
        while (first := loop.taken) < stop:
            steps = empty_steps(size := min(stop - first, MOST_STEPS_AT_ONCE))
            loop.run(self.epsilon(first, size), self._rng.random((size, DRAWS)), steps)
            if loop.taken < first + size:
                raise ModelError(f"The policy has no legal action for the state {self.states[loop.at.state]!r}.")
            if then:
                then(steps)
            last = np.flatnonzero(steps.ended)
            episodes.append((last + first + 1, steps.total[last], steps.length[last]))
        return Episodes(episodes)

    def stored_q(self, path: str | os.PathLike[str], otherwise: float) -> Floats:
        """Of a saved policy with the same states and actions, and `otherwise` where it has an action as illegal."""
        policy = Policy.load(path)
        for own, stored in (self.states, policy.states), (self.actions, policy.actions):
            if len(own) != len(stored) or any(str(own[end]) != str(stored[end]) for end in (0, -1)):
                raise ModelError(f"{path} is a table of other states or actions than this one.")
        return np.where(np.isfinite(q := policy.q), q, otherwise)

    def greedy(self, q: Floats) -> Any:
        return np.where(self.loop.ever_legal, q, -np.inf).argmax(axis=1)

    def policy(self, q: Floats, actions: Any) -> Policy:
        arrays = arrays_of_table(q, self.loop.ever_legal, actions)
        return Policy(self.states, self.actions, arrays, None if self._named else self.spaces)

    def values_file(self, values: Floats, actions: Any) -> Files:
        return {"values.csv": lambda path: write_values(path, self.states, self.actions, values, actions)}

    def describe(self) -> dict[str, str]:
        return {"table": f"{self.spaces.n_states:,} states, {self.spaces.n_actions:,} actions", "loop": self._why}

    def state_dict(self) -> dict[str, Any]:
        return {
            "format": STATE_FORMAT,
            "steps": self.loop.taken,
            "rng": self._rng.bit_generator.state,
            "position": list(self.loop.at),
            "compiled": isinstance(self.loop, CompiledLoop),
            "loop": self.loop.state_dict(),
            **{name: getattr(self.agent, name) for name in ("q", "visits", "legal")},
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        check_format(state)
        if (state["q"].shape, state["compiled"]) != (self.agent.q.shape, isinstance(self.loop, CompiledLoop)):
            raise ModelError("This state is of a learner with another table or loop. Build one with its settings.")
        self.loop.taken, self.loop.at = int(state["steps"]), Position(*state["position"])
        self._rng.bit_generator.state = state["rng"]
        self.loop.load_state_dict(state["loop"])
        for name in "q", "visits", "legal":
            getattr(self.agent, name)[:] = state[name]


class TableLearner:
    """What the learners of optimal Q-values share."""

    _walker: Walker

    @property
    def steps(self) -> int:
        """Environment steps taken so far."""
        return self._walker.loop.taken

    @property
    def q(self) -> Floats:
        """A copy of the table, by state and action. Of two, their mean."""
        return np.asarray(self._walker.agent.q.mean(axis=0))

    def metrics(self) -> dict[str, float]:
        tried = self._walker.agent.visits.any(axis=0)
        mean = {"q_mean": float(self._walker.agent.q[:, tried].mean())} if tried.any() else {}
        return {"epsilon": float(self._walker.epsilon(self.steps, 1)[0]), "pairs_tried": int(tried.sum())} | mean

    def policy(self) -> Policy:
        """The greedy policy of this moment. Further training leaves it as it is."""
        return self._walker.policy(q := self.q, self._walker.greedy(q))

    def files(self) -> Files:
        """What is worth keeping beside the policy: by a file's name, the function that writes it."""
        actions = self._walker.greedy(q := self.q)
        return self._walker.values_file(q[np.arange(len(q)), actions], actions)

    def describe(self) -> dict[str, str]:
        return self._walker.describe() | {"exploration": str(self._walker.epsilon)}

    def state_dict(self) -> dict[str, Any]:
        """All that the run's future depends on, as nested plain values and NumPy arrays. Large arrays are views."""
        return self._walker.state_dict()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._walker.load_state_dict(state)


def check_format(state: Mapping[str, Any]) -> None:
    if state.get("format") != STATE_FORMAT:
        raise ModelError(f"This state has format {state.get('format')!r}; this release reads {STATE_FORMAT}.")
