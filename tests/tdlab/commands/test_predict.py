import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exported import Anything
from gymnasium import spaces
from stores import letters

import tdlab

pytestmark = pytest.mark.filterwarnings("ignore:The log never had")


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    config = {"data.single_step": True}
    return str(
        tdlab.train(data=letters(1500), agent="auto", run_dir=tmp_path_factory.mktemp("run"), config=config).folder
    )


def predicted(tdlab_command, run, text, *keys, delimiter=","):
    Path("new.csv").write_text(text)
    output, error = tdlab_command("predict", run, "new.csv", "--out", "out.csv", *keys)
    assert error is None
    return list(csv.DictReader(Path("out.csv").read_text().splitlines(keepends=True), delimiter=delimiter)), output


def test_each_row_gets_its_action_and_keeps_its_cells(campaign, tdlab_command):
    text = 'id,noise,channel,age,note\n007,1.50,web,70,"a, ""b""\nc"\n008,-1,shop,70,=1+1\n9,0,web,,x\n10,0,mail,20,\n'
    with pytest.warns(UserWarning, match="1 of 4 rows get no action. The first, line 5, has no age"):
        rows, output = predicted(tdlab_command, campaign, text)
    assert [row["recommended_action"] for row in rows] == ["letter", "none", "", "none"]
    assert [float(row["margin"]) for row in rows[:2]] == pytest.approx([2, 1], abs=0.4)
    assert [(row["id"], row["noise"], row["note"]) for row in rows[:2]] == [
        ("007", "1.50", 'a, "b"\nc'),
        ("008", "-1", "'=1+1"),
    ]
    assert "channel in 1 rows" in output


def test_a_european_file_stays_one(campaign, tdlab_command):
    (row,), _ = predicted(tdlab_command, campaign, "age;channel;noise;margin\n70;web;0,25;x\n", delimiter=";")
    assert (row["noise"], row["margin"], row["recommended_action"]) == ("0,25", "x", "letter")
    assert 1 < float(row["margin_2"].replace(",", ".", 1)) < 3
    assert "," in row["margin_2"]


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx"])
def test_other_formats(suffix, campaign, tdlab_command):
    table = pd.DataFrame(letters(50, seed=1)).query("channel != '=phone'")
    getattr(table, "to_excel" if suffix == ".xlsx" else "to_parquet")(f"new{suffix}", index=False)
    assert tdlab_command("predict", campaign, f"new{suffix}", "-o", "out.parquet")[1] is None
    assert (
        pd.read_parquet("out.parquet")["recommended_action"].tolist() == tdlab.load(campaign).act_batch(table).tolist()
    )


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("age,noise\n1,2\n", [], "needs the columns channel"),
        ("age,noise,channel\n1,2,web\n3,4,web\nold,2,web\n", [], "line 4: age is 'old'"),
        ("age,noise,channel\n1,1e39,web\n", [], "line 2: noise is infinite, or too large"),
        ("age,noise,channel\n,2,web\n", [], "no row has all"),
        ("age,noise,channel\n1,2,web\n", ["-o", "new.csv"], "would replace"),
        ("age,noise,channel\n1,2,web\n", ["-o", "out.json"], "must end in"),
        ("age,noise,channel\n1,2,web\n", ["data.reward=x"], "predict takes"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(text, arguments, words, campaign, tdlab_command):
    Path("new.csv").write_text(text)
    Path("out.csv").write_text("earlier")
    assert words in tdlab_command("predict", campaign, "new.csv", "-o", "out.csv", *arguments)[1]
    assert (Path("new.csv").read_text(), Path("out.csv").read_text()) == (text, "earlier")


@pytest.mark.slow_but_every(6)
@pytest.mark.parametrize(
    "keys",
    [
        ["env=cartpole"],
        ["env=blackjack", "agent=c51"],
        ["env=taxi", "agent=q_learning"],
        ["env=mountaincar", "agent=q_learning"],
        ["env=pendulum"],
        ["env=four_by_three", "agent=solve"],
    ],
)
def test_on_a_collected_log_it_is_the_policys_own_action(keys, train, train_fully, tdlab_command):
    run = str((train_fully if "agent=solve" in keys else train)(*keys).folder)
    tdlab_command("collect", run, "--epsilon", "0", "--steps", "150", "-o", "log.csv")
    assert tdlab_command("predict", run, "log.csv", "-o", "out.csv")[1] is None
    table = pd.read_csv("out.csv").dropna(subset="action")
    if "agent=solve" in keys:
        table["recommended_action"] = table["recommended_action"].map(tdlab.load(run).actions.index)
    assert table["recommended_action"].tolist() == pytest.approx(table["action"].tolist())
    if keys == ["env=cartpole"]:
        q = tdlab.load(run).q_values(table.filter(regex="^observation").to_numpy())
        assert table["margin"].tolist() == pytest.approx(np.ptp(q, axis=1), abs=1e-4)


def test_a_plan_takes_the_names_of_states(train_fully, tdlab_command):
    run = str(train_fully("agent=solve", "env=recycling_robot").folder)
    rows, _ = predicted(tdlab_command, run, "state\nlow\nhigh\n")
    assert [row["recommended_action"] for row in rows] == ["recharge", "search"]
    Path("new.csv").write_text("state\nempty\n")
    assert "must be one of high, low" in tdlab_command("predict", run, "new.csv", "-o", "out.csv")[1]


@pytest.mark.slow
def test_factored_actions_have_a_column_for_each_entry_and_memory_is_refused(tdlab_command):
    actions = spaces.Dict(flow=spaces.Box(-1, 1, (2,)), gear=spaces.Discrete(3))
    run = tdlab.train(Anything(spaces.Box(0, 1, (1,)), actions), "decqn", 50, run_dir="a")
    (row,), _ = predicted(tdlab_command, "a", "observation\n0.5\n")
    action = run.policy.act([0.5])
    assert [float(row[f"recommended_{name}"]) for name in ("flow_0", "flow_1", "gear")] == [
        *action["flow"],
        action["gear"],
    ]
    tdlab.train("cartpole", "drqn", 50, run_dir="b")
    assert "has memory" in tdlab_command("predict", "b", "new.csv", "-o", "out.csv")[1]


def test_labels_that_look_like_numbers_ids_with_a_hash_and_blank_lines(tdlab_command):
    versions, best = ["1.0", "1.1", "1.10", "beta"] * 150, {"1.0": "a", "1.1": "b", "1.10": "c", "beta": "a"}
    log = pd.DataFrame({"version": versions, "action": list("abc") * 200})
    log.assign(reward=(log.action == log.version.map(best)) * 1).to_csv("log.csv", index=False)
    config = {"data.single_step": True, "data.categories": ["version"]}
    tdlab.train(data="log.csv", agent="auto", run_dir="run", config=config)
    rows, _ = predicted(tdlab_command, "run", "id,version,n\n#1,1.0,1\n#2,1.10,2\n#3,1.1,3\n")
    assert [row["recommended_action"] for row in rows] == ["a", "c", "b"]
    rows, _ = predicted(tdlab_command, "run", "version\n1.10\n\nbeta\n")
    assert [row["recommended_action"] for row in rows] == ["c", "a"]
