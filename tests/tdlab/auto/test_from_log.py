"""agent=auto on logs whose right answer is known."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ordinary_logs import subscribers
from small_logs import GAMMA, SHOP, shop_log, true_value

import tabular
import tdlab


@pytest.fixture
def answer(tmp_path):
    def answer(log, baseline=None, **keys):
        config = {"gamma": GAMMA} | {f"data.{key}": value for key, value in keys.items()}
        return tdlab.train(agent="auto", data=log, baseline=baseline, run_dir=tmp_path / "run", config=config)

    return answer


def campaign(rates, rows=9000):
    """No feature says anything."""
    rng = np.random.default_rng(0)
    log = (
        pd.DataFrame(rng.normal(size=(rows, 4)).round(2))
        .add_prefix("x")
        .assign(action=rng.integers(len(rates), size=rows))
    )
    return log.assign(reward=(rng.random(rows) < np.array(rates)[log.action]) * 1.0)


@pytest.mark.slow
def test_it_finds_the_optimum_of_a_shop_and_says_to_switch_and_where(answer):
    run, best = answer(shop_log(), baseline=lambda row: "some"), tabular.solve(SHOP).start_value
    assert true_value(lambda level: run.policy.act({"level": level})) > 0.95 * best
    assert (run.result["recommendation"], run.result["baseline"]["verdict"]) == ("switch", "better")
    assert run.result["baseline"]["return"] == pytest.approx(true_value(lambda _: "some"), abs=10)
    assert {(each["where"], each["policy"]) for each in run.result["changes"]["groups"]} == {
        ("level <= 0", "many"),
        ("level > 0", "none"),
    }
    assert tdlab.ope(run)["interval"] == run.result["ope"]["interval"]


def test_without_a_signal_in_the_features_it_takes_the_best_constant_action(answer):
    run = answer(log := campaign([0.15, 0.25, 0.1]), single_step=True)
    assert (set(run.policy.act_batch(log)), run.result["recommendation"]) == ({1}, "switch")


@pytest.mark.slow
def test_where_no_action_matters_it_says_to_keep_the_log(answer):
    assert answer(subscribers()).result["recommendation"] == "keep"


@pytest.mark.slow
def test_a_lead_that_the_rows_cannot_settle_asks_for_about_enough_more(answer):
    run = answer(campaign([0.2, 0.3], rows=500), single_step=True)
    # Half of a difference of 0.1, with a standard deviation of 0.43 and 30% of the rows, takes 1,900 rows.
    assert run.result["recommendation"] == "collect"
    assert 400 < run.result["more_episodes"] < 5000


@pytest.mark.slow
def test_a_log_of_one_fixed_rule_keeps_that_rule_and_asks_for_random_actions(answer):
    log = campaign([0.2, 0.3]).assign(action=lambda log: (log.x0 > 0) * 1)
    with pytest.warns(tabular.AmbiguousInputWarning, match="gives away the action"):
        run = answer(log, single_step=True)
    assert (run.policy.act_batch(log) == log.action).mean() > 0.99
    assert (run.result["recommendation"], "at random" in run.result["reason"]) == ("collect", True)


def test_a_campaign_without_a_sale_asks_for_more_and_a_later_log_may_have_more_columns(answer):
    run = answer(log := campaign([0.0, 0.0], rows=600).set_index("x0"), single_step=True)
    assert run.result["recommendation"] == "collect"
    renamed = log.rename(columns={"x1": "x 1"})
    assert run.policy.act(next(renamed.reset_index().itertuples())) == run.policy.act_batch(log)[0]
    assert tdlab.ope(run, log.assign(propensity=0.5))["importance_sampling"] is not None


@pytest.mark.slow
def test_the_command_needs_no_torch_and_its_run_is_reported_and_begun_again(tdlab_command):
    shop_log(100).to_csv("log.csv", index=False)
    code = "import sys, tdlab.cli; tdlab.cli.main(); assert 'torch' not in sys.modules"
    subprocess.run(
        [sys.executable, "-c", code, "train", "agent=auto", "data.path=log.csv", "gamma=0.9", "run_dir=run"], check=True
    )
    first = json.loads(Path("run/result.json").read_text())
    assert "by estimate" in tdlab_command("report", "run")[0]
    assert "has finished" in tdlab_command("train", "resume=run")[0]
    Path("run/result.json").unlink()
    assert tdlab_command("train", "resume=run")[1] is None
    assert json.loads(Path("run/result.json").read_text())["ope"] == first["ope"]


@pytest.mark.parametrize(
    ("key", "message"),
    [("guide=shop.rule", "guide has no effect"), ("env=cartpole", "give env=none"), ("data.held_out=0", "above 0")],
)
def test_what_has_no_use_on_a_log_is_refused(tdlab_command, key, message):
    assert message in tdlab_command("train", "agent=auto", "data.path=log.csv", key)[1]


def test_a_stored_run_of_format_1_still_acts_and_is_estimated():
    run = Path(__file__).parents[1] / "stored/auto_log_run_format_1"
    assert tdlab.load(run).act_batch({"level": [0, 1, 5]}).tolist() == ["many", "many", "none"]
    assert tdlab.ope(run)["estimate"] == pytest.approx(json.loads((run / "result.json").read_text())["estimate"])
