"""The role and the type that a column gets, where its heading or its cells could mislead."""

import datetime
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest
from ordinary_logs import LENGTH, interleaved, misread_once, rounds, scope_rl

import tabular
from tdlab import TdlabError

ONCE, LOG = misread_once(), rounds().assign(terminated=False, next_colour=lambda log: (log.colour + 1) % 3)
UNPAIRED, RNG = rounds().assign(terminated=False).drop(columns="terminated"), np.random.default_rng(5)
pytestmark = pytest.mark.filterwarnings("ignore:.*did not terminate")


def colours(log):
    """Each transition, in any order."""
    feature = log.dataset.features[log.columns.names.index("colour")]
    return sorted(zip(feature.values, log.dataset.action, feature.next_values, strict=True))


def test_a_feature_that_a_rule_goes_by_stays_one_and_a_copy_of_the_action_does_not(read_data):
    frame = ONCE["followed rule.parquet"]
    with pytest.warns(tabular.AmbiguousInputWarning, match="'plan' gives away the action"):
        log = read_data(frame.assign(sent=frame.action))
    assert "plan" in log.columns.names
    assert log.schema.roles.left_out == {"sent": "the same as the action"}


def test_an_id_is_judged_by_its_values(read_data):
    count = len(UNPAIRED)
    columns = {"price_index": 100 + RNG.integers(900, size=count), "shop_id": RNG.choice([7, 31], count)}
    columns |= {
        "order_id": RNG.permutation(count) * 7,
        "contract_id": UNPAIRED.episode * 13,
        "rain_idx": RNG.random(count),
    }
    log = read_data(UNPAIRED.assign(**columns))
    assert dict(zip(log.columns.names, log.columns.categories, strict=True)) == {
        "colour": None,
        "price_index": None,
        "shop_id": [7, 31],
        "rain_idx": None,
    }
    assert log.schema.roles.left_out == {"order_id": "an id", "contract_id": "an id"}


@pytest.mark.parametrize("word", ["none", "None", "-"])
def test_doing_nothing_is_an_action_among_numbers(read_data, word):
    log = read_data(ONCE["none.csv"].replace("none", word))
    assert (sorted(log.columns.actions), len(log.dataset)) == (sorted(["10", "20", word]), 400)
    mixed = UNPAIRED.assign(action=pd.Series([10, 20, word] * 134, dtype=object)[:400])
    assert sorted(read_data(mixed).columns.actions) == sorted(["10", "20", word])


@pytest.mark.parametrize(
    ("cells", "delimiter", "point", "comma"),
    [
        (["12.000 €", "500 €"], "\t", [12, 500], [12000, 500]),
        (["12.000", "1,125"], ";", [12, 1125], [12000, 1.125]),
        (["12.000", "500"], "|", [12, 500], [12000, 500]),
        (["1,125", "2,250"], "\t", [1125, 2250], [1.125, 2.25]),
    ],
)
def test_where_both_conventions_fit_it_asks_and_takes_the_answer(read_data, cells, delimiter, point, comma):
    text = "\n".join(
        delimiter.join(row) for row in [("x", "action", "reward", "done"), *(("1", "a", c, "1") for c in cells)]
    )
    with pytest.raises(TdlabError, match=r"line 2.*data\.decimal=point.*data\.decimal=comma"):
        read_data(text)
    assert [read_data(text, decimal=each).dataset.reward.tolist() for each in ("point", "comma")] == [point, comma]


@pytest.mark.parametrize(("other", "reward"), [("0,5", 12000), ("1.200.000", 12000), ("0.25", 12), ("$1,200.50", 12)])
def test_any_number_in_the_file_settles_its_convention(read_data, other, reward):
    assert read_data(f"x;action;reward;done\n{other};a;12.000;1\n3;a;500;1").dataset.reward.tolist() == [reward, 500]


