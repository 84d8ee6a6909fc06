"""Which agents and settings are worth trying on a problem, and what each is as keys of the command."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from tdlab.auto.grids import Points, Ranges, around, finer
from tdlab.auto.problem import Problem
from tdlab.config.schema import Config

GUIDED = "guided"
_LEAN, _CALM, _SOFT, _ENDS = "few updates", "little exploration", "Munchausen", "ends at the time limit"
_LONG, _WIDE, _FACTORED = "long targets", "wide layers", "factored actions"
_UNCUT, _SHORT = "uncut targets", "short targets"
_CHANGES: dict[str, dict[str, Any]] = {
    GUIDED: {},
    _LEAN: {"agent.n_step": 3, "agent.target.tau": 0.1},
    _CALM: {"agent.exploration_repeat": 1, "agent.epsilon.end": 0.04, "agent.epsilon.fraction": 0.2},
    _UNCUT: {
        **{"agent.cut_traces": False, "agent.n_step": 10, "agent.target.tau": 0.1, "agent.lr": 0.002},
        **{"agent.epsilon.end": 0.03, "agent.epsilon.fraction": 0.05, "agent.batch_size": 128, "agent.updates": 4},
    },
    _LONG: {"agent.n_step": 10},
    _SHORT: {"agent.n_step": 2},
    _SOFT: {"agent.rule": "munchausen", "agent.n_step": 1, "agent.target.tau": 0.1},
    _ENDS: {"agent.time_limit_ends": True},
    _WIDE: {},
    _FACTORED: {"agent.factored": True},
}
_WIDE_LAYERS = {"dqn": [128, 128], "decqn": [128, 128], "deepsets": [64, 64], "her": [256, 64]}
_WIDE_IN_GAMES = [256, 128]
_GAMMAS = 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.997
_NEAR, _USUAL = 0.95, 0.99
_MOST_FLAT_ACTIONS, _MOST_TRIED_FLAT, _LEAST_FACTORED = 100_000, 1_000, 20
_MOST_POINTS, _MOST_TABLE_ENTRIES = 81, 10**6
_MOST_REPLAY, _MOST_REPLAYED_NUMBERS, _USUAL_REPLAY = 500_000, 25_000_000, 100_000
_SLOW_STEP_SECONDS, _STEP_SECONDS_AN_UPDATE, _COPIES = 1e-3, 4e-5, 16
_BATCH, _BATCH_OF_MANY_ROWS, _MANY_ROWS = 128, 32, 25
_SHORT_GAME, _SHORT_EPISODE, _LONG_EPISODE = 6, 25, 100  # the first in moves of one player


class Candidate(NamedTuple):
    agent: str
    changes: tuple[str, ...] = ()  # in the order of _CHANGES
    gamma: float | None = None  # None is the user's
    grid: Points | int | None = None  # likewise

    def __str__(self) -> str:
        words = [self.agent, *self.changes, *[f"gamma {self.gamma}"] * (self.gamma not in (None, _USUAL))]
        if isinstance(self.grid, tuple):
            first, *others = self.grid
            words.append(f"{len(first)} points from {first[0]:g} to {first[-1]:g}" + " and so on" * bool(others))
        return ", ".join(words + [f"{self.grid} points"] * isinstance(self.grid, int))

    def toggled(self, *changes: str) -> "Candidate":
        wanted = set(self.changes) ^ set(changes)
        return self._replace(changes=tuple(each for each in _CHANGES if each in wanted))


class Portfolio:
    """What the user has set, such as `gamma` or `env.grid.actions`, is never varied."""

    def __init__(self, problem: Problem, config: Config) -> None:
        self._problem, self._config = problem, config
        self._can_guide = config.guide is not None or config.baseline is not None
        self._is_discounted = config.criterion != "average"
        self._gamma = _USUAL if config.gamma is None and self._is_discounted else None

    def opening(self) -> list[Candidate]:
        """Those that differ in kind, the likeliest first."""
        problem, guided = self._problem, [GUIDED] * self._can_guide
        if self._config.env.self_play:
            return self._for_a_game()
        heads = [self._plain(name) for name in self._heads()]
        lean = [self._lean(head) for head in heads]
        unguided = lean[0].toggled(*[_SOFT] * (lean[0].agent == "dqn"))
        first = [lean[0].toggled(*guided), unguided, heads[0].toggled(*guided)]
        if not guided:
            first = first[::-1] if heads[0].agent == "dqn" else first
        first[2:2] = [each.toggled(*guided) for each in lean[1:]]
        if self._is_motor_control():
            steady = self._plain("decqn", points=5).toggled(_UNCUT)
            quick = self._plain("decqn", points=3).toggled(_UNCUT, _SHORT)
            place = len(first) if guided else 0
            first[place:place] = steady, quick
        if problem.has_goals and problem.features is not None and self._is_discounted:
            her = self._plain("her").toggled(
                *[_FACTORED] * (self._flat_actions() > _MOST_TRIED_FLAT / 10 and problem.entries > 1)
            )
            first[:0] = her, her.toggled(_WIDE)
        if problem.history_helps:
            first.append(self._plain("drqn").toggled(*guided))
        if "dqn" in self._heads() and problem.is_silent and not problem.has_images:
            first.insert(len(first) if guided else 1, self._plain("bootstrapped"))  # a guide shows the way too
        if (
            self._is_one_copy()
            and problem.table_size
            and problem.table_size * self._flat_actions() <= _MOST_TABLE_ENTRIES
        ):
            first.append(self._plain("q_learning").toggled(*guided))
        return list(dict.fromkeys(first))

    def _is_motor_control(self) -> bool:
        """Several forces at once. Some entry is so often random that a target which is cut there stays short."""
        problem = self._problem
        is_plain = problem.features is not None and not problem.has_images and self._is_discounted
        return is_plain and problem.entries > 1 and bool(problem.bounds and isinstance(problem.bounds[0][0], float))

    def _is_one_copy(self) -> bool:
        return (self._config.env.num_envs or 1) == 1 and not self._config.env.has_workers

    def _for_a_game(self) -> list[Candidate]:
        """The defaults of self-play are lean already. A table suits a game of any space, if it has few positions."""
        plain = self._plain("dqn")
        table = [self._plain("q_learning")] * (self._is_one_copy() and self._problem.episode_length <= _SHORT_GAME)
        return [plain, plain.toggled(_SOFT), *table, plain.toggled(_WIDE), plain.toggled(_SOFT, _WIDE)]

    def neighbours(self, leader: Candidate, used: Ranges | None, length: float) -> Iterator[Candidate]:
        """Those that differ from it in one thing, the likeliest first, given its actions and episodes' length."""
        problem, is_tuned = self._problem, leader.agent in ("dqn", "decqn", "deepsets")
        if self._config.env.self_play:
            return
        if isinstance(leader.grid, tuple) and problem.bounds and used:
            most = _MOST_POINTS if leader.agent == "decqn" else int(_MOST_TRIED_FLAT ** (1 / problem.entries))
            yield leader._replace(grid=finer(problem.bounds, used, leader.grid, min(max(most, 3), _MOST_POINTS)))
        elif isinstance(leader.grid, int):
            yield leader._replace(grid=2 * leader.grid - 1)
        yield from _other_discounts(leader, 2, length)
        changes = [GUIDED] * self._can_guide
        if _UNCUT in leader.changes:
            changes += [_SHORT]
        elif is_tuned:
            changes += [_SOFT] * (leader.agent != "decqn")
            changes += [_ENDS] * (self._may_end_at_the_limit() and length <= _LONG_EPISODE)
            changes += [_WIDE] * (not problem.has_images and (leader.agent != "decqn" or _LEAN in leader.changes))
            changes += [_LONG] * (_LEAN in leader.changes and _SOFT not in leader.changes)
            changes += [_CALM] + [_LEAN] * (not problem.has_images)
        yield from map(leader.toggled, changes)
        yield from _other_discounts(leader, 1, length)

    def with_more_time(self, leader: Candidate, length: float) -> list[Candidate]:
        """What a trial is too short to judge. A higher γ learns later, but fears the end of a long episode more."""
        if not self._problem.terminates or length <= _LONG_EPISODE or self._config.env.self_play:
            return []
        return [each for each in _other_discounts(leader, 1, length) if (each.gamma or 0) > (leader.gamma or 0)]

    def keys(self, candidate: Candidate, steps: int) -> dict[str, Any]:
        """For a run of that many steps. The guide is not among them."""
        keys = dict[str, Any](agent=candidate.agent, preset="none", steps=steps)
        if candidate.gamma is not None:
            keys["gamma"] = candidate.gamma
        if candidate.grid is not None:
            grid = candidate.grid
            keys["env.grid.actions"] = grid if isinstance(grid, int) else list(map(list, grid))
        if self._problem.is_masked and self._problem.entries == 1:
            keys["env.empty_masks"] = True
        is_game = self._config.env.self_play
        if candidate.agent != "q_learning":
            keys |= self._for_the_length(steps) | (self._side_by_side() if is_game else {})
        if _LEAN in candidate.changes:
            keys |= self._few_updates(candidate.agent)
        if _UNCUT in candidate.changes:
            keys |= self._side_by_side()
        if _WIDE in candidate.changes:
            keys["agent.network.hidden"] = _WIDE_IN_GAMES if is_game else _WIDE_LAYERS[candidate.agent]
        for change in candidate.changes:
            keys |= _CHANGES[change]
        return keys

    def _plain(self, agent: str, points: int | None = None) -> Candidate:
        problem, grid = self._problem, None
        if self._config.env.grid.actions is None:
            count = points or self._points(agent)
            if problem.bounds and agent != "q_learning":
                is_narrowed = problem.baseline_actions not in (None, problem.bounds)
                count = 2 * count + 1 if is_narrowed and problem.entries == 1 else count
                return Candidate(
                    agent, (), self._gamma, around(problem.bounds, problem.baseline_actions or problem.bounds, count)
                )
            grid = count if problem.continuous_entries else None
        return Candidate(agent, (), self._gamma, grid)

    def _lean(self, plain: Candidate) -> Candidate:
        """What suits most applied problems, whose rewards are noisy and come soon, and which need little exploring."""
        problem = self._problem
        changes = [_CALM] + [_LEAN] * (not problem.has_images and self._is_discounted)
        changes += [_ENDS] * (self._may_end_at_the_limit() and problem.pays_at_the_end)
        is_near = plain.gamma and problem.episode_length > _SHORT_EPISODE and not problem.pays_at_the_end
        return plain.toggled(*changes)._replace(gamma=_NEAR if is_near else plain.gamma)

    def _may_end_at_the_limit(self) -> bool:
        return self._problem.is_truncated and self._is_discounted

    def _heads(self) -> Sequence[str]:
        problem, actions = self._problem, self._flat_actions()
        if problem.features is None:
            return ["deepsets"]
        is_factored = problem.entries > 1 and actions > _LEAST_FACTORED
        is_flat = actions <= (_MOST_FLAT_ACTIONS if problem.is_masked or not is_factored else _MOST_TRIED_FLAT)
        plain = ["dqn"] * is_flat + ["decqn"] * (is_factored or not is_flat)
        plain = plain[::-1] if actions > _MOST_TRIED_FLAT / 10 else plain
        return ["deepsets"] * bool(problem.rows and is_flat) + plain

    def _flat_actions(self) -> float:
        problem, points = self._problem, float(self._points("dqn"))
        if problem.bounds and self._config.env.grid.actions is None:
            return points**problem.entries
        return problem.combinations * points ** min(problem.continuous_entries, 100)

    def _points(self, agent: str) -> int:
        """Odd, so that the middle of the range is on it."""
        axes = self._problem.entries if self._problem.bounds else self._problem.continuous_entries
        return 9 if agent == "decqn" else {1: 9, 2: 7, 3: 5}.get(axes, 3)

    def _few_updates(self, agent: str) -> dict[str, Any]:
        """About as much time goes to learning as to the environment, whose copies act side by side."""
        problem = self._problem
        updates = min(max(int(problem.step_seconds / _STEP_SECONDS_AN_UPDATE), 1), 8)
        keys: dict[str, Any] = {"agent.lr": 0.003, "agent.batch_size": _BATCH, "agent.updates": updates}
        if agent == "decqn":
            keys["agent.network.hidden"] = [64, 64]
        if agent == "deepsets":
            batch = _BATCH_OF_MANY_ROWS if problem.rows > _MANY_ROWS else _BATCH
            keys = {"agent.batch_size": batch, "agent.updates": max(updates // 4, 1)}
        return keys | self._side_by_side()

    def _side_by_side(self) -> dict[str, Any]:
        is_quick = self._problem.can_be_copied and self._problem.step_seconds < _SLOW_STEP_SECONDS
        return {"env.num_envs": _COPIES} if is_quick and self._config.env.num_envs is None else {}

    def _for_the_length(self, steps: int) -> dict[str, Any]:
        """A long run keeps more of its steps, and a slow simulator's are learned from more often."""
        problem, keys = self._problem, dict[str, Any]()
        room = min(steps, _MOST_REPLAY, _MOST_REPLAYED_NUMBERS // (problem.features or 1_000))
        if room > _USUAL_REPLAY and not (problem.has_images or self._config.env.self_play):
            keys["agent.replay.capacity"] = room
        if steps < 10_000:
            keys["agent.learning_starts"] = steps // 10
        if problem.step_seconds > _SLOW_STEP_SECONDS and not problem.has_images:
            keys["agent.train_every"] = 4
        return keys


def _other_discounts(leader: Candidate, places: int, length: float) -> list[Candidate]:
    """Those so many places above and below its own. Short episodes have no use for the highest."""
    if leader.gamma is None:
        return []
    place, usable = _GAMMAS.index(leader.gamma), [each for each in _GAMMAS if each <= _USUAL or length > _LONG_EPISODE]
    return [leader._replace(gamma=usable[each]) for each in (place + places, place - places) if 0 <= each < len(usable)]
