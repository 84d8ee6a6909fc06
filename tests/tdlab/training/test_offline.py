"""Runs that learn from a log, on a shop whose optimum is known."""

import json
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from small_logs import GAMMA, SHOP, shop_log, true_value

import tabular
import tdlab

pytestmark = pytest.mark.slow
OPTIMUM = tabular.solve(SHOP).start_value


@pytest.fixture
def offline(train_fully):
    shop_log().to_csv("log.csv", index=False)
    return lambda *more: train_fully("agent=cql", "data.path=log.csv", f"gamma={GAMMA}", "steps=3000", *more)


def value_of(policy):
    return true_value(lambda level: policy.act({"level": level}))


@pytest.mark.parametrize("agent", ["cql", "bcq"])
def test_from_random_play_it_finds_the_optimum_and_estimates_its_value(offline, tdlab_command, agent):
    run = offline("env=none", f"agent={agent}")
    assert f"none: {(shop_log().action == 'none').sum():,}" in run.output.partition("engine")[0]
    value = value_of(tdlab.load(run.folder))
    assert value > 0.95 * OPTIMUM
    assert (run.result["engine"], run.result["eval_return"], run.result["diagnosis"]) == ("fused", None, [])
    assert run.result["estimate_interval"][0] < value < run.result["estimate_interval"][1]
    assert tdlab.load(run.folder).q_values([0]).max() == pytest.approx(OPTIMUM, rel=0.1)

    shop_log(seed=1).to_csv("new.csv", index=False)
    on = {
        name: json.loads(tdlab_command("ope", run.folder.name, "--json", "--data", name)[0])
        for name in ("new.csv", "log.csv")
    }
    assert on["new.csv"]["estimate"] == pytest.approx(value, rel=0.05)
    assert on["new.csv"]["warnings"] == []
    assert "learned from these very rows" in on["log.csv"]["warnings"][0]
    newest_first = shop_log().sort_values("episode", ascending=False, kind="stable")
    assert "these very rows" in tdlab.ope(run.folder, newest_first)["warnings"][0]
    assert tdlab.ope(run.folder)["estimate"] == run.result["estimate"]


def test_cloning_takes_the_usual_action_and_cql_keeps_away_from_one_that_a_state_never_had(tmp_path):
    log = shop_log(probabilities=(0.2, 0.7, 0.1))
    cloned = tdlab.train(agent="bc", data=log, steps=500, run_dir=tmp_path / "bc").policy
    assert set(cloned.act_batch(log)) == {"some"}
    log = log[(log.level > 0) | (log.action != "many")]
    assert tdlab.train(log, steps=3000, run_dir=tmp_path / "cql", config={"gamma": GAMMA}).policy.act([0]) == "some"


def test_the_units_of_rewards_and_features_change_nothing(tmp_path):
    log, levels = shop_log(), np.arange(6.0)[:, None]
    other = log.assign(
        reward=log.reward * 1e-4 + 50, level=log.level * 1e3 + 1e12, next_level=log.next_level * 1e3 + 1e12
    )
    usual, odd = (
        tdlab.train(data=data, steps=300, run_dir=tmp_path / name, config={"gamma": GAMMA}).policy
        for name, data in {"usual": log, "odd": other}.items()
    )
    assert odd.act_batch(levels * 1e3 + 1e12).tolist() == usual.act_batch(levels).tolist()
    assert odd.q_values(levels * 1e3 + 1e12) == pytest.approx(usual.q_values(levels) * 1e-4 + 500, abs=1e-4)


