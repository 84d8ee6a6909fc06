"""Every kind of file gives the same transitions."""

import datetime
import subprocess
import sys
import zipfile

import gymnasium as gym
import minari
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_storage import MinariStorage
from ordinary_logs import rounds

import tabular
from tdlab import TdlabError
from tdlab.config.schema import DataConfig
from tdlab.data.matching import Terms
from tdlab.data.reading import as_file, read_log

ROW = st.tuples(st.integers(-4000, 4000), st.sampled_from(["red", "é 1", "x;y"]), st.sampled_from(["none", "5", "10"]))
EPISODES = st.lists(st.lists(ROW, min_size=1, max_size=4), min_size=1, max_size=6)
HEADINGS = [
    {},
    {"episode": "Episode ID", "step": "t", "action": "Act", "reward": "Reward (€)", "terminated": "is_terminal"},
]
RETYPED = {
    "episode": [
        lambda each: each * 7,
        lambda each: "1." + (each + 1).astype(str),
        lambda each: each.astype("category"),
    ],
    "level": [lambda each: each, lambda each: each.astype("float32"), lambda each: each.astype("Float64")],
    "colour": [lambda each: each.astype(object), lambda each: each.astype("category")],
    "terminated": [lambda each: each, lambda each: each * 1.0, lambda each: each.map({True: "yes", False: "no"})],
}
WRITERS = {
    "log.csv": lambda frame, path: frame.to_csv(path, index=False),
    "german.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "quoted.tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", quoting=1, lineterminator="\r\n"),
    "log.parquet": lambda frame, path: frame.to_parquet(path),
    "log.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parts": lambda frame, path: frame.to_parquet(path, partition_cols=[frame.columns[1]], index=False),
}


def transitions(log):
    data, (level, colour) = log.dataset, (log.columns.names.index(name) for name in ("level", "colour"))
    levels = (side.astype(float) + data.features[level].origin for side in data.features[level][:2])
    labels = ([log.columns.categories[colour][at] for at in side] for side in data.features[colour][:2])
    actions = [str(log.columns.actions[at]) for at in data.action]
    rows = zip(data.reward, actions, *levels, *labels, data.terminated, strict=True)
    return sorted((r, a, x, c, None if end else (y, d)) for r, a, x, y, c, d, end in rows)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=15)
@given(EPISODES, st.sampled_from(HEADINGS), st.data())
def test_a_log_gives_the_same_transitions_however_it_is_written(tmp_path_factory, episodes, headings, data):
    rows, expected = [], []
    for number, episode in enumerate(episodes):
        for step, (level, colour, action) in enumerate(episode):
            following = (episode[step + 1][0] / 4, episode[step + 1][1]) if step + 1 < len(episode) else None
            rows.append((number * 9, step, level / 4, colour, action, 1000.5 * len(rows), following is None))
            expected.append((rows[-1][5], action, level / 4, colour, following))
    frame = pd.DataFrame(rows, columns=["episode", "step", "level", "colour", "action", "reward", "terminated"])
    frame = frame.assign(**{name: data.draw(st.sampled_from(each))(frame[name]) for name, each in RETYPED.items()})
    frame = frame.iloc[data.draw(st.permutations(range(len(rows))))].rename(columns=headings)
    folder = tmp_path_factory.mktemp("log")
    for name, write in WRITERS.items():
        write(frame, folder / name)
    for source in *(folder / name for name in WRITERS), frame, pl.from_pandas(frame), dict(frame.items()):
        config = DataConfig(path=str(as_file(source, folder)), features=["level", "colour"])
        log = read_log(config)
        assert transitions(log) == expected, source
        assert read_log(config, known=log.schema).dataset.fingerprint() == log.dataset.fingerprint()


def test_a_heading_may_wrap_inside_its_quotes_or_begin_like_a_formula(read_data):
    log = read_data('Sales\n"Stock\n(boxes)",\'=x,action,"Reward\n(€)",done\n4,1,a,7,1\n5,2,a,8,1\n')
    assert (log.columns.names, log.dataset.reward.tolist()) == (["Stock (boxes)", "=x"], [7, 8])
    assert read_data("'=x,action,reward,next_=x\n1,a,0,2\n").schema.roles.features == {"=x": "next_=x"}
    with pytest.raises(TdlabError, match="line 3: reward"):
        read_data('"Stock\nleft",action,reward,done\n4,a,inf,1\n')


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("2024")
    rows = [["Offers, all shops"], [], ["Episode", "Date", "Level", "Action", "Reward", "Done"]]
    rows += [["A", datetime.date(2024, 2, 1), 2.125, "none", "=C4*2", True]]
    rows += [
        [None, datetime.datetime(2024, 1, 31, 9, 30), 1.5, 10, 3, False],
        ["B", datetime.date(2024, 1, 1), 4, 10, 5, True],
    ]
    for row in rows:
        sheet.append(row)
    sheet.merge_cells("A4:A5")
    return book


