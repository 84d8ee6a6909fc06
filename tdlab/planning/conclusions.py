"""What a planner's run makes of its answer, by the kind of problem: files, a picture, and entries of result.json."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tabular
from tabular.bellman_operators.linear import PolicySolver
from tabular.files import policy_table
from tabular.files.front_table import read_front
from tdlab.config.schema import FINAL_EPISODES, Config, EnvConfig
from tdlab.console.planning import front_rows, value_rows
from tdlab.errors import library_errors
from tdlab.learner import Policy
from tdlab.planning.exact_scores import exact_scores
from tdlab.planning.values import write_values
from tdlab.plots.beliefs import draw_beliefs
from tdlab.plots.front import draw_front
from tdlab.plots.heat_map import Board, Panel, draw_heat_map
from tdlab.runs.folder import FRONT, FRONT_PLOT, HEAT_MAP, MODEL, VALUES

_SCORING_SHARE = 0.2  # of agent.time_limit
_LEAST_SCORING_SECONDS = 0.5


class Conclusion(NamedTuple):
    policy: Policy
    result: dict[str, Any]  # beside what every planner has
    rows: list[tuple[str, ...]]  # of a table to print


def of_solution(
    solution: tabular.Solution, model: tabular.MDP, written: object, config: Config, folder: Path, title: str
) -> Conclusion:
    """Write an MDP's values and heat map. `written` is the model before its objectives were weighted."""
    mdp, (scores, optimum) = solution.mdp, exact_scores(solution, model, config)
    result = dict[str, Any](scores)
    write_values(folder, solution)
    grid = mdp.tables.grid
    if grid:
        draw_heat_map(
            folder / HEAT_MAP, title, Board(mdp, grid, optimum), [Panel("", solution.values, solution.policy)]
        )
    if config.env.log:
        mdp.save(folder / MODEL)
    if isinstance(written, tabular.MOMDP) and solution.policy_by_step is None and solution.gains is None:
        with suppress(tabular.UnboundedError):  # it may loop at a cost that has no weight
            result["objectives"] = dict(zip(written.objectives, written.value(solution.policy).tolist(), strict=True))
    rows = value_rows(mdp, solution.values, solution.policy, kind="value" if solution.gains is None else "bias")
    return Conclusion(tabular.Policy.of(solution), result, rows)


def of_game(solution: tabular.GameSolution, folder: Path) -> Conclusion:
    """values.csv has each position's value for the player who moves."""
    policy = solution.to_policy()
    policy_table.write_values(folder / VALUES, policy.states, policy.actions, policy.q.max(axis=1), policy.choices)
    return Conclusion(policy, {"note": "The start value is the first player's."}, [])


def of_beliefs(
    solution: tabular.BeliefSolution,
    horizon: int | None,
    config: Config,
    folder: Path,
    title: str,
    progress: Callable[[int, int], None],
) -> Conclusion:
    pomdp, (values, actions) = solution.pomdp, solution.policy.where_certain()
    policy_table.write_values(folder / VALUES, pomdp.states, pomdp.actions, values, actions)
    draw_beliefs(folder / HEAT_MAP, title, solution)
    episodes = max(config.eval.final_episodes or FINAL_EPISODES, 2)
    limit = config.agent.keys.get("time_limit")
    seconds = max(_SCORING_SHARE * limit, _LEAST_SCORING_SECONDS) if isinstance(limit, int | float) else None
    expected = tabular.expected_return(
        pomdp,
        solution.policy,
        horizon=horizon,
        episodes=episodes,
        seed=config.seed,
        time_limit=seconds,
        progress=progress,
    )
    result = {
        "lower_bound": solution.lower_bound,
        "upper_bound": solution.upper_bound,
        "vectors": solution.policy.n_vectors,
        "discounted_return": expected.value,
        "discounted_error": expected.standard_error,
        "discounted_episodes": expected.episodes,
    }
    return Conclusion(solution.policy, result, value_rows(pomdp.mdp, values, actions, "when sure of"))


class References:
    """The weights, reference point and reference front that a Pareto front is judged by, checked before planning."""

    def __init__(self, momdp: tabular.MOMDP, config: EnvConfig) -> None:
        point, self.front = config.reference_point, config.reference_front
        with library_errors("env.", ["weights", "reference_point", "reference_front"]):
            weights = [1] * len(momdp.objectives) if config.weights is None else config.weights
            self.weights = momdp.by_objective("weights", weights)
            self.point = None if point is None else momdp.by_objective("reference_point", point)
            if isinstance(self.front, str):
                self.front = read_front(self.front, momdp.objectives)
            tabular.front_quality([self.weights], self.weights, self.front)


def of_front(front: tabular.Front, references: References, folder: Path, title: str) -> Conclusion:
    momdp, points, policy = front.momdp, front.points, front.best_for(references.weights)
    front.to_csv(folder / FRONT)
    corner = points.min(axis=0) - 1 if references.point is None else references.point
    draw_front(folder / FRONT_PLOT, title, front, corner, references.front)
    mdp = momdp.weighted(references.weights)
    with suppress(tabular.UnboundedError):
        drawn = policy.randomized and tabular.policy_evaluation(mdp, policy.q.clip(0) * mdp.legal, tol=1e100)
        values = drawn.values if drawn else PolicySolver(mdp)(policy.choices)
        policy_table.write_values(folder / VALUES, mdp.states, mdp.actions, values, policy.choices)
    result = {
        "start_value": float(points[policy.point] @ references.weights),
        "objectives": dict(zip(momdp.objectives, points[policy.point].tolist(), strict=True)),
        "points": len(points),
        "reference_point": np.asarray(corner).tolist(),
        **tabular.front_quality(points, corner, references.front)._asdict(),
    }
    return Conclusion(policy, result, front_rows(front))
