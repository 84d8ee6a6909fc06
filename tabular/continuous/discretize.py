"""A finite model of a continuous problem, sampled from its simulator."""

import numpy as np

from tabular.arrays.tables import Tables, offsets
from tabular.continuous.simulator import Simulator, require_simulator
from tabular.errors import number_between, whole_number
from tabular.memory import require_memory
from tabular.model.mdp import DEFAULT_GAMMA, MDP
from tabular.spaces import GridLike, Spaces

MAX_SAMPLES = 1_000_000
_ROWS_AT_ONCE = 50_000


def discretize(
    simulator: Simulator, grid: GridLike, gamma: float = DEFAULT_GAMMA, *, samples: int = 20, seed: int = 0
) -> MDP:
    """Build a finite MDP from a continuous simulator, with one state for each cell of `grid`.

    Every action is simulated from the same `samples` points, drawn uniformly from the cell. A planner's error bound
    holds for this model only. To see how well the model matches the continuous problem, evaluate the policy there.
    """
    require_simulator(simulator)
    spaces = Spaces.of(simulator, grid)
    gamma = number_between("gamma", gamma, 0, 1)
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**128))
    states, actions = spaces.n_states, spaces.n_actions
    likely = states * actions * min(samples, 2 ** len(spaces.axes))
    require_memory(
        likely, 40 * likely + 100 * actions * samples, f"A model of {states:,} cells and {actions:,} actions"
    )
    sizes = np.array([axis.size for axis in spaces.axes])
    parts = []
    for cells in np.array_split(np.arange(states), min(states, -(-states * actions * samples // _ROWS_AT_ONCE))):
        corners = np.column_stack(np.unravel_index(cells, tuple(sizes)))[:, None]
        points = (
            spaces.low + (corners + rng.random((len(cells), samples, len(sizes)))) * (spaces.high - spaces.low) / sizes
        )
        taken = np.tile(np.arange(actions).repeat(samples), len(cells))
        moves = simulator.step(points.repeat(actions, axis=0).reshape(len(taken), -1), spaces.action_array[taken], rng)
        pair = np.arange(len(taken)) // samples
        key, count = np.unique((pair * states + spaces.cells(moves.next_state)) * 2 + moves.end, return_counts=True)
        outcomes = np.bincount(key // (2 * states)), (key // 2 % states).astype(np.int32), count / samples, key % 2 > 0
        parts.append((moves.reward.reshape(-1, samples).mean(axis=1), *outcomes))
    reward, lengths, next_state, probability, done = map(np.concatenate, zip(*parts, strict=True))
    pairs = offsets(np.full(states, actions)), np.tile(np.arange(actions, dtype=np.int32), states), reward
    tables = Tables(
        spaces.state_names, spaces.action_names, *pairs, offsets(lengths), next_state, probability, spaces=spaces
    )
    tables.done = done if done.any() else None
    if simulator.starts is not None:
        tables.start = np.bincount(spaces.cells(simulator.starts), minlength=states) / len(simulator.starts)
    return MDP(tables, gamma)
