"""Estimates for the user's own rule, on logs in which each row is a decision of its own."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_logs import GAMMA, shop_log, true_value

import tdlab

SINGLE = {"data.single_step": True}


def treatments(rows=3000, seed=0, customers=None):
    """The ill are treated far more often, and do worse. Treatment adds 1 for them, and nothing for the others."""
    rng = np.random.default_rng(seed)
    ill = rng.random(rows) < 0.5
    treated = rng.random(rows) < np.where(ill, 0.8, 0.2)
    log = pd.DataFrame(
        {"ill": ill * 1, "age": rng.normal(size=rows).round(2), "action": np.where(treated, "pill", "none")}
    )
    log["reward"] = ill * (treated - 3.0) + rng.normal(size=rows)
    if customers:
        log["patient"] = rng.integers(customers, size=rows)
        log["reward"] += rng.normal(0, 3, customers)[log.patient]
    return log.assign(propensity=np.where(treated == ill, 0.8, 0.2))


def covers(found, truth):
    return found["interval"][0] <= truth <= found["interval"][1]


def test_probabilities_are_estimated_where_the_log_has_none_and_the_answer_says_so():
    found = tdlab.ope(lambda row: "pill", treatments().drop(columns="propensity"), config=SINGLE)
    assert (found["method"], found["supported"], found["best_constant"]["action"]) == ("doubly_robust", True, "pill")
    assert covers(found, -1.0)
    assert covers(found["improvement"], 0.1)
    assert "all that the logged decisions were based on" in found["assumptions"][0]


def test_logged_probabilities_make_up_for_a_cause_that_is_no_feature():
    log = treatments(8000).drop(columns="ill")
    found = tdlab.ope(lambda row: "pill", log, config=SINGLE)
    assert (covers(found, -1.0), found["assumptions"]) == (True, [])
    assert not covers(tdlab.ope(lambda row: "pill", log.drop(columns="propensity"), config=SINGLE), -1.0)


@pytest.mark.slow
def test_intervals_allow_for_the_rows_of_one_customer():
    logs = [treatments(1500, seed, customers=50) for seed in range(40)]
    named = [tdlab.ope(lambda row: "pill", log, config=SINGLE | {"data.subject": "patient"}) for log in logs]
    assert sum(covers(each, -1.0) for each in named) >= 36
    ignored = [tdlab.ope(lambda row: "pill", log, config=SINGLE | {"data.ignore": ["patient"]}) for log in logs[:10]]
    assert sum(covers(each, -1.0) for each in ignored) < 8


@pytest.mark.parametrize("sales", [0, 2])
def test_rewards_too_rare_to_show_leave_the_estimate_unsupported(sales):
    log = treatments().assign(reward=np.arange(3000) < sales).astype({"reward": float})
    found = tdlab.ope(lambda row: "pill", log, config=SINGLE)
    assert not found["supported"]
    assert "too few rewards" in found["warnings"][0]


def test_an_action_that_a_rule_never_tried_there_is_unsupported():
    log = treatments().query("ill == 1 or action == 'none'").drop(columns="propensity")
    assert tdlab.ope(lambda row: "pill", log, config=SINGLE)["rare_share"] == pytest.approx(
        1 - log.ill.mean(), abs=0.03
    )


class Restock:
    def act(self, row, info):
        return "many" if row.level < 1.5 else "none"


RULES = [
    lambda row: "many" if row["level"] < 1.5 else "none",
    lambda row: "many" if row[0] < 1.5 else "none",
    lambda level: "many" if level == 0 or level == 1 else "none",
    Restock(),
]


@pytest.mark.parametrize("rule", RULES, ids=["by name", "by position", "the lone value", "an object"])
def test_a_rule_may_take_its_row_in_any_form(rule):
    found = tdlab.ope(rule, shop_log().drop(columns="propensity"), gamma=GAMMA)
    assert found["agreement"] == np.mean(shop_log().action == np.where(shop_log().level < 1.5, "many", "none"))
    assert covers(found, true_value(RULES[2]))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda row: row["stock"], "KeyError: 'stock'.*have the features level"),
        (lambda row: "Many", "actions are many, none"),
    ],
)
def test_a_rule_that_does_not_fit_the_log_is_refused(rule, message):
    with pytest.raises(tdlab.TdlabError, match=message):
        tdlab.ope(rule, shop_log())


@pytest.mark.parametrize("cells", [[7.38, 7.44], ["10001", "20002"], [False, True], ["false", "true"], [123456789, 3]])
def test_a_rule_gets_the_values_that_the_frame_has(cells):
    log, seen = pd.DataFrame({"x": cells * 30, "action": [0, 0, 1] * 20, "reward": 1.0}), set()
    tdlab.ope(lambda row: seen.add(repr(row.x)) or 0, log, config=SINGLE)
    assert seen == set(map(repr, cells))


def test_an_action_that_the_log_never_has_is_named_however_rarely_the_rule_takes_it():
    with pytest.warns(UserWarning, match="gave 'surgery'"):
        found = tdlab.ope(lambda row: "surgery" if row.age > 2.5 else "pill", treatments(), config=SINGLE)
    assert not found["supported"]
    with pytest.raises(tdlab.TdlabError, match="gave None"):
        tdlab.ope(lambda row: None if row.age > 2.5 else "pill", treatments(), config=SINGLE)


def test_the_command_takes_a_rule_by_its_name(tdlab_command):
    shop_log().to_csv("log.csv", index=False)
    Path("shop_rules.py").write_text("def restock(row):\n    return 'many' if row['level'] < 1.5 else 'none'\n")
    found = json.loads(tdlab_command("ope", "shop_rules.restock", "--data=log.csv", f"--gamma={GAMMA}", "--json")[0])
    assert covers(found, true_value(RULES[2]))
    assert "needs a log" in tdlab_command("ope", "shop_rules.restock")[1]
