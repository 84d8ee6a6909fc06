import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import tdlab

STORED = Path(__file__).parents[1] / "stored"


def test_a_policy_of_format_1_still_loads():
    """Linear, with the weights [[1, 2, 3, 4], [0, 0, -1, 0]] and the biases [0.5, 20]."""
    policy = tdlab.load(STORED / "format_1")
    assert policy.q_values([1, 1, 1, 2]).tolist() == [14.5, 19]
    assert (policy.act([1, 1, 1, 2]), policy.act([1, 1, 1, 9])) == (1, 0)


def test_a_policy_of_format_4_still_takes_its_tables_rows_and_gives_its_labels():
    """Its log paid 50 more for these actions. The Q-values are those that it gave when it was written."""
    policy = tdlab.load(STORED / "log_policy_format_4")
    rows = [["basic", 1e9, 7], ["pro €", 1e9 + 0.01, 12], ["pro €", 1e9 + 0.04, 7]]
    assert policy.act_batch(rows).tolist() == ["wait", "call", "10% off"]
    assert policy.act({"store": 12, "meter": 1e9 + 0.01, "plan": "pro €"}) == "call"
    expected = [[2050.562, 2049.363, 2090.278], [2054.767, 2099.13, 2054.455], [2092.186, 2046.828, 2050.535]]
    assert policy.q_values(rows) == pytest.approx(np.array(expected), abs=0.01)


@pytest.mark.slow
def test_an_export_warns_of_a_number_whose_signal_float32_would_lose(tmp_path):
    with pytest.warns(RuntimeWarning, match=r"too coarse .* around 1e\+09"):
        tdlab.load(STORED / "log_policy_format_4").to_onnx(tmp_path / "policy.onnx")


def test_a_planners_policy_of_format_1_still_loads():
    """Of Russell and Norvig's 4×3 world."""
    policy = tdlab.load(STORED / "tabular_format_1")
    assert policy.actions[policy.act((2, 2))] == "left"
    assert policy.q_values((2, 0)).max() == pytest.approx(0.705, abs=5e-4)


def test_loading_follows_nothing_that_the_run_names(train, tmp_path):
    folder = train().folder
    (tmp_path / "tripwire.py").write_text("")
    (folder / "config.yaml").write_text("agent: {_target_: tripwire.Agent}\nenv: {id: 'tripwire:Env-v0'}")
    assert tdlab.load(folder).act(np.zeros(4)) in (0, 1)
    header = {"tdlab": '{"format": 1, "class": "tripwire.Policy"}'}
    safetensors.numpy.save_file({}, folder / "policy.safetensors", metadata=header)
    with pytest.raises(tdlab.TdlabError, match=r"tripwire\.Policy.*trust=True"):
        tdlab.load(folder)
    assert "tripwire" not in sys.modules


def test_with_trust_classes_of_ones_own_load(train, stubborn):
    assert tdlab.load(train(*stubborn).folder, trust=True).act(None) == 1
    run = train("agent.network.module=own_parts.Network", "+agent.network.kwargs.width=3")
    assert run.result["engine"] == "torch"
    assert tdlab.load(run.folder, trust=True).q_values(np.zeros(4)).shape == (2,)


def test_a_file_cut_off_anywhere_is_called_damaged(tmp_path):
    whole = (STORED / "format_1/policy.safetensors").read_bytes()
    for length in range(0, len(whole), 7):
        (tmp_path / "policy.safetensors").write_bytes(whole[:length])
        with pytest.raises(tdlab.TdlabError, match="damaged"):
            tdlab.load(tmp_path)


def test_a_folder_that_is_no_run_is_named(tmp_path):
    with pytest.raises(tdlab.TdlabError, match="is not a run's folder"):
        tdlab.load(tmp_path / "nothing")
