"""Choosing an action, the TD update, and the loop over a model. The general loop calls the same two functions.

They share this file because the loop is compiled with them: see `jit.subroutine`. Random numbers come in ready drawn,
the same count for every step, so that how a run is cut into calls changes nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tabular.jit import subroutine
from tabular.model.tables import Flags, Floats, Indices

FOLLOW, EXPLORE, Q_LEARNING, SARSA, EXPECTED_SARSA = range(5)  # the first two learn nothing
ACT, ACT_NEXT, COIN, MOVE, START = range(DRAWS := 5)  # what a step's random numbers are for
NONE = -1
_SHORT_LIST = 8  # of outcomes: going through all is quicker than stopping at the right one


class Agent(NamedTuple):
    rule: int
    gamma: float
    lr: float
    lr_decay: float
    q: Floats  # by table, state and action. There are two tables for double learning. FOLLOW keeps its chances here.
    visits: NDArray[np.int64]  # the same way
    legal: Flags  # by state and action


class World(NamedTuple):
    """A model as it is drawn from."""

    pair: Indices  # by state and action
    pair_reward: Floats
    first_outcome: Indices
    next_state: Indices  # by outcome, as are the next three
    probability: Floats
    reward: Floats
    done: Flags
    starts: Floats  # cumulative, by state
    time_limit: int  # 0 for none


class Steps(NamedTuple):
    """A row for each step."""

    state: NDArray[np.int64]
    action: NDArray[np.int64]
    reward: Floats
    after: NDArray[np.int64]
    terminated: Flags
    ended: Flags  # terminated or truncated
    total: Floats  # the episode's reward so far
    length: NDArray[np.int64]  # and its steps


class Position(NamedTuple):
    state: int = NONE  # between episodes
    action: int = NONE  # unless SARSA has chosen it already
    total: float = 0.0
    length: int = 0


@subroutine
def _greedy(agent: Agent, one: int, other: int, state: int, draw: float) -> int:
    """The legal action with the largest sum of those two tables. Ties break by `draw`."""
    best, ties, chosen = -np.inf, 0, NONE
    for action in range(agent.legal.shape[1]):  # without jumps, which a processor can't foresee here
        value = agent.q[one, state, action] + agent.q[other, state, action]
        value = value if agent.legal[state, action] else np.nan
        ties = 1 if value > best else ties + (value == best)
        chosen = action if value >= best else chosen
        best = value if value > best else best
    passed_over = min(int(draw * ties), ties - 1) if ties > 1 else 0
    while passed_over > 0:
        chosen -= 1
        if agent.legal[state, chosen] and agent.q[one, state, chosen] + agent.q[other, state, chosen] == best:
            passed_over -= 1
    return chosen


@subroutine
def _weight(agent: Agent, state: int, action: int) -> float:
    if not agent.legal[state, action]:
        return 0.0
    return float(agent.q[0, state, action]) if agent.rule == FOLLOW else 1.0


@subroutine
def _random(agent: Agent, state: int, draw: float) -> int:
    """A legal action: by its chance under FOLLOW, and otherwise uniformly. NONE if there is none."""
    left, chosen = 0.0, NONE
    for action in range(agent.legal.shape[1]):
        left += _weight(agent, state, action)
    left *= draw
    for action in range(agent.legal.shape[1]):
        weight = _weight(agent, state, action)
        if weight > 0 and left >= 0:
            left, chosen = left - weight, action
    return chosen


@subroutine
def choose(agent: Agent, state: int, epsilon: float, draw: float) -> int:
    """ε-greedy. Either side of ε, the draw is stretched to choose among the actions."""
    if draw < epsilon:
        return _random(agent, state, draw / epsilon)
    return _greedy(agent, 0, len(agent.q) - 1, state, (draw - epsilon) / (1 - epsilon))


@subroutine
def _largest(agent: Agent, state: int) -> float:
    largest = -np.inf
    for action in range(agent.legal.shape[1]):
        largest = max(largest, agent.q[0, state, action] if agent.legal[state, action] else -np.inf)
    return largest


@subroutine
def _mean(agent: Agent, table: int, state: int) -> float:
    total, count = 0.0, 0
    for action in range(agent.legal.shape[1]):
        if agent.legal[state, action]:
            total, count = total + agent.q[table, state, action], count + 1
    return total / count


@subroutine
def learn(agent: Agent, steps: Steps, row: int, epsilon: float, draws: Floats) -> int:
    """Q(s, a) += α (r + γ V(s′) − Q(s, a)), with α = lr / visits^lr_decay. Returns the next action, if it chose one.

    V(s′) is Q of the best action, of the next one taken (SARSA), or its mean under ε-greedy (expected SARSA). With two
    tables a coin says which one learns. That one picks the best action, and the other values it (van Hasselt, 2010).
    """
    if agent.rule < Q_LEARNING:
        return NONE
    own = int(draws[row, COIN] * len(agent.q))
    other, after, upcoming, later = len(agent.q) - 1 - own, steps.after[row], NONE, 0.0
    if not steps.terminated[row]:
        if agent.rule == SARSA:
            upcoming = choose(agent, after, epsilon, draws[row, ACT_NEXT])
            later = agent.q[other, after, upcoming]
        elif own == other:
            later = _largest(agent, after)
        else:
            later = agent.q[other, after, _greedy(agent, own, own, after, draws[row, ACT_NEXT])]
        if agent.rule == EXPECTED_SARSA:
            later += epsilon * (_mean(agent, other, after) - later)
    entry = own, steps.state[row], steps.action[row]
    agent.visits[entry] += 1
    alpha = agent.lr * float(agent.visits[entry]) ** -agent.lr_decay if agent.lr_decay else agent.lr
    agent.q[entry] += alpha * (steps.reward[row] + agent.gamma * later - agent.q[entry])
    return upcoming


@subroutine
def record(steps: Steps, row: int, at: Position, after: int, reward: float, terminated: bool, truncated: bool) -> None:
    steps.state[row], steps.action[row], steps.reward[row], steps.after[row] = at.state, at.action, reward, after
    steps.terminated[row], steps.ended[row] = terminated, terminated or truncated
    steps.total[row], steps.length[row] = at.total + reward, at.length + 1


@subroutine
def position_after(steps: Steps, row: int, upcoming: int) -> Position:
    if steps.ended[row]:
        return Position(NONE, NONE, 0.0, 0)
    return Position(int(steps.after[row]), upcoming, float(steps.total[row]), int(steps.length[row]))


@subroutine
def _first_state(world: World, draw: float) -> int:
    low, high, level = 0, len(world.starts) - 1, (1 - draw) * world.starts[-1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if world.starts[middle] < level else (low, middle)
    return low


@subroutine
def _move(world: World, state: int, action: int, draw: float) -> tuple[int, float, bool]:
    pair = world.pair[state, action]
    outcome, last = int(world.first_outcome[pair]), int(world.first_outcome[pair + 1]) - 1
    if outcome > last:  # the episode began in a terminal state
        return state, float(world.pair_reward[pair]), True
    if last - outcome < _SHORT_LIST:
        for passed in range(outcome, last):  # again without jumps
            draw -= world.probability[passed]
            outcome += draw >= 0
    else:
        while outcome < last and (draw := draw - world.probability[outcome]) >= 0:
            outcome += 1
    return int(world.next_state[outcome]), float(world.reward[outcome]), bool(world.done[outcome])


def play(
    agent: Agent, world: World, at: Position, epsilons: Floats, draws: Floats, steps: Steps
) -> tuple[int, Position]:
    """A step for each ε. Returns how many it took, which is fewer only if it had no action, and where it stopped."""
    for row in range(len(epsilons)):
        state = _first_state(world, draws[row, START]) if at.state == NONE else at.state
        action = choose(agent, state, epsilons[row], draws[row, ACT]) if at.action == NONE else at.action
        at = Position(state, action, at.total, at.length)
        if action == NONE:
            return row, at
        after, reward, terminated = _move(world, state, action, draws[row, MOVE])
        record(steps, row, at, after, reward, terminated, at.length + 1 == world.time_limit)
        at = position_after(steps, row, learn(agent, steps, row, epsilons[row], draws))
    return len(epsilons), at
