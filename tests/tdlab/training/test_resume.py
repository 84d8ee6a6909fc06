"""In this process. A run is put back to an earlier moment by deleting what it saved later."""

import shutil
from pathlib import Path

import pytest
import yaml
from finished_runs import learned, steps_in_tensorboard
from safetensors.numpy import load_file

import tdlab
from tdlab.runs.folder import RunFolder

DEEP = ["agent.learning_starts=100", "agent.replay.capacity=300", "agent.updates=2", "agent.network.hidden=[16]"]
CASES = [
    [f"engine={engine}", f"agent/replay={replay}", *DEEP]
    for engine in ("fused", "torch")
    for replay in ("uniform", "prioritized", "rank", "none")
]
CASES += [
    [f"agent={agent}", "env=frozenlake"]
    for agent in ("q_learning", "sarsa", "expected_sarsa", "double_q_learning", "td0", "monte_carlo")
]
CASES += [
    ["agent=model_based", "env=taxi", "agent.replan_every=250"],
    ["agent=sarsa", "env=blackjack"],
    ["agent=bandit", "env=testbed"],
]
CASES += [
    ["agent=rainbow", "env=minatar", *DEEP[:-1], "env.num_envs=3", "agent.batch_size=4", "agent.network.width=8"],
    ["agent=pqn", "env=pendulum", "env.processes=1", "agent.train_every=100", "agent.normalize_observations=true"],
    ["agent=qrdqn", "env=taxi", *DEEP, "agent.batch_size=4", "eval.truth=false", "eval.max_episode_steps=9"],
]
TABLE = ["agent=q_learning", "env=four_by_three", "checkpoint.every=370"]


def put_back(folder, to, checkpoints=1):
    """A copy that has only the first checkpoints, but all that was logged after them."""
    shutil.copytree(folder, to)
    for path in [
        *sorted(Path(to).glob("checkpoints/*"))[checkpoints:],
        Path(to, "result.json"),
        Path(to, "policy.safetensors"),
    ]:
        path.unlink()
    return Path(to)


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case[:2]))
@pytest.mark.slow_but_every(9)
def test_a_moved_run_resumes_to_the_same_bits(case, train, tdlab_command):
    whole = train(*case, "checkpoint.every=437")
    output, error = tdlab_command("train", f"resume={put_back(whole.folder, 'moved')}")
    assert (error, "at step 437" in output) == (None, True)
    assert learned("moved") == learned(whole.folder)
    assert steps_in_tensorboard("moved", "eval/return") == [400, 800, 1200]


@pytest.mark.parametrize("checkpoints", [0, 9])
def test_before_the_first_checkpoint_and_after_the_last(checkpoints, train, tdlab_command):
    whole = train(*TABLE)
    assert tdlab_command("train", f"resume={put_back(whole.folder, 'copy', checkpoints)}")[1] is None
    assert learned("copy") == learned(whole.folder)
    assert steps_in_tensorboard("copy", "eval/final_return") == [1200]


@pytest.mark.slow
def test_the_last_few_are_kept_and_wall_time_makes_them_too(train):
    run = train(*TABLE, "checkpoint.keep=2")
    assert [path.stem for path in sorted(run.folder.glob("checkpoints/*"))] == [
        "step-000000001110",
        "step-000000001200",
    ]
    for seconds, several in (1e-9, True), (0, False):
        run = train(*TABLE, "checkpoint.every=0", f"checkpoint.seconds={seconds}")
        assert (len(list(run.folder.glob("checkpoints/*"))) > 1) == several


@pytest.mark.slow
def test_a_damaged_checkpoint_is_told_of_and_the_one_before_is_taken(train, tdlab_command):
    whole = train(*TABLE)
    newest = max(put_back(whole.folder, "copy", 2).glob("checkpoints/*"))
    newest.write_bytes(newest.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="1110.safetensors is damaged"):
        assert "at step 740" in tdlab_command("train", "resume=copy")[0]
    assert learned("copy") == learned(whole.folder)


def test_with_no_whole_checkpoint_nothing_is_changed(train, tdlab_command):
    copy = put_back(train(*TABLE).folder, "copy")
    min(copy.glob("checkpoints/*")).write_text("not one")
    before = (copy / "metrics.csv").read_bytes()
    with pytest.warns(UserWarning, match="damaged"):
        assert "No checkpoint of copy is whole" in tdlab_command("train", "resume=copy")[1]
    assert (copy / "metrics.csv").read_bytes() == before


def test_a_full_disk_costs_only_that_checkpoint(train, monkeypatch):
    from tdlab.runs import checkpoints

    def write_one(path, state, write=checkpoints.write_state):
        write(path, state)
        if state["step"] > 370:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(checkpoints, "write_state", write_one)
    with pytest.warns(UserWarning, match="No space left on device. The last is of step 370"):
        run = train(*TABLE)
    assert run.result["status"] == "finished"
    assert [path.name for path in (run.folder / "checkpoints").iterdir()] == ["step-000000000370.safetensors"]


@pytest.mark.slow
def test_with_constant_schedules_an_extended_run_is_the_longer_run(train, tdlab_command):
    short, long = (train(*TABLE, "agent.epsilon=0.3", f"steps={steps}") for steps in (800, 1200))
    assert "To extend it" in tdlab_command("train", f"resume={short.folder}")[0]
    assert tdlab_command("train", f"resume={short.folder}", "steps=1200")[1] is None
    assert learned(short.folder) == learned(long.folder)
    assert yaml.safe_load((short.folder / "config.yaml").read_text())["steps"] == 1200


