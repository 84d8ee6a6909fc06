"""Keys of the user's own are named, near misses are refused, and spaces in a map are never guessed at in silence."""

import json

import numpy as np
import pytest

import tabular
from tabular import MDP, AmbiguousInputWarning, ModelError, UnusedInputWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROW = {"state": "a", "action": "go", "next_state": "a", "probability": 1, "reward": 2}


@pytest.fixture
def load(tmp_path):
    def read(name, content):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return MDP.load(tmp_path / name)

    return read


@pytest.mark.parametrize("name", ["model.json", "model.yaml"])
def test_keys_of_ones_own_are_named_and_synonyms_are_read(name, load):
    model = {"description": "x", "n_states": 1, "Discount": 0.5, "transitions": [ROW | {"note": {"by": ["me"]}}]}
    with pytest.warns(UnusedInputWarning, match="'description', 'n_states', 'note' were left out"):
        assert tabular.solve(load(name, model)).start_value == pytest.approx(4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"horizen": 3, "transitions": [ROW]}, "Did you mean 'horizon'"),
        ({"discout": 0.5, "transitions": [ROW]}, "Did you mean 'gamma'"),
        ({"gamma": 1, "discount": 0, "transitions": [ROW]}, "both give gamma"),
        ([ROW | {"dome": True}], "transition 1: the key 'dome' is not known. Did you mean 'done'"),
        ([ROW | {"r": 1}], "two columns stand for 'reward'"),
    ],
)
def test_a_near_miss_or_a_repeat_of_a_key_is_refused(model, message, load):
    with pytest.raises(ModelError, match=message):
        load("model.json", model)


def test_an_archive_names_its_other_arrays_and_may_give_its_layout(tmp_path):
    stay_or_swap = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
    np.savez(tmp_path / "own.npz", P=stay_or_swap, R=[0, 1], discount=0.5, layout="SAS", seed=7)
    with pytest.warns(UnusedInputWarning, match="the array 'seed' was left out"):
        assert tabular.solve(MDP.load(tmp_path / "own.npz")).values == pytest.approx([1, 2])


def test_a_table_takes_the_synonyms_of_logs_and_names_its_other_columns(load):
    text = "states,actions,next_states,probs,rewards,terminals,source\n0,0,1.0,1,2,0.0,x\n1,0,nan,1,6,1.00e+00,y"
    with pytest.warns(UnusedInputWarning, match="the column 'source' was left out"):
        mdp = load("model.csv", text)
    assert (mdp.states, tabular.solve(mdp.replace(gamma=0.5)).values.tolist()) == (range(2), [5, 6])


def test_our_own_policy_table_is_read_without_a_warning(tmp_path):
    robot = tabular.problems.recycling_robot()
    tabular.Policy.of(tabular.solve(robot)).to_csv(tmp_path / "policy.csv")
    assert tabular.policy_evaluation(robot, tmp_path / "policy.csv").value("high") == pytest.approx(16.949153)


@pytest.mark.parametrize(
    ("drawing", "shape", "steps"),
    [
        ("#####\n#S# #\n#  G#\n#####", (4, 5), 3),
        ("    #####\n    #S G#\n    #####\n", (3, 5), 2),
        ("S# G\n   #", (2, 4), 5),
        ("spaces: floor\nS#G\n   \n###", (3, 3), 4),
        ("S#  \n  #G\n#   ", (3, 4), 6),
        ("spaces: floor\nS   G\n#   #", (2, 5), 4),
        ("spaces: separators\nS   G\n#   #", (2, 2), 1),
        ("spaces: floor\nS. G\n#..#", (2, 4), 3),
        ("  S  .  G\n  .  #  .", (2, 3), 2),
        ("  S.G\n  .#.", (2, 3), 2),
    ],
)
def test_spaces_are_floor_where_they_cannot_be_separators(drawing, shape, steps, load):
    mdp = load("world.map", f"gamma: 1\nstep: -1\nG: 0\n\n{drawing}")
    assert (mdp.tables.grid.cells.shape, tabular.solve(mdp).start_value) == (shape, pytest.approx(-steps))


@pytest.mark.parametrize(
    ("drawing", "message"),
    [
        ("S  #\n#  G", "2×2 if spaces separate its cells, and 2×4 if they are floor"),
        ("S#G\n   \n###", "2×3 if spaces separate its cells, and 3×3 if"),
        ("S . G\n. .", "line 2: this row has 2 cells.*spaces: floor"),
        ("slip: 0\nslip: 1\nSG", "line 2: 'slip' is given twice"),
        ("slipp: 0.1\nSG", "Did you mean 'slip'"),
        ("S.G\n.#=.", "line 2: a key must be one of"),
    ],
)
def test_a_doubtful_map_is_refused(drawing, message, load):
    with pytest.raises(ModelError, match=message):
        load("world.map", drawing)


@pytest.mark.parametrize(
    ("drawing", "warning", "message", "shape"),
    [
        ("S G\n# #", AmbiguousInputWarning, "2×3 if they are floor. It was read as 2×2", (2, 2)),
        ("#S #\n#G\n####", AmbiguousInputWarning, "line 2 is shorter", (3, 4)),
        ("title: my maze\nSG", UnusedInputWarning, "the key 'title' was left out", (1, 2)),
    ],
)
def test_a_map_says_what_it_assumed(drawing, warning, message, shape, load):
    with pytest.warns(warning, match=message):
        assert load("world.map", drawing).tables.grid.cells.shape == shape
