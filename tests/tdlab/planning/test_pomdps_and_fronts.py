import json
from pathlib import Path

import pytest

import tdlab

SEA = "env=deep_sea_treasure"
MO = "env=gym", "env.id=deep-sea-treasure-concave-v0"


def test_the_tiger_is_solved_and_its_policy_loads_plays_and_exports(train, tdlab_command):
    run = train("agent=point_based", "env=tiger", "agent.time_limit=100")
    result = run.result
    assert result["converged"]
    assert result["start_value"] <= 19.371369 <= result["start_value"] + result["error_bound"] < 19.373
    assert result["discounted_return"] == pytest.approx(19.371368)
    assert [row["action"] for row in run.table("values.csv")] == ["open-right", "open-left"]
    assert (run.folder / "values.png").stat().st_size
    assert tdlab.load(run.folder).act([0.5, 0.5]) == 0
    assert json.loads(tdlab_command("eval", str(run.folder), "--json", "--episodes", "50")[0])["mean"] > 50
    assert tdlab_command("export", str(run.folder))[1] is None
    assert len(run.table("policy.csv")) == result["vectors"]


@pytest.mark.slow
def test_the_other_planners_and_a_file(train):
    assert train("agent=qmdp", "env=tiger").result["start_value"] == pytest.approx(189)
    assert train("agent=solve", "env=tiger", "env.observe=state").result["start_value"] == pytest.approx(200)
    exact = train("agent=incremental_pruning", "env=tiger", "agent.horizon=3", "gamma=1").result
    assert [exact["start_value"], exact["discounted_return"]] == pytest.approx([2.72, 2.72])
    text = "discount: 0.5 states: 2 actions: 2 T: * uniform R: 0:0:*:* 4 R: 1:1:*:* 4"
    Path("guess.mdp").write_text(text)
    Path("guess.POMDP").write_text(text + " observations: 1 O: * uniform")
    assert train("agent=solve", "env=file", "env.path=guess.mdp").result["start_value"] == pytest.approx(8)
    assert train("agent=point_based", "env=file", "env.path=guess.POMDP").result["start_value"] == pytest.approx(4)


@pytest.mark.slow
def test_dqn_on_beliefs_matches_the_planner_and_a_table_on_observations_cannot(train_fully, train):
    deep = train_fully("agent=dqn", "env=tiger", "eval.final_episodes=2", "eval.episodes=1")
    assert abs(deep.result["regret"]) <= deep.result["regret_error"] < 0.01
    assert deep.curve("truth/regret")
    assert train("agent=q_learning", "env=tiger", "env.observe=observation").result["regret"] >= 19.37 + 20 - 1e-3


def test_a_front_is_written_drawn_and_judged(train, tdlab_command):
    run = train("agent=pareto", SEA)
    assert (run.result["points"], run.result["hypervolume"]) == (10, 1155)
    assert run.table("front.csv")[6] == {"treasure": "24.0", "time": "-13.0"}
    assert (run.folder / "front.png").stat().st_size
    assert [policy.act((0, 0)) for policy in tdlab.load(run.folder)] == [1] + [3] * 9
    assert json.loads(tdlab_command("eval", str(run.folder), "--json")[0])["mean"] == 124 - 19
    hull = train("agent=linear_support", SEA, f"env.reference_front={run.folder.name}/front.csv", "env.weights=[0,1]")
    assert (hull.result["hypervolume"], hull.result["distance"]) == (24 + 123 * 6, 0)
    assert hull.result["inverted_distance"] > 10
    assert hull.result["objectives"] == {"treasure": 1, "time": -1}


@pytest.mark.slow
def test_one_policy_from_weights_or_thresholds(train):
    assert train("agent=solve", SEA, "env.weights=[1,1]").result["objectives"] == {"treasure": 124, "time": -19}
    ordered = train("agent=lexicographic", SEA, "agent.thresholds={treasure:20}")
    assert ordered.result["objectives"] == {"treasure": 24, "time": -13}
    Path("three.csv").write_text("state,action,next_state,probability,r1,r2,r3\ns,a,e,1,1,0,2\ns,b,e,1,0,1,2\n")
    assert train("agent=pareto", "env=file", "env.path=three.csv").result["points"] == 2
    assert train("agent=solve", "env=file", "env.path=three.csv", "env.weights=[1,5,1]").result["start_value"] == 7


@pytest.mark.parametrize("agent", ["dqn", "q_learning", "model_based"])
@pytest.mark.parametrize("env", [MO, [SEA]], ids=["mo-gymnasium", "built-in"])
@pytest.mark.slow_but_every(6)
def test_a_learner_maximizes_the_weighted_reward(agent, env, train, tdlab_command):
    run = train(f"agent={agent}", *env, "env.weights=[0.5,10]", "steps=4000", "gamma=0.9")
    assert run.result["eval_return"] == 0.5 - 10
    assert json.loads(tdlab_command("eval", str(run.folder), "--json")[0])["mean"] == 0.5 - 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["agent=solve", "env=tiger"], "agent=point_based"),
        (["agent=qmdp", "env=cartpole"], "needs a POMDP"),
        (["agent=point_based", "env=forest"], "needs a POMDP"),
        (["agent=point_based", "env=tiger", "gamma=1"], "incremental_pruning"),
        (["agent=point_based", "env=tiger", "agent.time_limit=-1"], "agent.time_limit"),
        (["agent=pareto", "env=tiger"], "several objectives"),
        (["agent=pareto", SEA, "env.reference_point=[0]"], "env.reference_point"),
        (["agent=pareto", SEA, "env.reference_front=[1,2,3]"], "env.reference_front"),
        (["agent=solve", SEA], "env.weights=[1,1]"),
        (["agent=dqn", *MO], "env.weights=[1,1]"),
        (["agent=dqn", *MO, "env.weights=[1,2,3]"], "2 objectives"),
        (["agent=dqn", "env=cartpole", "env.weights=[1,1]"], "has one reward"),
        (["agent=solve", "env=forest", "env.observe=state"], "is for a POMDP"),
    ],
)
@pytest.mark.slow_but_every(2)
def test_a_mismatch_is_refused_with_the_fix_and_no_folder(arguments, words, train):
    run = train(*arguments)
    assert words in run.error
    assert not run.folder.exists()
