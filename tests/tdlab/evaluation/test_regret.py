"""Scoring a learner against the exact answer."""

import gymnasium as gym
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tabular
import tdlab

CONTROL = ["q_learning", "sarsa", "expected_sarsa", "double_q_learning", "model_based"]
TRUTH = ["regret", "q_error", "q_error_max", "overestimation", "optimal_actions"]


@pytest.mark.slow
def test_the_deep_learners_preset_solves_the_lake_and_its_regret_is_its_policys(train_fully, train):
    assert train_fully("agent=dqn", "env=frozenlake").result["regret"] <= 0.02
    run = train("agent=dqn", "env=frozenlake")
    actions = [tdlab.load(run.folder).act(state) for state in range(16)]
    value = tabular.policy_evaluation(tabular.MDP.from_env(gym.make("FrozenLake-v1")), actions).start_value
    assert run.result["regret"] == pytest.approx(0.542026 - value, abs=1e-6)


@pytest.mark.parametrize("agent", [*CONTROL, "td0", "monte_carlo", "dqn"])
@pytest.mark.slow_but_every(8)
def test_scoring_is_logged_at_each_evaluation_and_changes_nothing_that_is_learned(agent, train):
    scored, plain = (
        train(f"agent={agent}", "env=four_by_three", "gamma=0.9", f"eval.truth={on}") for on in ("null", False)
    )
    assert (scored.folder / "policy.safetensors").read_bytes() == (plain.folder / "policy.safetensors").read_bytes()
    for name in TRUTH:
        assert list(scored.curve(f"truth/{name}")) == [400, 800, 1200]
        assert scored.curve(f"truth/{name}")[1200] == scored.result[name]
    assert "regret" not in plain.result
    assert len(EventAccumulator(str(scored.folder)).Reload().Images("truth/learned_beside_true")) == 3
    assert (scored.folder / "values.png").exists()


@pytest.mark.slow
def test_a_large_model_is_scored_only_if_asked(train):
    large = "agent=q_learning", "env=slippery_grid", "+env.kwargs.size=101", "eval.every=0"
    assert "eval.truth=true" in train(*large).output
    assert train(*large, "eval.truth=true").result["regret"] > 0


@pytest.mark.draws
@pytest.mark.slow
def test_an_infinite_regret_is_valid_json(train):
    run = train("agent=q_learning", "env=cliffwalking", "gamma=1", "steps=1")
    assert (run.result["regret"], run.curve("truth/regret")) == (None, {1: float("inf")})
    assert "infinite" in run.result["note"]
