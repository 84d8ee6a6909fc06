"""Logs as people bring them, against transitions that are written out by hand."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tabular
from tdlab import TdlabError
from tdlab.config.schema import DataConfig
from tdlab.data.held_out import held_out_rows
from tdlab.data.matching import Terms
from tdlab.data.reading import as_file, read_log
from tdlab.data.summary import column_table, describe_log

PAIRS = """episode,level,action,reward,next_level,terminated,truncated
7,1.5,wait,0,2.5,false,false
7,2.5,sell,10,0.5,true,false
8,4.0,wait,-1,3.0,false,false
8,3.0,wait,-2,2.0,false,true
"""
EXPECTED = [(1.5, "wait", 0, 2.5), (2.5, "sell", 10, None), (4.0, "wait", -1, 3.0), (3.0, "wait", -2, 2.0)]


@pytest.fixture
def read(tmp_path):
    def read(text, terms=None, name="log.csv", encoding="utf-8", **keys):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_log(DataConfig(path=str(tmp_path / name), **keys), terms)

    return read


def transitions(log, at=0):
    """Of one feature. The next value is None after a termination."""
    data, labels = log.dataset, log.columns.categories[at]
    feature = data.features[at]
    before, after = ([labels[v] if labels else float(v) + feature.origin for v in side] for side in feature[:2])
    rows = zip(before, data.action, data.reward, after, data.terminated, strict=True)
    return [(x, log.columns.actions[a], r, None if end else y) for x, a, r, y, end in rows]


def test_pairs_of_columns_are_features_and_text_actions_are_labels(read):
    log = read(PAIRS)
    assert transitions(log) == EXPECTED
    assert log.dataset.first.tolist() == log.dataset.goes_on.tolist() == [True, False, True, False]
    summary = describe_log(log)
    assert summary["actions"] == "sell: 1 (25.0%), wait: 3 (75.0%)"
    assert summary["episodes"] == "2, of which 1 terminated and 1 were cut off"
    assert summary["their returns"] == "mean 3.5, from -3 to 10"


SAME = {
    "a spreadsheet's export": "Sales\n\n" + PAIRS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "other headings": PAIRS.replace("next_level", "Level Next").replace("reward", "Rewards").replace("episode", "ep"),
    "done with timeouts": "level,action,reward,next_level,dones,timeouts\n1.5,wait,0,2.5,0,0\n2.5,sell,10,,1,0\n"
    "4,wait,-1,3,0,0\n3,wait,-2,2,1,1\n",
    "no marks of episodes but the chain": "level,action,reward,next_level,terminated\n1.5,wait,0,2.5,0\n"
    "2.5,sell,10,end,1\n4,wait,-1,3,0\n3,wait,-2,2,0\n",
    "a closing row": "episode,level,action,reward,terminated\na,1.5,wait,0,0\na,2.5,sell,10,0\na,0.5,,,1\n"
    "b,4,wait,-1,0\nb,3,wait,-2,0\nb,2,,,0\n",
    "interleaved episodes": "episode,level,action,reward,terminated\n1,1.5,wait,0,0\n2,4,wait,-1,0\n2,3,wait,-2,0\n"
    "1,2.5,sell,10,1\n2,2,,,\n",
    "shuffled steps": "episode,step,level,action,reward,terminated\n2,2,2,,,\n1,1,2.5,sell,10,1\n2,0,4,wait,-1,0\n"
    "1,0,1.5,wait,0,0\n2,1,3,wait,-2,0\n",
    "newest first, with dates": "episode,date,level,action,reward,terminated\n2,2024-03-01,2,,,\n"
    "2,2024-02-27,3,wait,-2,0\n2,2024-02-26,4,wait,-1,0\n1,2024-01-02,2.5,sell,10,1\n1,2024-01-01,1.5,wait,0,0\n",
    "steps that begin again": "step,level,action,reward,terminated\n0,1.5,wait,0,0\n1,2.5,sell,10,1\n0,4,wait,-1,0\n"
    "1,3,wait,-2,0\n2,2,,,0\n",
    "units in the headings": PAIRS.replace("reward", "Reward ($)").replace("next_level", "Level next (m)"),
    "an index and a note": ",note," + PAIRS.replace("\n7", "\n0,a,7").replace("\n8", "\n1,b,8"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_other_layouts_give_the_same_transitions(read, text):
    log = read(text)
    assert log.columns.names == ["level"]
    assert transitions(log) == EXPECTED
    assert log.dataset.first.tolist() == [True, False, True, False]


def test_keys_name_the_columns(read):
    text = PAIRS.replace("episode", "Customer").replace("action", "offer made").replace("reward", "profit")
    assert transitions(read(text, action="offer made", reward="Profit", episode="customer")) == EXPECTED
    with pytest.raises(TdlabError, match=r"data\.action=NAME.*Customer, level, offer made"):
        read(text)


def test_a_key_may_leave_out_a_headings_unit_unless_two_headings_then_fit(read):
    text = PAIRS.replace("reward", "Profit (€)").replace("episode", "Customer ID")
    log = read(text, reward="profit", episode="customer_id")
    assert transitions(log) == EXPECTED
    assert ["Profit (€)", "reward", "number", "data.reward"] in column_table(log)
    with pytest.raises(TdlabError, match=r"may be Profit \(€\) or Profit \(%\)"):
        read(text.replace("truncated", "Profit (%)"), reward="profit")


def test_a_guessed_encoding_is_mentioned_once(read):
    with pytest.warns(tabular.AmbiguousInputWarning, match="cp1252") as caught:
        read(PAIRS.replace("reward", "Reward (€)"), encoding="cp1252")
    assert len(caught) == 1


def test_labels_that_differ_by_a_kind_of_space_are_pointed_out(read):
    with pytest.warns(tabular.AmbiguousInputWarning, match="look alike"):
        read(PAIRS.replace("wait", "wait\xa0more", 1).replace("wait,", "wait more,"))


@pytest.mark.parametrize("kind", ["frame", "categorical frame", "columns", "d4rl"])
def test_every_format_gives_the_same_transitions(kind, tmp_path):
    (tmp_path / "log.csv").write_text(PAIRS)
    frame = pd.read_csv(tmp_path / "log.csv")
    d4rl = {"observations": frame[["level"]], "next_observations": frame[["next_level"]], "actions": frame.action}
    data = {
        "frame": frame,
        "categorical frame": frame.astype({"action": "category"}).set_index("episode"),
        "columns": frame.to_dict("list"),
        "d4rl": d4rl | {"rewards": frame.reward, "terminals": frame.terminated, "timeouts": frame.truncated},
    }[kind]
    assert transitions(read_log(DataConfig(path=str(as_file(data, tmp_path))))) == EXPECTED


NEXT_ROW = "episode,level,action,reward\n1,1,a,5\n1,2,b,6\n2,7,a,8\n2,9,b,9\n"


def test_a_last_row_without_a_successor_is_left_out_unless_it_is_said_to_terminate(read):
    with pytest.warns(tabular.AmbiguousInputWarning, match=r"2, such as line 3.*data\.last_row=terminated"):
        assert transitions(read(NEXT_ROW)) == [(1, "a", 5, 2), (7, "a", 8, 9)]
    assert transitions(read(NEXT_ROW, last_row="terminated"))[1::2] == [(2, "b", 6, None), (9, "b", 9, None)]


def test_a_missing_value_takes_out_its_row_and_the_one_that_leads_to_it(read):
    rows = [f"{'n/a' if level == 4 else level * 2},a,1,{level == 9}" for level in range(10)]
    with pytest.warns(tabular.UnusedInputWarning, match="line 6, which lacks level"):
        log = read("level,action,reward,terminated\n" + "\n".join(rows))
    assert [row[0] for row in transitions(log)] == [0, 2, 4, 10, 12, 14, 16, 18]
    assert log.dataset.goes_on.tolist() == [True, True, False, True, True, True, True, False]
    assert log.dataset.first.sum() == 1


def test_a_gap_in_the_steps_is_not_bridged(read):
    log = read("step,x,action,reward,done\n0,5,a,1,0\n1,7,a,1,0\n2,3,a,1,0\n5,9,a,1,0\n6,1,a,1,1\n")
    assert transitions(log) == [(5, "a", 1, 7), (7, "a", 1, 3), (9, "a", 1, 1), (1, "a", 1, None)]


def test_shuffled_pairs_are_learned_from_but_leave_the_start_states_in_doubt(read):
    with pytest.warns(tabular.AmbiguousInputWarning, match="no order"):
        log = read("x,action,reward,next_x\n5,a,1,6\n1,a,1,2\n3,b,0,4\n")
    assert len(log.dataset) == 3
    assert "start states are unknown" in log.doubts[0]


def test_columns_that_would_leak_or_mislead_are_left_out_and_named(read):
    rows = [
        f"{i},{i % 3 * 2},{['a', 'b'][i % 2]},{i % 5},{i % 5},t{i},{i % 7},2024-01-01,{i % 10 == 9}" for i in range(30)
    ]
    log = read("row,level,action,reward,profit,comment,next_demand,made,done\n" + "\n".join(rows))
    assert log.columns.names == ["level"]
    assert log.schema.roles.left_out == {
        "row": "an id",
        "profit": "the same as the reward",
        "comment": "30 texts",
        "next_demand": "it comes after the action",
        "made": "a time",
    }


def test_a_constant_of_the_episode_needs_no_next_column_if_it_is_asked_for(read):
    text = PAIRS.replace("episode,", "episode,region,").replace("\n7,", "\n7,north,").replace("\n8,", "\n8,south,")
    assert read(text).schema.roles.left_out == {"region": "no next_region"}
    assert transitions(read(text, features=["level", "region"]), 1)[-1] == ("south", "wait", -2, "south")


def test_a_small_signal_on_a_large_offset_survives(read):
    log = read("x,action,reward,next_x\n1000000000.01,a,0,1000000000.02\n1000000000.02,a,1,1000000000.04\n")
    feature = log.dataset.features[0]
    assert feature.next_values - feature.values == pytest.approx([0.01, 0.02], rel=1e-4)


REFUSED = {
    "line 3: level is '2.5kg', among numbers": PAIRS.replace("7,2.5,", "7,2.5kg,"),
    "line 3: reward is 'ten'": PAIRS.replace(",10,", ",ten,"),
    "line 3: reward is 1e.40": PAIRS.replace(",10,", ",1e40,"),
    "line 3: terminated is 'maybe'": PAIRS.replace("0.5,true", "0.5,maybe"),
    "line 4: episode is missing": PAIRS.replace("8,4.0", ",4.0"),
    "line 2: level is missing, and 50%": PAIRS.replace("7,1.5", "7,").replace("8,4.0", "8,"),
    "is 'next_levle' meant as next_level": PAIRS.replace("next_level", "next_levle"),
    "line 1: two columns are called 'level'": PAIRS.replace("next_level", "level"),
    "line 2: the episode ends here": "episode,x,action,reward,done\n1,2,a,1,1\n1,1,a,0,0\n2,5,a,1,1\n2,4,a,0,0\n",
    "line 4: this step comes twice": "episode,step,x,action,reward\n1,0,5,a,1\n1,1,6,a,1\n1,1,6,a,1\n1,2,8,a,1\n",
    "does 'user_id' tell episodes apart": NEXT_ROW.replace("episode", "user_id"),
    "all of its rewards are in rows that have no successor": NEXT_ROW.replace(",5", ",0").replace(",8", ",0"),
    "line 3: propensity is 0": "x,action,reward,propensity,done\n1,a,1,0.5,0\n3,a,1,0,1\n",
    "60 different actions": "x,action,reward,done\n" + "".join(f"1,{i / 7},0,1\n" for i in range(60)),
    "no features": "action,reward,done\na,1,1\n",
    "no transitions": "x,action,reward\n",
    "it is empty": "",
    "line 2: action is missing.*nothing was done": PAIRS.replace("wait", "", 2),
    "line 2: reward is missing.*write 0": PAIRS.replace(",0,", ",,").replace(",-1,", ",,"),
}


@pytest.mark.filterwarnings("ignore::tabular.AmbiguousInputWarning")
@pytest.mark.parametrize(("message", "text"), REFUSED.items(), ids=REFUSED)
def test_what_cant_be_understood_is_refused_with_its_place(read, message, text):
    with pytest.raises(TdlabError, match=rf"log\.csv.*{message}"):
        read(text)


@pytest.mark.parametrize("name", ["log.npz", "log.parquet", "log.xlsx"])
def test_a_file_that_is_not_what_its_name_says_is_refused(read, name):
    with pytest.raises(TdlabError, match=r"is not a|must end in"):
        read(PAIRS, name=name)


def test_an_archive_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "log.npz", observations=np.array([{}, {}]), actions=[0, 1], rewards=[0, 1])
    with pytest.raises(TdlabError, match="never unpickled"):
        read_log(DataConfig(path=str(tmp_path / "log.npz")))


def test_a_log_takes_the_order_of_an_environments_keys_and_its_action_numbers(read):
    env = gym.Env()
    env.observation_space = gym.spaces.Dict({"a_b": gym.spaces.Discrete(3, start=1), "c": gym.spaces.Box(0, 9, (1,))})
    env.action_space = gym.spaces.Discrete(4, start=2)
    text = "c,other,a_b,action,reward,done\n0.5,1,3,5,0,0\n7,1,1,2,1,1\n"
    data = read(text, Terms.of(env, None)).dataset
    assert data.vectors(slice(None)).tolist() == [[0, 0, 1, 0.5], [1, 0, 0, 7]]
    assert data.action.tolist() == [3, 0]
    with pytest.raises(TdlabError, match="'6' as an action, and the environment knows only 2, 3, 4, 5"):
        read(text.replace("3,5,0", "3,6,0"), Terms.of(env, None))
    with pytest.raises(TdlabError, match="its features are d, a_b, and the environment has a_b, c"):
        read(text.replace("c,other", "d,id"), Terms.of(env, None), ignore=["id"])


@pytest.mark.parametrize("length", [5, 1000], ids=["many episodes", "one episode"])
def test_a_fifth_is_held_out_in_whole_episodes_or_in_stretches(read, length):
    rows = "".join(f"{i % 7},a,1,{i % length == length - 1}\n" for i in range(1000))
    log = read("x,action,reward,done\n" + rows, single_step=False)
    held_out = held_out_rows(log.dataset, 0.2)
    assert held_out.sum() == 200
    assert np.ptp(held_out.reshape(-1, min(length, 20)) * 1, axis=1).max() == 0


@given(st.lists(st.lists(st.integers(-3, 3), min_size=1, max_size=4), min_size=1, max_size=5), st.randoms())
def test_rows_in_any_order_give_each_episodes_own_transitions(tmp_path_factory, episodes, random):
    rows = [f"{e},{t},{x},a,{10 * e + t},{t == len(xs) - 1}" for e, xs in enumerate(episodes) for t, x in enumerate(xs)]
    random.shuffle(rows)
    path = tmp_path_factory.mktemp("log") / "log.csv"
    path.write_text("episode,step,x,action,reward,terminated\n" + "\n".join(rows))
    expected = [(x, "a", 10 * e + t, [*xs, None][t + 1]) for e, xs in enumerate(episodes) for t, x in enumerate(xs)]
    assert transitions(read_log(DataConfig(path=str(path), features=["x"]))) == expected


CELLS = st.sampled_from(["", "0", "1", "2", "-1.5", "nan", "a", "true", "1e999", "2024-01-01", "1,200", "[1 2]"])
HEADINGS = ["x", "next_x", "episode", "step", "date", "done", "truncated", "prob", "state", "action_mask_0", "id"]


@given(st.lists(st.sampled_from(HEADINGS), unique=True, max_size=5), st.data())
def test_any_table_is_read_into_finite_transitions_or_refused_in_words(tmp_path_factory, headings, data):
    kinds = [data.draw(st.lists(CELLS, min_size=1, max_size=2)) for _ in headings]
    row = st.tuples(st.sampled_from(["0", "1", ""]), st.sampled_from(["1", "-2"]), *map(st.sampled_from, kinds))
    rows = data.draw(st.lists(row, min_size=1, max_size=8))
    path = tmp_path_factory.mktemp("log") / "log.tsv"
    path.write_text("\n".join(map("\t".join, [("action", "reward", *headings), *rows])))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            log = read_log(DataConfig(path=str(path))).dataset
        except TdlabError:
            return
    assert np.isfinite([log.vectors(slice(None)), log.vectors(slice(None), following=True)]).all()
    assert np.isfinite(log.reward).all()
    assert log.action.min() >= 0
    assert log.first.any()
    assert not log.goes_on[-1]
