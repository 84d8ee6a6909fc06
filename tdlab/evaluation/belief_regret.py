"""Scoring a learner in a POMDP against the planner."""

import warnings
from typing import Any

import tabular
from tdlab.config.schema import FINAL_EPISODES, PERIODIC_EPISODES, Config
from tdlab.errors import library_errors
from tdlab.evaluation.regret import Regret, Scoring
from tdlab.learner import Learner, Policy
from tdlab.runs.log import RunLog

MOST_STATES_UNASKED = 20
MOST_GAMMA_UNASKED = 0.99
_TRIALS = 200  # not seconds, so that every run gets the same bounds
_KEYS = ("regret", "regret_error", "discounted_return", "discounted_error")


def scoring_in(env: tabular.POMDPEnv, config: Config, learner: Learner) -> Scoring:
    if config.eval.truth is False:
        return Scoring(learner)
    if config.eval.truth is None and (
        len(env.pomdp.states) > MOST_STATES_UNASKED or env.pomdp.gamma > MOST_GAMMA_UNASKED
    ):
        return Scoring(learner, words="not scored, since the planner may take long; eval.truth=true scores it")
    return BeliefScoring(env, config, learner)


class BeliefScoring(Scoring):
    """The regret is against the planner's policy, which may itself fall short by the gap between its bounds."""

    def __init__(self, env: tabular.POMDPEnv, config: Config, learner: Learner) -> None:
        with warnings.catch_warnings(), library_errors():
            warnings.simplefilter("ignore", tabular.NotConvergedWarning)
            self._plan = plan = tabular.point_based(env.pomdp, time_limit=None, max_iterations=_TRIALS)
        super().__init__(learner, words=f"the optimal value is from {plan.lower_bound:.6g} to {plan.upper_bound:.6g}")
        self._env, self._config = env, config

    def score(self, policy: Policy, log: RunLog) -> dict[str, float]:
        scores = self._over(self._config.eval.episodes or PERIODIC_EPISODES, policy)
        return {key: scores[key] for key in ("regret", "discounted_return")}

    def catch_up(self, policy: Policy) -> None:
        self._scores = self._over(self._config.eval.final_episodes or FINAL_EPISODES, policy)

    def regret(self) -> Regret:
        regret = self._scores["regret"]
        return Regret(regret, None, negligible=regret <= self._scores["regret_error"])

    def result(self, *, final: bool) -> dict[str, Any]:
        return self._scores if final else dict.fromkeys(_KEYS)

    def _over(self, episodes: int, policy: Policy) -> dict[str, float]:
        how: dict[str, Any] = {"observe": self._env.observe, "episodes": max(episodes, 2), "seed": self._config.seed}
        expected = tabular.expected_return(self._env.pomdp, policy, **how)
        value, error = expected.value, expected.standard_error
        figures = self._plan.start_value - value, self._plan.error_bound + 2 * error, value, error
        return dict(zip(_KEYS, figures, strict=True))
