"""A policy from a table: the rows that it takes, its categories, and how its run finds the log again."""

import json
import shutil
from collections import namedtuple
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import polars as pl
import pytest
from ordinary_logs import rounds, with_masks

import dqn
import tdlab
from tdlab.config.schema import DataConfig
from tdlab.data.reading import as_file, read_log

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trained(data, steps=1500, **keys):
    config = {"gamma": 0.5, "eval.every": 0} | {f"data.{key}": value for key, value in keys.items()}
    return tdlab.train(data=data, steps=steps, run_dir="run", config=config)


def products(count=300, rows=12_000):
    """Each has a right action of its own."""
    rng = np.random.default_rng(0)
    product, action, right = rng.integers(count, size=rows), rng.integers(3, size=rows), rng.integers(3, size=count)
    columns = {"noise": rng.normal(size=rows), "product": [f"P{each}" for each in product], "action": action}
    return pd.DataFrame(columns | {"reward": (action == right[product]) * 1.0}), right[product]


def test_a_rows_own_mask_and_names_count_in_every_form():
    log = with_masks()
    policy, rows = trained(log, 4000).policy, log[log.columns[::-1]][:40]
    expected = (1 + rows.action_mask_2).tolist()
    for form in rows.to_dict("records"), list(rows.itertuples()), [row for _, row in rows.iterrows()]:
        assert list(map(policy.act, form)) == policy.act_batch(form).tolist() == expected
    assert policy.act_batch(rows).tolist() == policy.act_batch(pl.from_pandas(rows)).tolist() == expected
    assert policy.act(rows.iloc[0], mask=[1, 0, 0]) == 0


def test_the_step_may_be_left_out_and_the_estimate_is_the_mean_return():
    run, Row = trained(rounds(500)), namedtuple("Row", "step colour")
    assert run.result["estimate"] == pytest.approx(1 + 0.5 + 0.25 + 0.125, abs=0.01)
    assert [run.policy.act(Row(3, colour)) for colour in range(3)] == [0, 1, 2]
    with pytest.warns(RuntimeWarning, match="first step"):
        assert [run.policy.act({"colour": 2}), run.policy.act([1]), run.policy.act(0)] == [2, 1, 0]


def test_hundreds_of_categories_are_embedded_learned_and_exported(tdlab_command):
    log, right = products()
    run = trained(log, 4000, single_step=True)
    actions = run.policy.act_batch(log)
    assert run.result["engine"] == "fused"
    assert (actions == right).mean() > 0.97
    assert tdlab_command("export", "run")[1] is None
    inputs = {
        "observation.noise": log.noise.to_numpy(np.float32),
        "observation.product": log["product"].to_numpy(object),
    }
    assert (onnxruntime.InferenceSession("run/policy.onnx").run(["action"], inputs)[0] == actions).mean() > 0.999

    later = log.assign(product=log["product"].mask(log.index < 7, "new"))
    with pytest.warns(RuntimeWarning, match="never had 'new'"):
        run.policy.act_batch(later)
    assert run.policy.unseen == {"product": 7}
    assert tdlab.ope(run, later)["unseen_categories"] == {"product": 7}


class OwnCQL(dqn.rules.CQL):
    """It has no kernel."""


@pytest.mark.parametrize("rule", ["cql", pytest.param(OwnCQL, marks=pytest.mark.slow)])
@pytest.mark.parametrize("network", [{}, {"layer_norm": False, "dueling": True}])
def test_the_two_engines_make_the_same_updates_to_embeddings(tmp_path, network, rule):
    log = read_log(DataConfig(path=str(as_file(products(150, 900)[0], tmp_path)), single_step=True)).dataset
    keys = {"steps": 20, "offline": True, "rule": rule, "rule_kwargs": {"alpha": 0.1}, "n_step": 1, "network": network}
    agents = [dqn.DQN(log, engine=engine, optimizer="sgd", lr=0.02, **keys) for engine in ("fused", "torch")]
    for agent in agents:
        agent.advance(20)
    fused, eager = (agent.network.tables[0].detach().numpy() for agent in agents)
    assert np.abs(eager).max() > 1e-4
    assert fused == pytest.approx(eager, abs=2e-6)


def test_a_run_resumes_from_a_log_that_was_moved_and_has_odd_headings(tdlab_command):
    rounds().rename(columns={"reward": "${gain}"}).to_csv("log.csv", index=False)
    trained("log.csv", 10, reward="${gain}", keep=False)
    assert json.loads(Path("run/schema.json").read_text())["roles"]["single"]["reward"] == "${gain}"
    shutil.move("log.csv", "moved.csv")
    assert "with data.path=FILE" in tdlab_command("train", "resume=run", "steps=20")[1]
    assert tdlab_command("train", "resume=run", "steps=20", "data.path=moved.csv")[1] is None
    assert tdlab_command("train", "resume=run", "steps=30")[1] is None


def test_a_change_of_the_masks_alone_is_noticed(tdlab_command):
    with_masks().to_csv("log.csv", index=False)
    trained("log.csv", 10, keep=False)
    with_masks().assign(action_mask_2=1).to_csv("log.csv", index=False)
    assert "the log has changed" in tdlab_command("train", "resume=run", "steps=20")[1]


def test_a_run_keeps_a_folder_of_parquet_files(tdlab_command):
    rounds().to_parquet("parts", partition_cols=["step"])
    trained("parts", 10)
    shutil.rmtree("parts")
    assert tdlab_command("train", "resume=run", "steps=20")[1] is None


def test_inspect_prints_what_a_run_does_before_it_trains(tdlab_command):
    rounds().rename(columns={"action": "offer"}).assign(note="x").to_csv("log.csv")
    assert "data.action=NAME" in tdlab_command("inspect", "log.csv")[1]
    shown = tdlab_command("inspect", "log.csv", "data.action=offer")[0].partition("To change")[0]
    assert "offer action name data.action" in " ".join(shown.split())
    assert shown in tdlab_command("train", "agent=bc", "data.path=log.csv", "data.action=offer", "steps=10")[0]
    found = json.loads(tdlab_command("inspect", "log.csv", "data.action=offer", "data.single_step=true", "--json")[0])
    assert (found["episodes"], found["mean_return"]) == (400, rounds().reward.mean())


def test_a_planner_reads_its_log_by_the_same_keys(train_fully):
    rounds().rename(columns={"action": "offer"}).to_excel("log.xlsx", index=False)
    run = train_fully("agent=solve", "env=log", "env.path=log.xlsx", "data.action=offer", "data.single_step=true")
    assert [tdlab.load(run.folder).act(colour) for colour in range(3)] == [0, 1, 2]
