"""Runs that the first release stored, under the keys and defaults of today and of a later day."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import tdlab
from tdlab.config import migration
from tdlab.config.schema import config_folder, leaves
from tdlab.runs.stored import StoredRun

STORED = Path(__file__).parents[1] / "stored"
OBSERVATIONS = np.random.default_rng(0).normal(scale=0.1, size=(5, 4))


def config_of(run):
    return dict(leaves(yaml.safe_load(Path(run, "config.yaml").read_text())))


@pytest.fixture
def later_defaults(tmp_path, monkeypatch):
    """Edits a file of a copy of conf/, which the command then uses."""
    shutil.copytree(config_folder(), tmp_path / "conf")
    monkeypatch.setattr("tdlab.cli.config_folder", lambda: tmp_path / "conf")

    def change(name, **keys):
        path = tmp_path / "conf" / name
        path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | keys, sort_keys=False))

    return change


def test_the_migration_knows_every_key_that_a_run_stores_today(train):
    oldest = dict(leaves(StoredRun(STORED / "deep_run_format_1").config))
    assert config_of(train("steps=1").folder).keys() - oldest.keys() == set()


def test_no_release_changes_the_value_that_a_run_from_before_a_key_gets():
    """If you changed a default, give the old one as `earlier` in the key's declaration. Add a new key to this file."""
    released = json.loads((STORED / "earlier_values.json").read_text())
    assert released == migration.ABSENT_RUN_KEYS | migration.ABSENT_DEEP_AGENT_KEYS


def test_an_absent_key_gets_its_released_value_and_a_present_one_stays():
    agent = {"_target_": "dqn.DQN", "lr": 0.5, "epsilon": {"end": 0.3}}
    config = migration.migrated({"agent": agent, "env": {}, "eval": {}})
    assert (config["agent"]["lr"], config["agent"]["n_step"], config["env"]["num_envs"]) == (0.5, 10, 1)
    assert config["agent"]["epsilon"] == {"start": 1.0, "end": 0.3, "fraction": 0.2, "shape": "linear"}
    own = {"_target_": "my.Agent", "lr": 0.5}
    assert migration.migrated({"agent": own, "env": {}, "eval": {}})["agent"] == own


def test_a_file_without_the_schema_stores_the_defaults_that_it_ran_with(train, tmp_path):
    (tmp_path / "mine/agent").mkdir(parents=True)
    (tmp_path / "mine/agent/bare.yaml").write_text("_target_: dqn.DQN\nepsilon: {end: 0.3}\n")
    bare = config_of(train("agent=bare", "steps=1", "--config-dir=mine").folder)
    usual = config_of(train("preset=none", "agent.epsilon.end=0.3", "steps=1").folder)
    assert bare | {"run_dir": None} == usual | {"run_dir": None}


@pytest.mark.parametrize("run", ["dqn_run_format_2", "c51_run_format_2", "pqn_run_format_2", "dqn_run_format_3"])
def test_a_released_run_resumes_to_the_policy_that_the_release_reached(run, tdlab_command, later_defaults):
    """Each ran 200 steps of CartPole. Its copy goes back to the checkpoint of step 100."""
    released = STORED / run
    shutil.copytree(released, "old")
    for name in "result.json", "policy.safetensors", "checkpoints/step-000000000200.safetensors":
        Path("old", name).unlink()
    later_defaults("agent/dqn.yaml", lr=0.1, n_step=2, normalize_observations=True)
    output, error = tdlab_command("train", "resume=old")
    assert error is None
    assert "at step 100" in output
    assert Path("old/episodes.csv").read_text() == (released / "episodes.csv").read_text()
    resumed, expected = tdlab.load("old"), tdlab.load(released)
    for observation in OBSERVATIONS:
        assert resumed.q_values(observation) == pytest.approx(expected.q_values(observation), rel=1e-3, abs=1e-4)