NAMES = {
    "order numbers": lambda each: f"1.{each + 1}",
    "long numbers": lambda each: 10**18 + each,
    "longer numbers": lambda each: 10**25 + each,
    "leading zeros": lambda each: "0" * (each % 2) + str(each // 2 + 1),
    "UUIDs": lambda each: uuid.UUID(int=each),
    "bytes": lambda each: bytes([200, each]),
    "durations": lambda each: datetime.timedelta(days=each),
}


@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
def test_episodes_are_told_apart_by_any_kind_of_name(read_data, name):
    frame = interleaved().assign(terminated=False)
    frame["episode"] = list(map(name, frame.episode.tolist()))
    for data in frame, frame.to_csv(index=False):
        assert colours(read_data(data)) == colours(read_data(UNPAIRED))


INDEXED = {
    "dates": lambda log: log.set_index(pd.DatetimeIndex(pd.to_datetime(log.pop("step").to_numpy(), unit="D"))),
    "partly named": lambda log: log.set_index(["episode", "step"]).rename_axis(["episode", None]),
    "nanoseconds": lambda log: log.assign(timestamp=pd.to_datetime(17 * 10**17 + log.pop("step"))),
    "whole nanoseconds": lambda log: log.assign(timestamp=17 * 10**17 + log.pop("step")),
    "durations": lambda log: log.assign(step=pd.to_timedelta(log.step, unit="h")),
}


@pytest.mark.parametrize("change", INDEXED.values(), ids=INDEXED)
def test_an_index_or_a_fine_time_orders_shuffled_rows(read_data, tmp_path, change):
    frame = change(UNPAIRED.copy()).sample(frac=1, random_state=0)
    frame.to_parquet(tmp_path / "own.parquet")
    for data in frame, tmp_path / "own.parquet":
        assert colours(read_data(data)) == colours(read_data(UNPAIRED))


def test_shuffled_rows_whose_order_only_the_old_index_has_are_asked_about(read_data):
    with pytest.raises(TdlabError, match="not in the order of '__index_level_0__'"):
        read_data(UNPAIRED.drop(columns="step").sample(frac=1, random_state=0))


def test_a_declared_category_is_one_whatever_its_labels(read_data):
    assert read_data(ONCE["stores.parquet"]).columns.categories[0] == [4, 17, 31]
    binned = read_data(UNPAIRED.assign(colour=pd.cut(UNPAIRED.colour, [-1, 0, 2])))
    assert binned.columns.categories == [["(-1, 0]", "(0, 2]"]]
    frame = pl.from_pandas(UNPAIRED).with_columns(pl.col("colour").cast(str).cast(pl.Categorical))
    frame = frame.with_columns(pl.col("action").cast(str).cast(pl.Enum(["0", "1", "2", "never"])))
    assert (read_data(frame).columns.categories, read_data(frame).columns.actions) == ([[0, 1, 2]], [0, 1, 2])


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, "nan"])
def test_a_missing_text_is_no_category(read_data, gap):
    frame = rounds().assign(plan=pd.Series(["basic", "plus"] * 199 + [gap, "plus"], dtype=object))
    for data in frame, dict(frame.items()):
        with pytest.warns(tabular.UnusedInputWarning, match="lacks plan"):
            assert read_data(data).columns.categories[1] == ["basic", "plus"]


def test_a_feature_whose_convention_is_unknown_is_asked_about_and_not_left_out(read_data):
    with pytest.raises(TdlabError, match=r"x is '45\.120'.*data\.decimal"):
        read_data("x;y;action;reward;done\n45.120;1;a;1;1\n5.409;2;a;1;1")


def test_none_may_be_a_category_among_digits_and_yes_a_reward(read_data):
    log = read_data("coupons,action,reward\nnone,a,yes\n1,a,no\n2,a,Y", categories=["coupons"], single_step=True)
    assert (log.columns.categories, log.dataset.reward.tolist()) == ([["1", "2", "none"]], [1, 0, 1])