def test_a_run_keeps_the_model_file_that_it_needs(train, tdlab_command):
    Path("model.csv").write_text("state,action,next_state,probability,reward\na,x,a,1,1\na,y,b,1,3\n")
    whole = train("agent=sarsa", "env=file", "env.path=model.csv", "checkpoint.every=500")
    Path("model.csv").unlink()
    assert tdlab_command("train", f"resume={put_back(whole.folder, 'copy')}")[1] is None
    assert learned("copy") == learned(whole.folder)


def test_an_environment_that_does_not_repeat_itself_starts_a_new_episode(train, tdlab_command):
    run = train("env=gym", "env.id=toy_envs:Unseeded-v0", "steps=205")
    with pytest.warns(RuntimeWarning, match="did not repeat"):
        assert tdlab_command("train", f"resume={run.folder}", "steps=300")[1] is None
    assert [row["step"] for row in run.table("episodes.csv")][19:21] == ["200", "215"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seed=5", "seed can't change"),
        ("agent=sarsa", "agent can't change"),
        ("agent.lr=0.5", "agent.lr can't change"),
        ("agent.lr_decay=0", "agent.lr_decay can't change"),
        ("run_dir=elsewhere", "run_dir can't change"),
        ("steps=100", "can only be extended"),
    ],
)
@pytest.mark.slow_but_every(6)
def test_an_override_that_cant_apply_is_refused_by_name(override, message, train, tdlab_command):
    run = train(*TABLE)
    assert message in tdlab_command("train", f"resume={run.folder}", override)[1]
    assert run.result["status"] == "finished"


def test_a_runs_own_command_may_be_given_again_with_resume(train, tdlab_command):
    arguments = *TABLE, "seed=3", "agent.lr=0.5"
    put_back(train(*arguments).folder, "copy")
    assert tdlab_command("train", *arguments, "run_dir=copy", "resume=copy")[1] is None


@pytest.mark.slow
def test_two_cant_write_one_run(train, tdlab_command):
    holder = RunFolder(put_back(train(*TABLE).folder, "copy")).locked()
    assert "Another process" in tdlab_command("train", "resume=copy")[1]
    holder.close()
    assert tdlab_command("train", "resume=copy")[1] is None


@pytest.mark.slow
def test_what_cant_be_resumed_says_why(train, tdlab_command):
    assert "not a run's folder" in tdlab_command("train", "resume=nowhere")[1]
    assert "planner's run" in tdlab_command("train", f"resume={train('agent=solve', 'env=forest').folder}")[1]
    assert "init_from" in tdlab_command("train", f"resume={train(*TABLE, 'checkpoint.keep=0').folder}", "steps=9999")[1]


@pytest.mark.slow
def test_init_from_takes_the_weights_and_starts_the_schedules_again(train):
    old = train()
    new = train(f"init_from={old.folder}", "steps=100", "seed=1", "log.every=1")
    ours, theirs = (load_file(run.folder / "policy.safetensors") for run in (new, old))
    assert ours.keys() == theirs.keys()
    assert all((ours[name] == theirs[name]).all() for name in ours)
    assert new.curve("train/epsilon")[1] > 0.9
    assert "another network" in train(f"init_from={old.folder}", "agent.network.hidden=[3]").error
    assert "other observations" in train(f"init_from={old.folder}", "env=acrobot").error


def test_a_table_can_start_from_a_plan(train):
    plan = train("agent=solve", "env=taxi")
    assert train("agent=sarsa", "env=taxi", f"init_from={plan.folder}", "steps=1").result["regret"] == 0
    assert "other states" in train("agent=sarsa", "env=forest", f"init_from={plan.folder}").error


@pytest.mark.parametrize("name", ["deep", "table"])
def test_a_run_of_format_1_still_loads_and_resumes(name, tdlab_command):
    """Each stopped after 300 steps on the corridor."""
    shutil.copytree(Path(__file__).parents[1] / f"stored/{name}_run_format_1", "old")
    assert tdlab.load("old").q_values(1).shape == (3,)
    assert "at step 300" in tdlab_command("train", "resume=old", "steps=6000")[0]
    assert tdlab.load("old").q_values(1).max() == pytest.approx(5.103, abs=0.3)
    assert steps_in_tensorboard("old", "train/epsilon") == list(range(100, 6001, 100))


@pytest.mark.slow
def test_a_cut_config_is_refused_and_a_damaged_log_is_not(train, tdlab_command):
    copy = put_back(train(*TABLE).folder, "copy")
    config = (copy / "config.yaml").read_text()
    (copy / "config.yaml").write_text(config[: config.index("  lr_decay")])
    assert "agent.lr_decay must be 0.6" in tdlab_command("train", "resume=copy")[1]
    (copy / "config.yaml").write_text(config)
    (copy / "metrics.csv").write_bytes((copy / "metrics.csv").read_bytes().replace(b"\n100,", b"\n\0\xff0,", 1))
    assert tdlab_command("train", "resume=copy")[1] is None


@pytest.mark.slow
def test_work_beyond_the_checkpoints_is_not_thrown_away(train, tdlab_command):
    resume = "train", f"resume={(run := train(*TABLE)).folder}"
    assert "eval.episodes=9 can't apply" in tdlab_command(*resume, "eval.episodes=9")[1]
    assert tdlab_command(*resume, "steps=2000", "checkpoint.keep=0")[1] is None
    assert "has taken 2,000" in tdlab_command(*resume, "steps=1500")[1]
    assert (run.folder / "earlier_policy.safetensors").exists()
