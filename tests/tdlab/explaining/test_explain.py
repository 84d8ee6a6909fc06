import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from exported import Anything
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st
from row_tasks import Offers
from stores import FULL, Store, letters, model, reorder_level, too_early

import tabular
import tdlab
from dqn.spaces.observations import describe_observations
from tdlab.evaluation.off_policy.estimate import interval
from tdlab.explaining.fitting import Fitter
from tdlab.explaining.lessons import Visits, lessons_from
from tdlab.explaining.rule import rule_source
from tdlab.explaining.tree import Leaf, Split, choices_of, size_of
from tdlab.explaining.view import View
from tdlab.explaining.world import mean_value
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Inputs
from tdlab.exports.running import loaded

QUICK = {"eval.diagnose": False, "eval.final_episodes": 3, "eval.episodes": 1}


def rule_of(found):
    return runpy.run_path(found["tree"]["path"])["act"]


@pytest.mark.slow
def test_the_tree_of_a_plan_is_its_reorder_level(tmp_path):
    run = tdlab.train(model(), "solve", run_dir=tmp_path, config={"eval.max_episode_steps": 30})
    found = tdlab.explain(run, names=["stock <b>"], seconds=2)
    assert 0 < reorder_level() < FULL
    assert found["tree"]["text"].startswith(f"if stock <b> <= {reorder_level()}: action 1")
    assert [rule_of(found)(stock) for stock in range(FULL + 1)] == tabular.solve(model()).policy.tolist()
    assert (found["tree"]["leaves"], found["tree"]["return"], found["tree"]["kept"]) == (2, found["return"], 1)
    assert json.loads((tmp_path / "explanation.json").read_text()) == found
    page = Path(found["page"]).read_text()
    assert "stock &lt;b&gt;" in page
    assert not re.search(r"<b>|<script|(src|href)=\"(?!data:)", page)
    assert page.count("<img") == 2


@pytest.mark.slow
def test_noise_has_no_importance_and_the_disagreement_is_located(tmp_path, tdlab_command):
    run = tdlab.train("stores:Store", steps=40_000, run_dir="run", baseline=too_early, config={"gamma": 0.95})
    found = json.loads(tdlab_command("explain", "run", "--trust", "--json", "--seconds", "10")[0].splitlines()[-1])
    assert abs(found["importance"]["weather"]) < 0.02 * found["importance"]["stock"]
    act = rule_of(found)
    assert [act({"stock": stock, "weather": 0.0}) for stock in range(FULL + 1)] == [
        s <= reorder_level() for s in range(FULL + 1)
    ]
    (region,) = found["baseline"]["regions"]
    assert set(region["where"].split(" and ")) == {f"stock > {reorder_level()}", "stock <= 7"}
    assert (region["policy"], region["baseline"], region["worth"]["verdict"]) == ("0", "1", "better")
    assert region["worth"]["difference"] == pytest.approx(found["baseline"]["difference"], rel=0.1)

    compared = tdlab.compare(run, Path(found["tree"]["path"]), episodes=found["samples"])
    assert compared["return"] == pytest.approx(found["tree"]["return"], rel=0.02)
    assert "tree_rule.py" in tdlab_command("compare", "run", "run/tree_rule.py", "--trust", "--episodes", "20")[0]
    keys = "env=gym", "env.id=stores:Store", "steps=300", "compare.episodes=20", "baseline=run/tree_rule.py"
    assert tdlab_command("train", *keys, "run_dir=next")[1] is None
    assert "If you trust it" in tdlab_command("explain", "next")[1]


@pytest.mark.slow
def test_a_tree_that_keeps_much_less_says_so(tdlab_command):
    tdlab_command("train", "agent=solve", "env=frozenlake", "run_dir=run")
    output, error = tdlab_command("explain", "run", "--leaves", "1", "--seconds", "3")
    assert (error, "is much less than the policy" in output) == (None, True)


@pytest.mark.slow
def test_names_of_states_and_actions_are_shown(tdlab_command):
    tdlab_command("train", "agent=solve", "env=recycling_robot", "eval.max_episode_steps=50", "run_dir=run")
    found = json.loads(tdlab_command("explain", "run", "--json", "--seconds", "2")[0])
    assert re.search("state is (high: search|low: recharge)", found["tree"]["text"])
    assert [rule_of(found)(state) for state in (0, 1)] == [tdlab.load("run").act(state) for state in ("high", "low")]


