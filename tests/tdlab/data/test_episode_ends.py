"""How a log's episodes end, judged by the value that a model of its transitions has."""

import numpy as np
import pandas as pd
import pytest
from ordinary_logs import LENGTH, padded, rounds, subscribers

import tabular
from tdlab import TdlabError

GAMMA = 0.9


def value_of_a_subscriber(rate):
    return 2 / (1 - GAMMA * (1 - rate))


@pytest.mark.parametrize("staggered", [False, True], ids=["all begin at once", "some joined late"])
def test_subscribers_who_are_still_there_when_the_log_ends_count_as_staying(read_data, tmp_path, staggered):
    frame = subscribers(staggered=staggered)
    log = read_data(frame.to_csv(index=False))
    assert (len(log.dataset), log.dataset.terminated.sum()) == (len(frame), frame.terminated.sum())
    with pytest.warns(tabular.AmbiguousInputWarning):
        model = tabular.Experience.load(tmp_path / "log.csv").mdp(GAMMA)
    assert tabular.policy_evaluation(model, "uniform").start_value == pytest.approx(
        value_of_a_subscriber(0.2), rel=0.03
    )


def test_a_censored_row_goes_on_as_its_like_do_and_keeps_what_never_changes(read_data):
    frame = subscribers(500, usage=True)
    rng = np.random.default_rng(0)
    frame["stock"] = rng.normal(size=500)[frame.episode] + frame.groupby("episode").action.cumsum() - frame.action
    data = read_data(frame).dataset
    (level, stock), censored = data.features, ~data.goes_on & ~data.terminated
    assert censored.sum() > 200
    assert np.array_equal(level.next_values, level.values)
    errors = (stock.next_values - stock.values - data.action)[censored]
    assert np.quantile(np.abs(errors), 0.8) < 0.1


def test_with_no_row_that_goes_on_to_another_it_asks(read_data):
    with pytest.raises(TdlabError, match=r"data\.single_step=true"):
        read_data(subscribers(100, months=1))


def test_episodes_of_one_length_get_the_step_as_a_feature_unless_it_is_a_time_limit(read_data):
    log = read_data(
        rounds().assign(month=lambda log: log.pop("step") + 1).drop(columns="step", errors="ignore"), step="month"
    )
    assert (log.columns.names, log.columns.defaults) == (["colour", "month"], {"month": 1})
    assert log.dataset.features[1].next_values[:3].tolist() == [2, 3, 4]
    cut = read_data(rounds(), time_limit=True)
    assert (cut.columns.names, cut.dataset.terminated.sum()) == (["colour"], 0)
    shown = read_data(rounds().assign(left=lambda log: LENGTH - log.step))
    assert shown.columns.names == ["colour", "left"]


def test_unrelated_rows_are_asked_about_and_a_trajectory_is_not(read_data):
    frame = rounds()[["colour", "action", "reward"]]
    with pytest.raises(TdlabError, match=r"data\.single_step=true.*data\.single_step=false"):
        read_data(frame)
    with pytest.raises(TdlabError, match="no action seems to bear"):
        read_data(frame.assign(weekday=np.arange(len(frame)) // 9 % 7, clock=np.sin(np.arange(len(frame)) / 9)))
    assert len(read_data(frame.assign(stock=(frame.action - 1.1).cumsum().shift(1, fill_value=0))).returns) == 1
    assert read_data(frame, single_step=True).dataset.terminated.tolist() == [True] * len(frame)
    assert len(read_data(frame, single_step=False).returns) == 1
    assert len(read_data(frame.assign(colour=frame.action.shift(1, fill_value=0))).returns) == 1


def test_single_steps_need_no_feature_and_keep_a_customers_rows_together(read_data):
    frame = pd.DataFrame({"user_id": np.arange(90) % 30, "date": "2024-05-01", "action": ["a", "b"] * 45, "reward": 1})
    log = read_data(frame, single_step=True)
    assert (log.columns.names, log.dataset.subject.tolist()) == (["constant"], frame.user_id.tolist())


FILLS = {
    "terminated zeros": {"colour": 0, "action": 0, "reward": 0.0},
    "plain zeros": {"colour": 0, "action": 0, "reward": 0.0, "terminated": False},
    "minus ones": {"colour": -1, "action": -1, "reward": 0.0},
    "blanks": {"colour": np.nan, "action": np.nan, "reward": np.nan},
    "the last row again": {},
}


@pytest.mark.parametrize("fill", FILLS.values(), ids=FILLS)
def test_padding_is_left_out(read_data, fill):
    assert read_data(padded(fill)).dataset.fingerprint() == read_data(rounds()).dataset.fingerprint()


def test_an_id_that_is_used_again_is_no_padding(read_data):
    assert (
        len(read_data(rounds().drop(columns="step").assign(episode=lambda log: log.episode % 3, reward=0)).returns)
        == 100
    )
