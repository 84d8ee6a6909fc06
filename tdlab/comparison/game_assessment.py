"""How a game's policy is judged: by matches in both seats and, where the game can be solved, by its exploitability."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tdlab.comparison.assessment import Assessed, Assessment, Place
from tdlab.comparison.contestant import playing
from tdlab.comparison.matches import AsOpponent, Board, duel, record_of
from tdlab.comparison.paired import Limits
from tdlab.config.schema import FINAL_EPISODES, Config
from tdlab.envs.factory import EnvFactory
from tdlab.envs.global_random import globals_set_aside
from tdlab.envs.splits import Splits
from tdlab.envs.two_players import player_names
from tdlab.errors import TdlabError, in_words
from tdlab.evaluation.episodes import episode_seeds, with_masks
from tdlab.evaluation.evaluator import Evaluator
from tdlab.heuristics.heuristic import Heuristic
from tdlab.heuristics.player import Player
from tdlab.learner import Policy

if TYPE_CHECKING:
    from tabular import Game

MOST_POSITIONS_UNASKED, _MOST_SECONDS_UNASKED = 30_000, 20.0
OPENING = 2  # random moves, without which two greedy policies would repeat one game
_PERIODIC_ROUNDS, _FINAL_ROUNDS = 100, 500
_PERIODIC_SECONDS, _FINAL_SECONDS = 1.0, 5.0  # of a match, which only slow games and players reach


def assessment_for(
    config: Config, splits: Splits, baseline: Heuristic | None, pulse: Callable[[str], None]
) -> Assessment:
    return (GameAssessment if config.env.self_play else Assessment)(config, splits, baseline, pulse)


def game_of(envs: EnvFactory, gamma: float | None = None, **limits: Any) -> "Game":
    """The model of a game. It raises `tabular.ModelError` if that can't be had."""
    import tabular

    if envs.config.hidden_information:
        raise tabular.ModelError("The game has hidden information, so a best strategy may have to be random.")
    with globals_set_aside(envs.seed), closing(envs.for_both_players()()) as env:
        return tabular.Game.from_env(env, gamma, **limits)


class GameAssessment(Assessment):
    """A return is against random play, and the verdict is from games against the baseline."""

    @cached_property
    def truth(self) -> tuple["Game | None", str]:
        """The model of the game in which evaluations are played, and words on it."""
        import tabular

        wanted = self._config.eval.truth
        if wanted is False:
            return None, ""
        limits = {} if wanted else {"max_positions": MOST_POSITIONS_UNASKED, "seconds": _MOST_SECONDS_UNASKED}
        try:
            game = game_of(self._splits.evaluation, **limits)
        except Exception as error:  # the run reports an environment's own error if it meets it too
            cause = str(error) if isinstance(error, tabular.ModelError) else in_words(error)
            if wanted:
                raise TdlabError(f"eval.truth=true needs the exact answer. {cause} Leave eval.truth out.") from error
            return None, f"not scored: {cause}"
        return (
            game,
            f"the game has {(~game.mdp.terminal).sum():,} positions, and is worth {game.value:.6g} to the first player",
        )

    def exact_scores(self, policy: Policy) -> dict[str, Any]:
        game = self.truth[0]
        if game is None:
            return {}
        found = game.exploitability(with_masks(policy))
        return {
            "exploitability": found.exploitability,
            "game_value": game.value,
            "worst_returns": list(found.worst_returns),
        }

    def periodic_matches(self, policy: Policy, evaluator: Evaluator, earlier: Sequence[Policy]) -> dict[str, Any]:
        """By opponent, the records of matches on the seeds of the periodic evaluations."""
        asked, board = self._config.eval.episodes, Board(evaluator.env, evaluator.cap)
        seeds = episode_seeds(self._config.seed, -(-asked // 2) if asked else _PERIODIC_ROUNDS, final=False)
        seconds = math.inf if asked else _PERIODIC_SECONDS
        records = {"random": record_of(board.match(policy, [None], seeds, seconds))}
        if self._baseline:
            opponent = Player(self._baseline, board.env, self._splits.evaluation.action_grid)
            with playing(str(self._baseline)):
                records["baseline"] = record_of(board.match(policy, [opponent], seeds, seconds))
        if earlier:
            records["earlier"] = record_of(board.match(policy, list(map(AsOpponent, earlier)), seeds, seconds, OPENING))
        return records

    def assess(self, policy: Policy, evaluator: Evaluator, train_seconds: float) -> Assessed:
        assessed, asked = super().assess(policy, evaluator, train_seconds), self._config.eval.final_episodes
        seeds = episode_seeds(self._config.seed, -(-asked // 2) if asked else _FINAL_ROUNDS, final=True)
        with self._evaluator(self._splits.test, self._config.steps) as tested:
            rounds = Board(tested.env, tested.cap).match(policy, [None], seeds, math.inf if asked else _FINAL_SECONDS)
            game = {"players": player_names(tested.env), "random": record_of(rounds)}
        if assessed.result["baseline"]:
            game["baseline"] = assessed.result["baseline"]["match"]
        hidden = {"hidden_information": bool(self._config.env.hidden_information)}
        return assessed._replace(result=assessed.result | {"game": game | hidden} | self.exact_scores(policy))

    def _compared(self, policy: Policy, baseline: Heuristic, place: Place, limits: Limits) -> dict[str, Any]:
        seeds = episode_seeds(self._config.seed, max(limits.episodes, FINAL_EPISODES), final=True)
        board, opponent = (
            Board(place.evaluator.env, place.evaluator.cap),
            Player(baseline, place.evaluator.env, place.envs.action_grid),
        )
        return duel(board, [policy], [opponent], str(baseline), seeds, limits)