@pytest.mark.slow
def test_from_a_log_the_returns_are_estimates(tmp_path):
    run = tdlab.train(data=letters(), agent="auto", run_dir=tmp_path, config={"data.single_step": True})
    found = tdlab.explain(run, baseline=lambda row: "letter")
    assert found["estimated"]
    assert found["return"] == pytest.approx(run.result["estimate"])
    low, high = found["tree"]["interval"]
    assert low < 2 * 40 / 62 / 3 < high
    assert list(found["importance"]) == ["channel", "age", "noise"]
    rows = [{"age": age, "channel": channel, "noise": 0} for age, channel in [(41, "web"), (38, "web"), (60, "shop")]]
    assert list(map(rule_of(found), rows)) == ["letter", "none", "none"]
    assert found["baseline"]["verdict"] == "better"
    assert (
        tdlab.ope(found["tree"]["path"], letters(seed=1), config={"data.single_step": True})["improvement"]["verdict"]
        == "better"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "env"),
    [
        ("drqn", Store()),
        ("decqn", Anything(spaces.Tuple([spaces.Discrete(3), spaces.Box(0, 1, (2,))]), spaces.Box(-1, 1, (4,)))),
        ("dqn", Offers(form="own_mask")),
        ("deepsets", Offers(form="records", wait="last", masked=False)),
    ],
)
def test_other_kinds_of_policy(agent, env, tmp_path):
    found = tdlab.explain(tdlab.train(env, agent, 1_200, run_dir=tmp_path, config=QUICK), seconds=2)
    assert not any("action_mask" in name for name in found["importance"])
    if agent == "deepsets":
        assert (found["tree"], sorted(found["importance"])) == (
            None,
            ["offers_kind", "offers_money_0", "offers_money_1", "outside"],
        )
    else:
        assert env.action_space.contains(rule_of(found)(env.reset(seed=0)[0]))


@pytest.mark.parametrize(("how", "words"), [({"leaves": 0}, "leaves"), ({"names": ["a", "b"]}, "1 different names")])
def test_bad_arguments_are_refused(how, words, tmp_path):
    with pytest.raises(tdlab.TdlabError, match=words):
        tdlab.explain(tdlab.train(model(), "solve", run_dir=tmp_path, config={"eval.max_episode_steps": 3}), **how)


@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans(), st.booleans())
def test_the_written_rule_is_the_tree_and_keeps_to_the_mask(seed, leaves, masked, factored):
    rng, axes = np.random.default_rng(seed), [[0, 1], [2, 4, 6]]
    described = {"n": 5, "factored": True} if factored else {"n": 6}
    actions = Actions(described | {"axes": axes, "shape": [2], "dtype": "int64"})
    parts = [{"type": "numbers", "shape": [2]}, {"type": "category", "n": 4, "start": 1}]
    view = View(Inputs.of({"type": "parts", "keys": ['"x"', 3], "parts": parts}), None)
    vectors = np.column_stack([1e6 + rng.normal(size=60), rng.integers(3, size=60), rng.integers(1, 5, 60)])
    q, legal = rng.normal(size=(60, actions.count)), rng.random((60, actions.count)) < (0.6 if masked else 1)
    legal[:, [0, 2]] = True
    ranked = np.split(np.where(legal, q, -np.inf), actions.bounds[1:-1], axis=1)
    choices = np.column_stack([each.argmax(axis=1) for each in ranked]) + actions.bounds[:-1]
    visits = Visits(vectors, q, choices, legal if masked else None)
    fitter, lesson = Fitter(visits, view, actions.bounds), lessons_from(visits, actions)[seed % 4]
    tree = fitter.refined(fitter.grown(lesson, leaves, rng), lesson)
    assert size_of(tree) <= leaves
    act = loaded(rule_source(tree, view, actions, {}, masked=masked))["act"]
    for vector, mask, choice in zip(
        vectors, legal, choices_of(tree, vectors, visits.legal, actions.bounds), strict=True
    ):
        assert actions.choice(act({'"x"': vector[:2], 3: vector[2]}, mask)) == choice.tolist()
        assert mask[choice].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "feature"),
    [
        (["env=tiger", "agent=qmdp", "eval.max_episode_steps=20"], "P(tiger-left)"),
        (["env=gym", "env.id=stores:Store", "env.frame_stack=2", "steps=1200"], "stock, 1 step ago"),
    ],
)
def test_the_rule_sees_what_its_policy_saw(keys, feature, tdlab_command):
    assert tdlab_command("train", *keys, "run_dir=run")[1] is None
    found = tdlab.explain("run", seconds=1, trust=True)
    assert feature in found["importance"]
    assert tdlab.compare("run", found["tree"]["path"], episodes=20, trust=True)["episodes"] == 20


def test_the_rule_of_an_environment_takes_the_rows_of_its_log_too():
    view = View(Inputs.of(describe_observations(spaces.Dict(a=spaces.Box(0, 1, (2,)), b=spaces.Discrete(2)))), None)
    tree = Split(1, 0.5, False, Leaf((0,), (0,)), Leaf((1,), (1,)))
    act = loaded(rule_source(tree, view, Actions({"n": 2, "start": 0}), {}, masked=False))["act"]
    assert [act({"a_0": 0.9, "a_1": 0.1, "b": 1}), act({"a": [0.1, 0.9], "b": 1})] == [0, 1]


def test_two_episodes_get_students_interval():
    assert interval(mean_value([1.0, 3.0])) == pytest.approx([2 - 12.706, 2 + 12.706], abs=1e-3)
