"""Random small MDPs, and their optimal values by a linear program that shares no code with tabular."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

import tabular


class Model(NamedTuple):
    rows: list
    states: int
    gamma: float

    def mdp(self, **keywords):
        return tabular.MDP.from_transitions(self.rows, self.gamma, states=range(self.states), **keywords)

    def pairs(self):
        """By (state, action): the expected reward, and the chance of going on to each state."""
        found = {}
        for state, action, after, probability, reward, done in self.rows:
            pair = found.setdefault((state, action), [0, np.zeros(self.states)])
            pair[0] += probability * reward
            pair[1][after] += probability * (not done)
        return found

    def held_to(self, policy):
        return self._replace(rows=[row for row in self.rows if row[1] == policy[row[0]]])

    def optimum(self):
        """The least V with V ≥ TV, and V ≥ 0 wherever one can go on for nothing. None if that is not finite."""
        pairs = self.pairs()
        acting = {state for state, _ in pairs}
        free = set(range(self.states))
        for _ in range(self.states):
            free = {s for (s, _), (r, p) in pairs.items() if r == 0 and set(np.flatnonzero(p)) <= free} | (
                free - acting
            )
        program = linprog(
            np.ones(self.states),
            A_ub=[self.gamma * p - np.eye(self.states)[state] for (state, _), (_, p) in pairs.items()],
            b_ub=[-reward for reward, _ in pairs.values()],
            bounds=[(0 if state in free else None, None) for state in range(self.states)],
        )
        return program.x if program.status == 0 else None


@st.composite
def models(draw, gammas=(0, 0.5, 0.9, 0.99)):
    """Probabilities are in eighths and rewards are few, so that ties and loops that pay nothing are common."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    states, ending = draw(st.integers(1, 7)), draw(st.sampled_from([0, 0.1, 0.4]))
    rewards = draw(st.sampled_from([[-3, -1, 0, 0, 2], [-1, -2], [0, 0, 0, 1], [0, 0, -1], [-5, -4, 1], [0]]))
    rows = []
    for state in range(states):
        if state and rng.random() < ending:
            continue
        for action in rng.permutation(3)[: rng.integers(1, 4)].tolist():
            cuts = np.sort(rng.integers(0, 9, rng.integers(0, 3)))
            for eighths in np.diff([0, *cuts, 8]):
                after, done = int(rng.integers(states)), bool(rng.random() < ending)
                rows.append((state, action, after, eighths / 8, int(rng.choice(rewards)), done))
    return Model(rows, states, draw(st.sampled_from(gammas)))


PLANNERS = {
    "solve": tabular.solve,
    "value_iteration": tabular.value_iteration,
    "in_place": lambda mdp, **options: tabular.value_iteration(mdp, sweep="in_place", **options),
    "async_value_iteration": lambda mdp, **options: tabular.async_value_iteration(mdp, fraction=0.4, **options),
    "policy_iteration": tabular.policy_iteration,
    "modified_policy_iteration": lambda mdp, **options: tabular.modified_policy_iteration(mdp, sweeps=3, **options),
    "async_policy_iteration": lambda mdp, **options: tabular.async_policy_iteration(mdp, fraction=0.4, **options),
    "prioritized_sweeping": tabular.prioritized_sweeping,
    "rtdp": tabular.rtdp,
}
