"""How a run's final policy is judged: its score where it is tested, beside its baseline and its score in training."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from statistics import fmean
from typing import Any, NamedTuple

from tdlab.comparison.contestant import Contestant, playing
from tdlab.comparison.paired import Limits, compare_sides
from tdlab.config.schema import FINAL_EPISODES, PERIODIC_EPISODES, Config
from tdlab.envs.factory import EnvFactory
from tdlab.envs.global_random import globals_set_aside
from tdlab.envs.splits import Splits
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import Episode, Score, episode_seeds, final_result
from tdlab.evaluation.evaluator import Evaluator
from tdlab.evaluation.gain import gain_result
from tdlab.heuristics.heuristic import Heuristic
from tdlab.heuristics.player import Player
from tdlab.learner import Policy

_SLOW_TRIAL_SECONDS = 1.0


class Assessed(NamedTuple):
    result: dict[str, Any]  # its entries of result.json
    episodes: list[Episode]  # on eval_env, so that no advice rests on test_env

    @property
    def scalars(self) -> dict[str, float]:
        scalars, found = {"eval/final_return": self.result["eval_return"]}, self.result["baseline"]
        if "gain" in self.result:
            scalars["eval/final_gain"] = self.result["gain"]
        if found:
            values = found["return"], found["difference"], *found["interval"]
            names = ("baseline/final_return", *(f"baseline/final_difference{end}" for end in ("", "_low", "_high")))
            scalars |= dict(zip(names, values, strict=True))
        return scalars


class Place(NamedTuple):
    """The final policy's evaluation in one environment."""

    envs: EnvFactory
    evaluator: Evaluator
    score: Score
    episodes: list[Episode]


class Assessment:
    """It first plays the baseline on the seeds of the periodic evaluations, which shows early whether it works."""

    def __init__(
        self, config: Config, splits: Splits, baseline: Heuristic | None, pulse: Callable[[str], None]
    ) -> None:
        self._config, self._splits, self._baseline, self._pulse = config, splits, baseline, pulse
        self._periodic_returns = [] if baseline is None else self.try_out(baseline, splits.evaluation)

    def try_out(self, heuristic: Heuristic, envs: EnvFactory, episodes: int | None = None) -> list[float]:
        """Its returns in a spare copy of the environment."""
        config = self._config
        seeds = episode_seeds(config.seed, episodes or config.eval.episodes or PERIODIC_EPISODES, final=False)
        with globals_set_aside(config.seed), self._evaluator(envs.with_keys(**heuristic.view), steps=0) as evaluator:
            player: Any = Player(heuristic, evaluator.env, envs.action_grid)
            with playing(str(heuristic)):
                return [each.total for each in evaluator.play(player, seeds, _SLOW_TRIAL_SECONDS, least=1)[1]]

    def beside(self, score: Score) -> dict[str, float]:
        """The scalars that set a periodic evaluation beside the baseline on the same seeds."""
        if not self._periodic_returns:
            return {}
        theirs = fmean(self._periodic_returns[: score.episodes])
        return {"baseline/return": theirs, "baseline/difference": score.mean - theirs}

    def assess(self, policy: Policy, evaluator: Evaluator, train_seconds: float) -> Assessed:
        """`evaluator` is the run's own, on eval_env."""
        splits, limits = self._splits, Limits.of(self._config.compare, train_seconds)
        with ExitStack() as opened:

            def score_in(envs: EnvFactory) -> Place:
                other = opened.enter_context(self._evaluator(envs, self._config.steps))
                other.load_state_dict(evaluator.state_dict())
                return Place(envs, other, *other.final(policy, train_seconds))

            chosen_in = Place(splits.evaluation, evaluator, *evaluator.final(policy, train_seconds))
            tested_in = chosen_in if splits.test is splits.evaluation else score_in(splits.test)
            result = final_result(tested_in.score) | {"tested_on": splits.tested_on}
            if self._config.criterion == "average":
                rewards = [each.rewards for each in tested_in.episodes]
                result |= gain_result(rewards, deterministic=tested_in.score.deterministic)
            result |= self._against_baseline(policy, tested_in, limits)
            if splits.test is not splits.training:
                trained_in = chosen_in if splits.evaluation is splits.training else score_in(splits.training)
                result["training_env"] = own = final_result(trained_in.score)
                if result["baseline"]:
                    limits = limits._replace(episodes=min(limits.episodes, FINAL_EPISODES))
                    own["baseline"] = self._against_baseline(policy, trained_in, limits)["baseline"]
            if splits.training is not splits.evaluation is not splits.test:
                result["eval_env"] = final_result(chosen_in.score)
        return Assessed(result, chosen_in.episodes)

    def _against_baseline(self, policy: Policy, place: Place, limits: Limits) -> dict[str, Any]:
        """If the baseline fails, the rest of the run's result still stands."""
        baseline = self._baseline
        if baseline is None:
            return {"baseline": None}
        try:
            found = self._compared(policy, baseline, place, limits)
        except TdlabError as error:
            return {"baseline": None, "baseline_difference": None, "baseline_error": str(error)}
        return {"baseline": {"name": baseline.name} | found, "baseline_difference": found["difference"]}

    def _compared(self, policy: Policy, baseline: Heuristic, place: Place, limits: Limits) -> dict[str, Any]:
        seeds = episode_seeds(self._config.seed, max(limits.episodes, FINAL_EPISODES), final=True)
        ours = Contestant("policy", policy, place.evaluator, seeds, (place.episodes, place.score.deterministic))
        with self._evaluator(place.envs.with_keys(**baseline.view), self._config.steps) as evaluator:
            player = Player(baseline, evaluator.env, place.envs.action_grid)
            return compare_sides([ours], [Contestant(str(baseline), player, evaluator, seeds)], limits)

    @contextmanager
    def _evaluator(self, envs: EnvFactory, steps: int) -> Iterator[Evaluator]:
        with closing(envs()) as env:
            yield Evaluator(env, self._config.eval, seed=self._config.seed, steps=steps, pulse=self._pulse)


def raise_if_the_baseline_failed(result: dict[str, Any], folder: object) -> None:
    if result.get("baseline_error"):
        raise TdlabError(
            f"{result['baseline_error']}\nThe run has finished without a verdict, and its policy is saved in {folder}."
            " Once the baseline works, tdlab compare gives one."
        )
