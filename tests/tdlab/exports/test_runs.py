import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from exported import Anything, scrambled
from gymnasium import spaces
from stores import letters

import tdlab
from tdlab.runs.observations import kept_observations

STORED = Path(__file__).parents[1] / "stored"
OLD_RUNS = [each.name for each in STORED.glob("*_run_format_*") if (each / "policy.safetensors").exists()]


def test_a_network_of_any_release_acts_without_torch_numba_or_scipy():
    script = (
        "import sys, tdlab, numpy\n"
        "sys.modules.update(dict.fromkeys(['torch', 'numba', 'scipy', 'hydra']))\n"
        "for run in sys.argv[1:]:\n"
        "    policy = tdlab.load(run)\n"
        "    own = policy._observations\n"
        "    seen = numpy.zeros(own['shape']) if 'shape' in own else own['start']\n"
        "    print(policy.q_values(seen).tolist(), len(policy.act_batch([seen] * 2)))\n"
    )
    runs = [
        STORED / f"{name}_run_format_{number}" for name, number in [("c51", 2), ("dqn", 3), ("drqn", 4), ("decqn", 4)]
    ]
    assert len(subprocess.check_output([sys.executable, "-c", script, *runs], text=True).splitlines()) == len(runs)


@pytest.mark.slow_but_every(20)
@pytest.mark.parametrize("name", sorted(set(OLD_RUNS) - {"image_run_format_2"}))
def test_a_run_of_an_earlier_release_is_checked_on_random_observations(name, tmp_path):
    for suffix in ".py", ".c":
        assert "actions" in tdlab.export(STORED / name, tmp_path / f"policy{suffix}")["checked"]


def test_the_observations_that_a_run_kept_are_read():
    kept = kept_observations(STORED / "observations_format_1")
    assert (len(kept), kept[0].shape, kept[0].dtype) == (5, (4,), np.float32)


def test_a_run_keeps_real_observations_for_the_check(train, tdlab_command):
    folder = train().folder
    assert 10 < len(kept_observations(folder)) < 64
    assert "real and 200 random" in tdlab_command("export", str(folder), "-o", "policy.c", "--prefix", "cart")[0]
    assert "int cart_act(const float *observation, const unsigned char *mask);" in Path("policy.h").read_text()
    assert "--prefix is for" in tdlab_command("export", str(folder), "-o", "policy.c", "--prefix", "a b")[1]
    assert "Can't write" in tdlab_command("export", str(folder), "-o", "absent/policy.py")[1]
    (folder / "observations.safetensors").write_text("damaged")
    with pytest.warns(UserWarning, match="only random observations"):
        assert "on 200 random" in tdlab.export(folder, "policy.py")["checked"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The log never had")
@pytest.mark.parametrize("agent", ["auto", "cql", "bcq"])
def test_a_policy_from_a_log_takes_rows_in_every_format(agent, tmp_path):
    log = letters() | {"town": np.random.default_rng(1).choice([f"town {each}" for each in range(150)], 4000)}
    run = tdlab.train(
        data=log,
        agent=agent,
        steps=None if agent == "auto" else 500,
        run_dir=tmp_path,
        config={"data.single_step": True},
    )
    for suffix in ".py", ".c", ".onnx":
        assert "64 real" in tdlab.export(run, tmp_path / f"policy{suffix}")["checked"]
    act, table = runpy.run_path(str(tmp_path / "policy.py"))["act"], pd.DataFrame(log).head(60)
    table.loc[::3, ["town", "channel"]] = "elsewhere"
    assert [act(row) for _, row in table.iterrows()] == run.policy.act_batch(table).tolist()
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    about = session.get_modelmeta().custom_metadata_map
    assert (json.loads(about["actions"]), about["run"]) == (["letter", "none"], tmp_path.name)
    feed = {"age": np.float32([70, np.nan]), "noise": np.float32([0, 0]), "channel": ["web"] * 2, "town": ["new"] * 2}
    assert sorted(json.loads(about["features"])) == sorted(feed)
    assert session.run(["action"], {f"observation.{key}": np.array(each) for key, each in feed.items()})[
        0
    ].tolist() == ["letter", ""]


@pytest.mark.slow
def test_a_run_that_keeps_no_copy_of_its_log_keeps_no_rows(tmp_path):
    pd.DataFrame(letters()).to_csv(tmp_path / "log.csv", index=False)
    config = {"data.single_step": True, "data.keep": False}
    run = tdlab.train(data=tmp_path / "log.csv", agent="auto", run_dir=tmp_path / "run", config=config)
    assert kept_observations(run.folder) == []


@pytest.mark.slow
def test_onnx_lists_its_mask_and_marks_a_row_that_the_policy_would_refuse(tmp_path):
    policy = scrambled(
        Anything(spaces.Tuple([spaces.Box(0, 1, (2,)), spaces.Discrete(2)]), spaces.Discrete(3), 3)
    ).policy()
    policy.to_onnx(tmp_path / "policy.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    assert [each.name for each in session.get_inputs()] == ["observation.0", "observation.1", "action_mask"]
    feed = {
        "observation.0": np.float32([[0, 1], [np.nan, 1], [np.inf, 0], [0, 1], [0, 1]]),
        "observation.1": np.array([0, 0, 0, 2, 0]),
    }
    q, action = session.run(None, feed | {"action_mask": np.array([[0, 0, 1]] * 4 + [[0, 0, 0]], bool)})
    assert action.tolist() == [2, -1, -1, -1, -1]
    assert np.isnan(q).all(axis=1).tolist() == [False, True, True, True, True]
    assert session.run(["action"], feed)[0][-1] == policy.act(([0, 1], 0), mask=[1, 1, 1])
    assert json.loads(session.get_modelmeta().custom_metadata_map["features"]) == [
        "observation_0_0",
        "observation_0_1",
        "observation_1",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("factored", [False, True])
def test_onnx_gives_the_parts_of_an_action_their_own_names(factored, tmp_path):
    actions = spaces.Dict(flow=spaces.Box(-1, 1, (2,)), gear=spaces.Tuple([spaces.Discrete(3, start=4)]))
    policy = scrambled(Anything(spaces.Box(0, 1, (2,)), actions), action_grid=3, factored=factored).policy()
    policy.to_onnx(tmp_path / "policy.onnx")
    seen, names = np.random.default_rng(0).random((9, 2), np.float32), ["action", "action.flow", "action.gear.0"]
    whole, flow, gear = onnxruntime.InferenceSession(tmp_path / "policy.onnx").run(names, {"observation": seen})
    np.testing.assert_equal(
        [{"flow": a, "gear": (b,)} for a, b in zip(flow, gear, strict=True)], policy.act_batch(seen)
    )
    assert (whole.tolist(), gear.dtype) == (np.column_stack([flow, gear]).tolist(), np.int64)


def test_a_rule_in_a_file_must_define_act(tmp_path):
    shutil.copy(__file__, tmp_path / "rule.py")
    for name, words in ("rule.py", "defines no `act`"), ("absent.py", "is no file"):
        with pytest.raises(tdlab.TdlabError, match=words):
            tdlab.ope(tmp_path / name, letters())
