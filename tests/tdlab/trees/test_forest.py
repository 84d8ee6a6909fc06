"""Forests as arrays, against scikit-learn's own predictions."""

import numpy as np
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors import safe_open
from safetensors.numpy import load_file, save_file
from sklearn.ensemble import ExtraTreesRegressor

from dqn.spaces.columns import Columns
from tdlab.trees.boosting import boosted, boosted_by_action
from tdlab.trees.forest import Forest
from tdlab.trees.inputs import Input, Values
from tdlab.trees.policy import ForestPolicy

RNG = np.random.default_rng(0)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 60))
def test_a_sum_of_forests_predicts_what_scikit_learn_does(seed, rows):
    rng = np.random.default_rng(seed)
    points, targets = rng.integers(9, size=(rows, 3)).astype(np.float32) / 7, rng.normal(size=(rows, 2))
    models = [ExtraTreesRegressor(3, random_state=seed + at).fit(points, targets) for at in range(2)]
    inputs, asked = [Input(at) for at in range(3)], np.vstack([points, rng.random((20, 3), np.float32)])
    forests = [
        Forest.of(inputs, np.ones(2), [(each.tree_, each.tree_.value[:, :, 0] / 3) for each in model])
        for model in models
    ]
    expected = models[0].predict(asked) + 1 + 2 * (models[1].predict(asked) + 1)
    assert (forests[0] + forests[1] * 2)(list(map(Values, asked.T))) == pytest.approx(expected, abs=1e-5)


def test_boosting_finds_a_step_and_leaves_noise_alone():
    columns = [Values(each) for each in RNG.normal(size=(4, 3000))]
    step, noise = (columns[1].values > 0.5) * 2.0, RNG.normal(size=3000)
    assert np.mean((boosted(columns, step + noise, RNG)(columns)[:, 0] - step) ** 2) < 0.06
    assert boosted(columns, noise, RNG)(columns).std() < 0.08


@pytest.fixture(scope="module")
def learned():
    """Each of 60 shops has its own right action, unless the price is high. Then it is "c"."""
    shop, price, action, right = (
        RNG.integers(60, size=6000),
        RNG.normal(size=6000),
        RNG.integers(3, size=6000),
        np.arange(60) % 2,
    )
    best, columns = np.where(price > 1, 2, right[shop]), [Values(shop, 0.0, 60), Values(price.astype(np.float32), 1e6)]
    forest = boosted_by_action(columns, (action == best) * 1.0, action, 3, RNG)
    shops = [f"S{each}" for each in range(60)]
    policy = ForestPolicy(forest, Columns(["shop", "price"], [shops, None], ["a", "b", "c"]), masked=True)
    return policy, {"shop": np.array(shops, object)[shop], "price": 1e6 + price}, np.array(list("abc"))[best]


def test_a_policy_of_trees_acts_saves_and_exports(learned, tmp_path):
    policy, rows, best = learned
    policy.save(tmp_path / "policy")
    actions = ForestPolicy.load(tmp_path / "policy").act_batch(rows)
    assert (actions == best).mean() > 0.98
    assert policy.act({"shop": "S1", "price": 1e6}) == "b"
    assert policy.act({"shop": "S1", "price": 1e6, "action_mask": [0, 0, 1]}) == "c"
    policy.to_onnx(tmp_path / "policy.onnx")
    rounded = rows | {"price": rows["price"].astype(np.float32)}
    found = onnxruntime.InferenceSession(tmp_path / "policy.onnx").run(
        ["action"], {f"observation.{k}": v for k, v in rounded.items()}
    )
    assert found[0].tolist() == policy.act_batch(rounded).tolist()


def test_a_file_whose_nodes_go_round_in_a_circle_is_refused(learned, tmp_path):
    learned[0].save(tmp_path / "policy")
    with safe_open(tmp_path / "policy", "numpy") as file:
        header = file.metadata()
    arrays = load_file(tmp_path / "policy")
    save_file(arrays | {"children": np.zeros_like(arrays["children"])}, tmp_path / "looped", header)
    with pytest.raises(ValueError, match="its nodes are no trees"):
        ForestPolicy.load(tmp_path / "looped")