def test_the_policy_takes_rows_in_any_form_and_is_exported_with_its_labels(tdlab_command):
    log = shop_log().assign(region=lambda log: np.where(log.episode % 2, "north", "=south"), member=True)
    keys = {"gamma": GAMMA, "data.features": ["level", "region", "member"]}
    policy = tdlab.train(data=log, steps=2000, run_dir="run", config=keys).policy
    actions = policy.act_batch(log).tolist()
    assert len(set(actions)) > 1
    rows = log[:30]
    forms = rows.to_dict("records"), [row for _, row in rows.iterrows()], rows[keys["data.features"]].to_numpy()
    assert [list(map(policy.act, form)) for form in forms] == [actions[:30]] * 3
    with pytest.warns(RuntimeWarning, match="never had 'east' as 'region'"):
        assert policy.act([1, "east", True]) in ("none", "some", "many")
    with pytest.raises(ValueError, match="has no 'region'"):
        policy.act({"level": 1})
    with pytest.raises(FloatingPointError, match="'level' is nan"):
        policy.act_batch(log.assign(level=np.nan))
    with pytest.raises(ValueError, match="use act_batch"):
        policy.act(rows)
    assert tdlab_command("export", "run")[1] is None
    inputs = {f"observation.{name}": log[name].to_numpy(np.float32) for name in ("level", "member")}
    inputs["observation.region"] = log.region.to_numpy(object)
    assert onnxruntime.InferenceSession("run/policy.onnx").run(["action"], inputs)[0].tolist() == actions


def test_a_run_resumes_exactly_from_its_own_copy_of_the_log_and_refuses_a_changed_one(offline, tdlab_command):
    whole = offline("eval.every=1001", "agent/replay=prioritized")
    for name in "again", "changed":
        shutil.copytree(whole.folder, name)
        for file in "result.json", "policy.safetensors", "checkpoints/step-000000003000.safetensors":
            Path(name, file).unlink()
    Path("log.csv").unlink()
    assert tdlab_command("train", "resume=again")[1] is None
    assert Path("again/policy.safetensors").read_bytes() == (whole.folder / "policy.safetensors").read_bytes()
    shop_log(seed=1).to_csv("changed/inputs/data.path/log.csv", index=False)
    assert "the log has changed" in tdlab_command("train", "resume=changed")[1]


def test_a_log_that_was_not_kept_and_has_grown_since_has_no_held_out_part(offline, tdlab_command):
    run = offline("steps=10", "data.keep=false")
    assert "on the held-out part" in tdlab_command("ope", run.folder.name)[0]
    shop_log(episodes=310).to_csv("log.csv", index=False)
    assert "has changed since the run" in tdlab_command("ope", run.folder.name)[1]


def test_a_sweep_is_ranked_by_the_estimate(offline, tdlab_command):
    sweep = ["-m", "agent=bc,cql", "env=none", "data.path=log.csv", f"gamma={GAMMA}", "steps=2000", "run_dir=sweep"]
    assert tdlab_command("train", *sweep)[1] is None
    assert "log.csv, by estimate" in tdlab_command("report", "sweep")[0]
    assert [label.split()[0] for label in pd.read_csv("sweep/summary.csv")["group"]] == ["cql", "bc"]


@pytest.mark.parametrize("name", ["log.csv", "log.parquet", "log.npz", "minari"])
def test_what_is_collected_estimates_the_value_of_the_policy_that_it_is_from(train_fully, tdlab_command, name):
    planned = train_fully("agent=solve", "env=frozenlake", "gamma=0.95")
    how = ["--epsilon=0.2", "--episodes=300", f"--out={name}"]
    assert tdlab_command("collect", planned.folder.name, *how)[1] is None
    assert "exists already" in tdlab_command("collect", planned.folder.name, *how)[1]
    if name == "log.csv":
        log = pd.read_csv(name)
        greedy = log.action == tdlab.load(planned.folder).act_batch(log.observation.to_numpy())
        assert log.action_probability.to_numpy() == pytest.approx(np.where(greedy, 0.85, 0.05))
        assert greedy.mean() == pytest.approx(0.85, abs=0.02)
    found = tdlab.ope(planned.folder, name)
    assert found["interval"][0] < planned.result["start_value"] < found["interval"][1]
    assert found["doubly_robust"] is not None
    cloned = train_fully("agent=bc", "env=frozenlake", "gamma=0.95", f"data.path={name}", "steps=1500")
    assert cloned.result["regret"] < 0.01
    assert cloned.table("episodes.csv") == []


