"""agent=drqn, bootstrapped and decqn, through the commands and `tdlab.train`."""

import json

import numpy as np
import pytest
from finished_runs import learned
from harder_envs import Cue, Dials, Lock, play

import tdlab
from tdlab.diagnosis.baselines import Actions, RandomPolicy

TASKS = {"drqn": "Cue", "bootstrapped": "Cue", "decqn": "Dials"}


def on(name):
    return "env=gym", f"env.id=harder_envs:{name}"


@pytest.mark.parametrize("agent", TASKS)
@pytest.mark.slow_but_every(3)
def test_a_run_that_is_stopped_resumes_to_the_same_weights_and_its_policy_is_evaluated(agent, train, tdlab_command):
    arguments = f"agent={agent}", *on(TASKS[agent]), "agent.learning_starts=300"
    whole, stopped = train(*arguments), train(*arguments, "stop.eval_return=-1")
    assert (whole.error, stopped.result["steps"]) == (None, 400)
    assert tdlab_command("train", f"resume={stopped.folder}", "stop.eval_return=null")[1] is None
    assert learned(stopped.folder) == learned(whole.folder)
    output, _ = tdlab_command("eval", str(whole.folder), "--trust", "--json")
    assert json.loads(output)["mean"] == whole.result["eval_return"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "env", "steps", "least"),
    [("drqn", Cue(8), 8_000, 1), ("bootstrapped", Lock(10), 15_000, 1), ("decqn", Dials(length=1), 12_000, 11.4)],
)
def test_the_defaults_solve_their_kind_of_problem(agent, env, steps, least, tmp_path):
    run = tdlab.train(env, agent, steps, run_dir=tmp_path / "run", config={"eval.every": 0})
    assert run.result["eval_return"] >= least
    assert np.mean([play(run.policy, env, seed) for seed in range(20)]) >= least


@pytest.mark.slow
def test_memory_on_tiger_sees_observations_and_is_scored_against_the_planner(train):
    """The policy is played in a tiger problem of the test's own. Without memory, none beats listening for ever: −20."""
    run = train("agent=drqn", "env=tiger", "steps=30000", "eval.every=0", "eval.final_episodes=50")
    assert "the optimal value is from 19.37" in run.output
    policy, rng, returns = tdlab.load(run.folder), np.random.default_rng(0), []
    for _ in range(60):
        policy.reset()
        tiger, heard, total = rng.integers(2), 2, 0.0
        for step in range(100):
            action = policy.act(heard)
            if action == 0:
                reward, heard = -1, tiger if rng.random() < 0.85 else 1 - tiger
            else:
                reward, tiger, heard = -100 if action == 1 + tiger else 10, rng.integers(2), rng.integers(2)
            total += 0.95**step * reward
        returns.append(total)
    assert np.mean(returns) > -10
    error = 4 * np.hypot(np.std(returns) / 60**0.5, run.result["discounted_error"]) + 0.3
    assert run.result["discounted_return"] == pytest.approx(np.mean(returns), abs=error)
    assert run.result["regret"] == pytest.approx(19.37 - np.mean(returns), abs=error)


@pytest.mark.parametrize("cost", [0, 0.001])
def test_a_run_that_never_saw_a_reward_points_to_the_ensemble(train, cost):
    run = train(*on("Lock"), "+env.kwargs.size=30", f"+env.kwargs.cost={cost}", "eval.final_episodes=10", "steps=4000")
    assert "agent=bootstrapped" in " ".join(run.output.split())


def test_random_play_on_factored_actions_is_uniform_within_the_masks():
    """Of a dial's two legal settings, one is right."""
    policy = RandomPolicy(Actions(Dials().action_space, None, factored=True), np.random.default_rng(0))
    policy.reset = lambda: None
    assert np.mean([play(policy, Dials(), seed) for seed in range(100)]) == pytest.approx(18, abs=1)


def test_no_step_of_a_run_takes_a_masked_value_and_a_mask_that_does_not_fit_is_refused_at_once(tmp_path):
    denied = []

    class Watched(Dials):
        def step(self, action):
            denied.append((action == (self.shown + 1) % 3).any())
            return super().step(action)

    class Unfit(Dials):
        def show(self):
            return super().show()[0], {"action_mask": np.ones(12)}

    tdlab.train(Watched, "decqn", 50, run_dir=tmp_path / "watched", config={"agent.learning_starts": 0})
    assert len(denied) > 150
    assert not any(denied)
    with pytest.raises(tdlab.TdlabError, match="each of the 36 values"):
        tdlab.train(Unfit, "decqn", 50, run_dir=tmp_path / "unfit", config={"env.masks": True})


@pytest.mark.slow
def test_memory_learns_in_a_pomdp_file_that_has_no_observations(train, tmp_path):
    words = "discount: 0.5", "values: reward", "states: 2", "actions: 2", "T: * uniform", "R: 1 : * : * 1"
    (tmp_path / "plain.pomdp").write_text("\n".join(words))
    run = train(
        "agent=drqn", "env=file", "env.path=plain.pomdp", "env.max_episode_steps=5", "steps=12000", "eval.every=0"
    )
    assert run.result["eval_return"] == 5
    for state in 0, 1:  # action 1 pays 1 for ever, and action 0 misses the first of those
        assert tdlab.load(run.folder).q_values(state) == pytest.approx([1, 2], abs=0.2)


def test_a_policy_with_factored_actions_writes_no_log(train, tdlab_command):
    run = train("agent=decqn", "env=pendulum", "steps=400", "agent.learning_starts=300")
    assert "factored actions" in tdlab_command("collect", str(run.folder))[1]


@pytest.mark.slow
def test_a_sweep_runs_all_three(tdlab_command, tmp_path):
    arguments = "agent=drqn,bootstrapped,decqn", "steps=1100", "eval.final_episodes=3", "run_dir=sweep"
    assert tdlab_command("train", "-m", *arguments)[1] is None
    results = [json.loads(path.read_text()) for path in tmp_path.glob("sweep/*/result.json")]
    assert [each["steps"] for each in results] == [1100] * 3