def saved(book, path, formula=b"<v>4.25</v>"):
    """With the value that a spreadsheet would have stored for the formula."""
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(
                name, part.replace(b"</f><v />", b"</f>" + formula).replace(b"</f><v></v>", b"</f>" + formula)
            )
    return path


def test_a_workbook_with_a_title_dates_a_formula_and_merged_cells(read_data, book, tmp_path):
    log = read_data(saved(book, tmp_path / "log.xlsx"))
    assert (log.columns.names, log.columns.actions) == (["Level"], ["10", "none"])
    assert (log.dataset.reward.tolist(), log.dataset.features[0].next_values[0]) == ([3, 4.25, 5], 2.125)
    with pytest.warns(tabular.AmbiguousInputWarning, match="no stored value"):
        read_data(saved(book, tmp_path / "log.xlsx", b"<v />"))


def test_of_two_sheets_that_fit_one_must_be_named(read_data, book, tmp_path):
    book.copy_worksheet(book["2024"]).title = "2025"
    book["2025"]["E6"] = 50
    path = saved(book, tmp_path / "log.xlsx")
    with pytest.raises(TdlabError, match=r"which of the sheets 2024, 2025.*data\.sheet="):
        read_data(path)
    assert read_data(path, sheet="2025").dataset.reward[-1] == 50
    with pytest.raises(TdlabError, match="no sheet '2026'"):
        read_data(path, sheet="2026")


def test_a_stray_cell_in_a_sheets_far_corner_is_refused_before_room_is_made_for_it(read_data, book, tmp_path):
    book["2024"]["XFD1048576"] = 1
    with pytest.raises(TdlabError, match="1,048,576 rows and 16,384 columns needs"):
        read_data(saved(book, tmp_path / "log.xlsx"))


def test_partitions_that_lose_the_order_of_an_episode_are_asked_about(read_data, tmp_path):
    rounds().drop(columns="step").assign(terminated=False).to_parquet(tmp_path / "log", partition_cols=["action"])
    with pytest.raises(TdlabError, match="split among the folders of 'action'"):
        read_data(tmp_path / "log")


SEEN = gym.spaces.Dict(
    [
        ("state", gym.spaces.Box(-9, 9, (2,))),
        ("goal", gym.spaces.Discrete(3)),
        ("reward", gym.spaces.Box(0, 9, ())),
        ("mission", gym.spaces.Text(9)),
    ]
)
TAKEN = gym.spaces.Dict([("speed", gym.spaces.Discrete(4)), ("gear", gym.spaces.Discrete(2))])


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["hdf5", "arrow"])
def test_a_minari_dataset_is_read_as_minari_gives_it(read_data, tmp_path, storage):
    stored = MinariStorage.new(tmp_path / "data", SEEN, TAKEN, data_format=storage)
    for ends in True, False:
        seen = {"state": np.float32([[1, 2], [3, 4], [5, 6]]), "goal": np.array([2, 0, 1]), "mission": ["go"] * 3}
        flags = {"terminations": [False, ends], "truncations": [False, not ends], "infos": {}}
        taken = {"speed": np.array([3, 0]), "gear": np.array([0, 1])}
        seen["reward"] = np.float32([7, 8, 9])
        stored.update_episodes([EpisodeBuffer(observations=seen, actions=taken, rewards=[0.5, 1.5], **flags)])
    log, own = read_data(tmp_path), MinariStorage.read(tmp_path / "data")
    data, first = log.dataset, next(iter(own.get_episodes([0])))
    without_text = gym.spaces.Dict([each for each in own.observation_space.items() if each[0] != "mission"])
    for row in 0, 1:
        observation = {key: first["observations"][key][row] for key in without_text}
        assert data.vectors(np.array([row]))[0].tolist() == gym.spaces.flatten(without_text, observation).tolist()
        assert log.columns.actions[row ^ (next(iter(own.action_space)) == "speed")] == [
            first["actions"][key][row] for key in own.action_space
        ]
    assert (data.reward.tolist(), data.terminated.tolist()) == ([0.5, 1.5] * 2, [False, True, False, False])
    assert data.first.tolist() == [True, False] * 2
    env = gym.Env()
    env.observation_space, env.action_space = without_text, TAKEN
    assert read_log(DataConfig(path=str(tmp_path)), Terms.of(env, None)).dataset.action.tolist() == [6, 1] * 2


@pytest.mark.slow
def test_minari_opens_what_is_collected_by_its_id_and_makes_its_environment(monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    for words in "train env=cartpole steps=10 run_dir=run", "collect run --episodes=2 -o store/poles/random-v1":
        subprocess.run([sys.executable, "-m", "tdlab", *words.split()], cwd=tmp_path, check=True, capture_output=True)
    dataset = minari.load_dataset("poles/random-v1")
    assert (dataset.id, dataset.total_episodes) == ("poles/random-v1", 2)
    assert dataset.recover_environment().spec.id == "CartPole-v1"