def test_masks_go_through_a_log(train_fully, tdlab_command):
    tdlab_command("collect", train_fully("agent=q_learning", "env=taxi").folder.name, "--steps=6000", "-o", "log.csv")
    assert pd.read_csv("log.csv").action_mask_5.mean() < 0.5
    assert train_fully("agent=cql", "env=taxi", "data.path=log.csv", "steps=3000").result["eval_return"] > -100


def test_demonstrations_teach_an_online_agent_and_an_offline_policy_is_fine_tuned(train_fully, tdlab_command):
    planned = train_fully("agent=solve", "env=cliffwalking")
    tdlab_command("collect", planned.folder.name, "--epsilon=0.5", "--steps=10000", "-o", "log.csv")
    brief = ["env=cliffwalking", "preset=none", "steps=64", "agent.learning_starts=0", "agent.updates=2500"]
    assert train_fully(*brief, "data.path=log.csv").result["regret"] < 5
    assert train_fully(*brief).result["regret"] > 20
    for agent in "cql", "bcq":
        offline = train_fully(f"agent={agent}", "env=cliffwalking", "data.path=log.csv", "steps=4000")
        tuned = train_fully("env=cliffwalking", "preset=none", "steps=10", f"init_from={offline.folder}")
        assert tdlab.load(tuned.folder).q_values(36)[0] == pytest.approx(tdlab.load(offline.folder).q_values(36)[0])


def test_a_policy_from_a_table_is_fine_tuned_only_where_its_columns_are_the_environments(train_fully, tdlab_command):
    tdlab_command("collect", train_fully("steps=10").folder.name, "--epsilon=1", "--episodes=30", "-o", "log.csv")
    pd.read_csv("log.csv").assign(terminated=False, reward=lambda log: log.observation_2 + 5).to_csv(
        "log.csv", index=False
    )
    offline, state = train_fully("agent=cql", "data.path=log.csv", "steps=10", "gamma=0.5"), [0, 0, 0.1, 0]
    tuned = train_fully("env=cartpole", "preset=none", "steps=10", f"init_from={offline.folder}")
    assert tdlab.load(tuned.folder).q_values(state) == pytest.approx(
        tdlab.load(offline.folder).q_values(state), abs=0.01
    )
    assert "not just this environment's" in train_fully("env=acrobot", f"init_from={offline.folder}").error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data.path=null"], "Give one: data.path=log.csv"),
        (["data.path=lgo.csv"], "Did you mean 'log.csv'?"),
        (["agent=q_learning", "env=none"], "for the deep agents"),
        (["agent=pqn", "env=none"], "replay.kind can't be none"),
        (["agent.epsilon.end=0.1"], "never acts"),
        (["env=cartpole"], "add env=none"),
        (["env=none", "env.frame_stack=2"], "no environment for env.frame_stack"),
        (["eval.episodes=3"], "needs an environment"),
        (["gamma=1"], "no finite value"),
        (["data.reward=profit"], "no column 'profit'"),
    ],
)
def test_what_cant_work_is_refused_before_a_folder_is_made(offline, arguments, message):
    run = offline(*arguments)
    assert message in run.error
    assert not run.folder.exists()


@pytest.mark.draws
def test_the_learning_curve_shows_the_interval_of_the_final_estimate(offline, monkeypatch):
    figures = []
    monkeypatch.setattr("tdlab.plots.learning_curve.save_figure", lambda figure, path: figures.append(figure))
    run = offline("steps=10")
    drawn = {line.get_label(): list(line.get_ydata()) for line in figures[0].axes[0].lines}
    assert drawn["95% interval"] == run.result["estimate_interval"]


def test_the_commands_that_play_point_to_the_estimate(offline, tdlab_command):
    assert "tdlab ope" in tdlab_command("eval", offline("steps=10").folder.name)[1]