def test_a_category_that_few_episodes_share_is_no_id(read_data):
    assert "store" in read_data(UNPAIRED.assign(store="s" + (UNPAIRED.episode % 90).astype(str))).columns.names


def test_the_next_state_goes_by_its_usual_headings(read_data):
    assert read_data(ONCE["short headings.parquet"]).schema.roles.features == {"s": "sp"}
    lists = {"obs": [[x, 0.5] for x in LOG.colour], "new_obs": [[x, 0.5] for x in LOG.next_colour]}
    with pytest.warns(tabular.AmbiguousInputWarning, match="no order"):
        log = read_data(LOG[["episode", "action", "reward"]].assign(**lists))
    assert log.schema.roles.features == {"obs_0": "new_obs_0", "obs_1": "new_obs_1"}
    assert read_data(UNPAIRED.assign(sp=RNG.random(400))).columns.names == ["colour", "sp"]  # a set point


def test_the_logarithm_of_a_probability_is_one_unless_it_is_positive(read_data):
    frame = ONCE["logarithms.parquet"]
    assert read_data(frame).dataset.probability == pytest.approx(np.where(frame.action == 0, 0.5, 0.25))
    assert "logp" in read_data(UNPAIRED.assign(logp=RNG.normal(size=400))).columns.names


def test_scope_rls_terminal_is_the_time_limit_and_a_table_like_it_is_asked_about(read_data):
    arrays = scope_rl()
    assert read_data(arrays).dataset.terminated.sum() == np.sum((arrays["action"] == 2) & (arrays["terminal"] == 0))
    frame = pd.DataFrame({key: np.ravel(arrays[key]) for key in ("state", "action", "reward", "done", "terminal")})
    frame = frame.assign(step=np.arange(400) % LENGTH, episode=np.arange(400) // LENGTH)
    with pytest.raises(TdlabError, match=r"data\.terminated=done data\.truncated=terminal"):
        read_data(frame)


LEAKS = {
    "the reward": lambda log: log.reward * 3 + RNG.normal(0, 0.05, len(log)),
    "the action": lambda log: log.action * -2.5,
    "the next value of 'level'": lambda log: log.level.shift(-1, fill_value=0) + 0.01,
}


@pytest.mark.parametrize("what", LEAKS)
def test_a_feature_that_gives_away_what_comes_later_is_named(read_data, recwarn, what):
    frame = rounds().assign(level=RNG.normal(size=400))
    frame["previous level"] = frame.level.shift(1, fill_value=0)
    read_data(frame)
    assert not recwarn
    with pytest.warns(tabular.AmbiguousInputWarning, match=rf"'later' gives away {what}.*data\.ignore=\[later\]"):
        read_data(frame.assign(later=LEAKS[what]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "text",
    [
        ONCE["counts.csv"].replace("colour", "state"),
        ONCE["short headings.parquet"].to_csv(),
        rounds().sample(frac=1, random_state=0).rename(columns={"colour": "obs", "step": "t"}).to_csv(index=False),
        ONCE["padded.parquet"].to_csv(index=False),
        ONCE["censored.parquet"].assign(action=lambda log: log.action.map({0: "5", 1: "none"})).to_csv(sep=";"),
    ],
    ids=["counts", "short headings", "shuffled", "padded", "censored"],
)
def test_a_finite_model_and_a_deep_agent_get_the_same_transitions_from_one_file(read_data, tmp_path, text):
    log, experience = read_data(text), tabular.Experience.load(tmp_path / "log.csv")
    visits = np.zeros_like(experience.visits)
    actions = np.array([list(experience.actions).index(label) for label in log.columns.actions])
    np.add.at(visits, (log.dataset.features[0].values.astype(int), actions[log.dataset.action]), 1)
    assert visits.tolist() == experience.visits.tolist()
    assert log.dataset.reward.sum() == experience.counts.reward.sum()
    assert log.dataset.terminated.sum() == experience.counts.times[experience.counts.key % 2 == 1].sum()
