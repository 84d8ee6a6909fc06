"""The agent–environment interaction that every tabular learner runs: its tables, its loop and its random numbers."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np

from tabular.arrays.names import Names
from tabular.arrays.tables import Floats
from tabular.arrays.validation import first_true
from tabular.criterion import HOW_TO_CONTINUE
from tabular.environment import MDPEnv
from tabular.environment_model import model_for_sampling
from tabular.errors import ModelError, number_between, true_or_false, whole_number
from tabular.files.policy_table import write_values
from tabular.learners.episodes import Episodes
from tabular.learners.epsilon import EpsilonLike, EpsilonSchedule
from tabular.learners.growing import GrowingTables
from tabular.learners.guidance import Advice, Guide
from tabular.learners.kernels import DRAWS, Q_LEARNING, Agent, Position, Transitions
from tabular.learners.loops import CompiledLoop, GeneralLoop, empty_transitions
from tabular.masks import mask_method
from tabular.memory import require_memory
from tabular.model.wrappers import layers
from tabular.players import is_game
from tabular.policy import Policy, arrays_of_table
from tabular.seen import SeenSpaces
from tabular.spaces import GridLike, Spaces

STATE_FORMAT = 1
MAX_STEPS_AT_ONCE = 8_192  # their arrays stay in the cache
FINAL_FLOOR = 1e-4  # under a differential learner's step size, at the end of its run

Files = dict[str, Callable[[Path], None]]


class Update(NamedTuple):
    rule: int
    gamma: float = 1.0
    lr: float = 0.0
    lr_decay: float = 0.0
    tables: int = 1
    differential: bool = False
    gain_lr: float = 0.0

    def checked(self) -> "Update":
        names = "gamma", "lr", "lr_decay", "gain_lr"
        return self._replace(**{name: number_between(name, getattr(self, name), 0, 1) for name in names})  # type: ignore[arg-type]

    def step_size(self) -> str:
        if self.lr_decay and self.differential:
            return f"{self.lr:g} × the larger of 1 / visits^{self.lr_decay:g} and a floor that falls to {FINAL_FLOOR:g}"
        if self.lr_decay:
            return f"{self.lr:g} / visits^{self.lr_decay:g}"
        return f"{self.lr:g}"


class Interaction:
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
        masks: bool,
        guide: Guide | None = None,
    ) -> None:
        self.epsilon = EpsilonSchedule(epsilon, whole_number("steps", steps, 1))
        self._is_game = is_game(env)
        if self._is_game and (update.rule < Q_LEARNING or update.differential or guide):
            raise ModelError("A game is learned by TDControl's self-play, with a discount and without a guide.")
        self.spaces = spaces = (SeenSpaces if self._is_game and _suits_a_list(env, grid) else Spaces).of(env, grid)
        self._rng = np.random.Generator(np.random.SFC64(whole_number("seed", seed, 0, 2**128)))  # NumPy's fastest
        self.states: Names = spaces.state_names
        self.actions: Names = spaces.action_names
        inner = env.unwrapped
        self._named = isinstance(inner, MDPEnv) and all(
            (layer.observation_space, layer.action_space) == (inner.observation_space, inner.action_space)
            for layer in layers(env)
        )
        if self._named:
            self.states = cast(MDPEnv, inner).mdp.states
            self.actions = cast(MDPEnv, inner).mdp.actions
        shape = update.tables, spaces.n_states, spaces.n_actions
        require_memory(0, 40 * int(np.prod(shape)), f"A table of {shape[1]:,} states by {shape[2]:,} actions")
        q, visits, legal = np.zeros(shape), np.zeros(shape, np.int64), np.ones(shape[1:], bool)
        average = update.differential, update.gain_lr, FINAL_FLOOR ** (1 / float(steps)), np.array([0.0, 1.0])
        self._agent = Agent(update.rule, update.gamma, update.lr, update.lr_decay, q, visits, legal, *average)
        self._growing: GrowingTables | None = None
        known, self._loop_description = None, "general, as asked"
        self._advice = None if guide is None else Advice(guide, self.agent)
        if true_or_false("compiled", compiled) and self._advice:
            self._loop_description = "general, since a guide is asked at every step"
        elif self._is_game:
            self._loop_description = "general, in self-play"
        elif compiled:
            try:
                known = model_for_sampling(env)
                self._loop_description = "compiled, on the environment's model"
            except ModelError as error:
                self._loop_description = f"general. {error}"
        self._masked = true_or_false("masks", masks) and (spaces.masked or mask_method(env) is not None)
        if known and not masks:
            known = known._replace(legal=np.ones_like(known.legal))
        self.loop = (
            CompiledLoop(known, self.agent, steps)
            if known
            else GeneralLoop(env, spaces, self.agent, masks, self._advice)
        )
        self.mdp = known.mdp if known else None
        if isinstance(spaces, SeenSpaces) and isinstance(self.loop, GeneralLoop):
            self._growing = GrowingTables(self._agent, spaces, self.loop)

    @property
    def agent(self) -> Agent:
        return self._growing.in_use() if self._growing else self._agent

    def _make_room(self, steps: int) -> None:
        """A step may see a new state after a reset, and another after its action."""
        if self._growing:
            self._growing.make_room(2 * steps)

    def run(self, count: int, on_batch: Callable[[Transitions], None] | None = None) -> Episodes:
        """Take `count` steps, and pass their transitions to `on_batch` in batches."""
        loop = self.loop
        self._ended = episodes = list[tuple[Any, ...]]()
        stop = loop.taken + whole_number("steps", count, 0)
        while loop.taken < stop:
            first = loop.taken
            size = min(stop - first, MAX_STEPS_AT_ONCE)
            steps = empty_transitions(size)
            self._make_room(size)
            self._batch = first, steps, self._rng.bit_generator.state, on_batch
            loop.run(self.epsilon(first, size), self._rng.random((size, DRAWS)), steps)
            if loop.taken < first + size:
                raise ModelError(f"The policy has no legal action for the state {self.states[loop.at.state]!r}.")
            if self.agent.differential:
                self._require_continuing(first, steps)
            episodes.append(_hand_over(first, steps, on_batch))
        return Episodes(episodes)

    def _require_continuing(self, first: int, steps: Transitions) -> None:
        row = first_true(steps.terminated)
        if row is not None:
            raise ModelError(
                f"criterion=average needs a task that never ends, but step {first + row + 1:,} terminated the episode,"
                f" from the state {self.states[int(steps.state[row])]!r}. {HOW_TO_CONTINUE} If that was only a time"
                " limit, report it as truncated."
            )

    def salvage(self) -> Episodes | None:
        """Finish the batch in which the environment failed, as if it had ended before that step."""
        loop = self.loop
        if not isinstance(loop, GeneralLoop) or loop.failed_at is None:
            return None
        first, steps, self._rng.bit_generator.state, on_batch = self._batch
        loop.taken, loop.failed_at = loop.failed_at, None
        self._rng.random((loop.taken - first, DRAWS))
        complete = Transitions._make(column[: loop.taken - first] for column in steps)
        return Episodes([*self._ended, _hand_over(first, complete, on_batch)])

    def stored_q(self, path: str | os.PathLike[str], otherwise: float) -> Floats:
        """Read the Q-values of a saved policy of this table's shape, with `otherwise` for its illegal actions."""
        policy = Policy.load(path)
        if isinstance(self.spaces, SeenSpaces) and isinstance(policy._spaces, SeenSpaces) and not self.loop.taken:
            self.spaces.take_rows(policy._spaces.rows)
        for own, stored in (self.states, policy.states), (self.actions, policy.actions):
            if len(own) != len(stored) or any(str(own[end]) != str(stored[end]) for end in (0, -1)):
                raise ModelError(f"{path} is a table of other states or actions than this one.")
        q = policy.q
        return np.where(np.isfinite(q), q, otherwise)

    def greedy(self, q: Floats) -> Any:
        best = np.where(self.loop.ever_legal, q, -np.inf).argmax(axis=1)
        return self._advice.preferred(q, best) if self._advice else best

    def policy(self, q: Floats, actions: Any) -> Policy:
        arrays = arrays_of_table(q, self.loop.ever_legal, actions)
        spaces = None if self._named else self.spaces.frozen()
        return Policy(spaces.state_names if spaces else self.states, self.actions, arrays, spaces, masked=self._masked)

    def values_file(self, values: Floats, actions: Any) -> Files:
        return {"values.csv": lambda path: write_values(path, self.states, self.actions, values, actions)}

    def describe(self) -> dict[str, str]:
        states = "a row for each position that is seen" if self._growing else f"{self.spaces.n_states:,} states"
        return {"table": f"{states}, {self.spaces.n_actions:,} actions", "loop": self._loop_description}

    def state_dict(self) -> dict[str, Any]:
        return {
            "format": STATE_FORMAT,
            "steps": self.loop.taken,
            "rng": self._rng.bit_generator.state,
            "position": list(self.loop.at),
            "compiled": isinstance(self.loop, CompiledLoop),
            "loop": self.loop.state_dict(),
            **{name: getattr(self.agent, name) for name in ("q", "visits", "legal")},
            **({"running": self.agent.running} if self.agent.differential else {}),
            **({"seen": self.spaces.rows} if isinstance(self.spaces, SeenSpaces) else {}),
            **({"advice": self._advice.state_dict()} if self._advice else {}),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        check_format(state)
        if isinstance(self.spaces, SeenSpaces) and "seen" in state:
            self.spaces.take_rows(state["seen"])
            self._make_room(len(state["loop"]["episode_actions"]) + 1)
        if (state["q"].shape, state["compiled"]) != (self.agent.q.shape, isinstance(self.loop, CompiledLoop)):
            raise ModelError("This state is of a learner with another table or loop. Build one with its settings.")
        if ("running" in state) != self.agent.differential:
            raise ModelError("This state is of a learner with another criterion. Build one with its settings.")
        self.loop.taken = int(state["steps"])
        self.loop.at = Position(*state["position"])
        self._rng.bit_generator.state = state["rng"]
        self.loop.load_state_dict(state["loop"])
        for name in "q", "visits", "legal":
            getattr(self.agent, name)[:] = state[name]
        if self.agent.differential:
            self.agent.running[:] = state["running"]
        if self._advice:
            self._advice.load_state_dict(state["advice"])


def _suits_a_list(env: gym.Env, grid: GridLike) -> bool:
    """Return whether a game's observations are to be numbered as they are seen, and not by their space or a grid."""
    bins = grid.get("bins") if isinstance(grid, Mapping) else getattr(grid, "bins", None)
    return bins is None and not isinstance(env.observation_space, gym.spaces.Discrete)


def _hand_over(first: int, steps: Transitions, on_batch: Callable[[Transitions], None] | None) -> tuple[Any, ...]:
    """Pass on the transitions after step `first`, and return the columns of the episodes that ended in them."""
    if on_batch and len(steps.ended):
        on_batch(steps)
    last = np.flatnonzero(steps.ended)
    return last + first + 1, steps.total[last], steps.length[last]


def check_format(state: Mapping[str, Any]) -> None:
    if state.get("format") != STATE_FORMAT:
        raise ModelError(f"This state has format {state.get('format')!r}; this release reads {STATE_FORMAT}.")