def test_a_key_that_the_checkpoint_lacks_takes_its_value_from_the_table(tdlab_command, monkeypatch):
    """This run is from before `reward_clip`."""
    shutil.copytree(STORED / "deep_run_format_1", "old")
    monkeypatch.setitem(migration.ABSENT_DEEP_AGENT_KEYS, "agent.reward_clip", 0.25)
    assert tdlab_command("train", "resume=old", "steps=310")[1] is None
    assert config_of("old")["agent.reward_clip"] == 0.25


def test_a_resumed_sweep_starts_its_other_jobs_with_the_defaults_that_it_began_with(tdlab_command, later_defaults):
    shutil.copytree(STORED / "grid_format_1", "old")
    shutil.rmtree("old/1-lr_1.0")
    later_defaults("agent/q_learning.yaml", lr_decay=0.1, epsilon={"start": 0.2, "end": 0.1, "fraction": 0.5})
    output, error = tdlab_command("train", "resume=old")
    assert error is None
    assert "agent.epsilon.start, agent.lr_decay, whose defaults have changed" in output
    for name in "values.csv", "episodes.csv":
        assert Path("old/1-lr_1.0", name).read_text() == (STORED / "grid_format_1/1-lr_1.0" / name).read_text()


@pytest.mark.slow
def test_a_sweep_from_before_native_vector_environments_goes_on_without_them(tdlab_command):
    tdlab_command("train", "-m", "agent=pqn", "seed=0,1", "steps=256", "eval.final_episodes=1", "run_dir=old")
    shutil.rmtree("old/1-seed_1")
    config = Path("old/0-seed_0/config.yaml")
    config.write_text(config.read_text().replace("  native: true\n", ""))
    assert tdlab_command("train", "resume=old")[1] is None
    assert config_of("old/1-seed_1")["env.native"] is False


def test_the_report_groups_an_older_run_with_one_that_has_more_keys(tdlab_command):
    for name in "older", "newer":
        shutil.copytree(STORED / "dqn_run_format_2", f"runs/{name}")
    config = Path("runs/older/config.yaml")
    text = config.read_text().replace("seed: 0", "seed: 1")
    config.write_text(text.replace("  life_loss_ends: false\n", "").replace("  observe: belief\n", ""))
    tdlab_command("report", "runs")
    [row] = Path("runs/summary.csv").read_text().splitlines()[1:]
    assert row.split(",")[4:6] == ["dqn", "2"]


def test_the_report_on_a_released_grid_writes_the_summary_that_the_release_wrote(tdlab_command):
    assert tdlab_command("report", str(STORED / "grid_format_1"), "--out=report")[1] is None
    assert Path("report/summary.csv").read_text() == (STORED / "grid_format_1/summary.csv").read_text()


@pytest.mark.parametrize("name", ["dqn_run_format_2", "c51_run_format_2", "pqn_run_format_2", "table_run_format_1"])
def test_eval_repeats_the_score_of_a_released_run(name, tdlab_command):
    report = json.loads(tdlab_command("eval", str(STORED / name), "--json")[0])
    assert report["mean"] == json.loads((STORED / name / "result.json").read_text())["eval_return"]


def test_a_released_planners_run_is_exported_and_reported_on(tdlab_command):
    shutil.copytree(STORED / "planner_run_format_1", "old")
    assert tdlab_command("export", "old")[1] is None
    assert len(Path("old/policy.csv").read_text().splitlines()) == len(Path("old/values.csv").read_text().splitlines())
    assert "forest, by start_value" in tdlab_command("report", "old")[0]


def test_a_released_run_resumes_with_its_own_settings_when_its_retuned_preset_is_named_again(tdlab_command):
    shutil.copytree(STORED / "dqn_run_format_3", "old")
    before = config_of(Path("old"))["agent.n_step"]
    own = "agent.batch_size=8", "agent.learning_starts=32", "agent.network.hidden=[8]", "agent.replay.capacity=200"
    assert "preset can't change" in tdlab_command("train", "resume=old", *own, "preset=dqn/minatar")[1]
    assert tdlab_command("train", "resume=old", *own, "preset=dqn/cartpole", "steps=210")[1] is None
    assert config_of(Path("old"))["agent.n_step"] == before != 40
