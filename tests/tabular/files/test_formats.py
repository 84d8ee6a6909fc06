import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from small_models import models

import tabular
from tabular import MDP, problems

SUFFIXES = [".npz", ".json", ".yaml", ".csv", ".tsv"]


def load(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return MDP.load(folder / name)


def everything(mdp):
    """With names as text."""
    outcomes = {
        (str(mdp.states[s]), str(mdp.actions[a])): [
            (p, str(after), r, done) for p, after, r, done in mdp.outcomes(mdp.states[s], mdp.actions[a])
        ]
        for s, a in np.argwhere(mdp.legal)
    }
    return list(map(str, mdp.states)), outcomes, mdp.start.tolist(), mdp.terminal_values.tolist()


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=25)
@given(models())
def test_a_saved_model_comes_back_whole(suffix, tmp_path_factory, model):
    path, mdp = tmp_path_factory.getbasetemp() / f"model{suffix}", model.mdp(horizon=7, start=model.states - 1)
    mdp.save(path)
    assert everything(loaded := MDP.load(path)) == everything(mdp)
    assert (loaded.gamma, loaded.horizon) == ((0.99, None) if suffix.endswith("sv") else (model.gamma, 7))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_cells_terminal_values_and_awkward_names_survive(suffix, tmp_path):
    names = ["=1+1", "'=x", "no", "1.10", 'a,"b"\tc', "#1", "null", "日本", "-", "@a"]
    awkward = MDP.from_transitions([(name, name, names[n - 1], 1, n) for n, name in enumerate(names)])
    for mdp in problems.four_by_three(), awkward:
        mdp.save(tmp_path / f"model{suffix}")
        assert everything(MDP.load(tmp_path / f"model{suffix}")) == everything(mdp)
    if suffix == ".csv":
        with (tmp_path / "model.csv").open(encoding="utf-8") as file:
            assert not [cell for row in csv.reader(file) for cell in row if cell.startswith(("=", "@"))]


@pytest.mark.parametrize("suffix", [".npz", ".json", ".yaml", ".csv"])
def test_the_files_of_every_released_format_still_open(suffix):
    solution = tabular.solve(MDP.load(Path(__file__).parent / f"stored/format_1/model{suffix}", gamma=1))
    assert solution.start_value == pytest.approx(0.705, abs=5e-4)


def test_yaml_as_people_write_it(tmp_path):
    text = """
gamma: 1/2
start: on
terminal: {no: 8}
transitions:
  - &stay {state: on, action: 1.10, next state: on, probability: 50%, reward: 1}
  - {<<: *stay, next state: no}
  - [off, 1.10, on, 1, 0, yes]
"""
    solution = tabular.solve(load(tmp_path, "model.yml", text))
    assert (solution.start_value, solution.action("on"), solution.value("off")) == (pytest.approx(4), "1.10", 0)


def test_json_may_be_just_the_list_of_rows(tmp_path):
    row = {"state": 0, "action": "go", "next_state": 0, "probability": 1, "reward": 2.5, "done": True}
    assert tabular.solve(load(tmp_path, "model.json", json.dumps([row]))).values.tolist() == [2.5]


def test_a_map_of_the_frozen_lake_has_gymnasiums_value(tmp_path):
    mdp = load(tmp_path, "lake.txt", "slip: 2/3\n\nSFFF\nFHFH\nFFFH\nHFFG\n")
    assert tabular.solve(mdp).start_value == pytest.approx(0.542026, abs=1e-6)


def test_a_map_with_spaces_has_russell_and_norvigs_value(tmp_path):
    mdp = load(tmp_path, "world.map", "gamma: 1\nstep: -0.04\nslip: 20%\nX: -1\n. . . +1\n. # . X\nS . . .")
    assert tabular.solve(mdp).start_value == pytest.approx(0.705, abs=5e-4)


def test_a_users_own_arrays_load(tmp_path):
    np.savez(tmp_path / "own.npz", P=[[[0, 1], [0, 1]]], R=[1, 2], gamma=0.5, states=["a", "b"], start="a")
    assert tabular.solve(MDP.load(tmp_path / "own.npz")).start_value == pytest.approx(3)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.yaml", "transitions:\n- [a, b, c, 1, 0]\n- [a, c, c, 0.5, 0]", "m.yaml, line 3: the probabilities of"),
        ("m.yaml", "transitions:\n- [a, b", "this is not YAML"),
        ("m.yaml", "gama: 1", "Did you mean 'gamma'?"),
        ("m.yaml", "gamma: 1\ngamma: 0", "'gamma' is given twice"),
        ("m.yaml", "", "it needs `transitions`"),
        ("m.yaml", "[" * 21 + "]" * 21, "nested more than 20 deep"),
        ("m.yaml", BOMB, "it needs `transitions`"),
        ("m.yaml", "start: z\ntransitions: [[a, b, c, 1, 0]]", "no start state 'z'"),
        ("m.yaml", "states: [a]\ntransitions: [[a, b, c, 1, 0]]", "line 2: there is no state 'c'"),
        ("m.json", '{"format": 2}', "Upgrade tdlab"),
        ("m.json", '[["a", "b", "c", 1, 0],\n]', "m.json, line 2: this is not JSON"),
        ("m.json", '[["a", "b", "c", 1, NaN]]', "transition 1: the reward 'NaN' is not a number"),
        ("m.json", "[" * 100_000, "nested more than 20 deep"),
        ("m.map", "S..\n.G", "line 2: this row has 2 cells, and the first has 3"),
        ("m.map", "S..10", "line 1: digits side by side"),
        ("m.yaml", "terminal: {gaol: 9}\ntransitions: [[a, b, goal, 1, 0]]", "Is it meant for 'goal'?"),
        ("m.yaml", "start: [1, 0, 0]\ntransitions: [[0, b, 1, 1, 0]]", "start has a name twice"),
        ("m.map", "S.?", "line 1: the map has no cell '?'"),
        ("m.map", "slip: 2\nSG", "slip must be a number from 0 to 1"),
        ("m.npz", "text", "is not an .npz"),
        ("m.xlsx", "", "Save a workbook as CSV"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_named_with_its_cause(name, text, message, tmp_path):
    with pytest.raises(tabular.ModelError) as refusal:
        load(tmp_path, name, text)
    assert message in str(refusal.value)


@pytest.mark.parametrize("name", ["first_pair", "action", "first_outcome", "next_state", "probability", "cells"])
@pytest.mark.parametrize("damage", [lambda a: a + 1000, lambda a: a[:0], lambda a: a.astype(object)])
def test_no_damaged_array_reaches_a_kernel(name, damage, tmp_path):
    problems.four_by_three().save(path := tmp_path / "model.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {name: damage(arrays[name])})
    with pytest.raises(tabular.ModelError):
        MDP.load(path)


def test_a_save_that_fails_leaves_the_old_file(tmp_path):
    (path := tmp_path / "model.csv").write_text("mine")
    with pytest.raises(tabular.ModelError, match=r"Save as \.npz"):
        MDP.from_transitions([(1, "go", "1", 1, 0)]).save(path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("model.csv", "mine")]
