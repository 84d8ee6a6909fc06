import json
import shutil
import sys
from pathlib import Path

import pytest
from finished_runs import learned
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins

TABLE = ["agent=q_learning", "env=corridor", "steps=300", "eval.final_episodes=2"]


@pytest.fixture
def sweep(tdlab_command):
    return lambda *arguments: tdlab_command("train", "-m", *arguments)


def statuses(folder):
    return {path.parent.name: json.loads(path.read_text())["status"] for path in sorted(folder.glob("*/result.json"))}


def test_a_sweep_is_one_folder_of_named_runs_that_equal_single_ones(sweep, train_fully):
    assert sweep(*TABLE, "seed=0,1", "agent.lr=1e-1,3e-4")[1] is None
    [folder] = Path("runs").iterdir()
    names = ["0-seed_0-lr_0.1", "1-seed_0-lr_0.0003", "2-seed_1-lr_0.1", "3-seed_1-lr_0.0003"]
    assert statuses(folder) == dict.fromkeys(names, "finished")
    assert learned(folder / names[2]) == learned(train_fully(*TABLE, "seed=1", "agent.lr=0.1").folder)


@pytest.mark.slow
def test_hydras_own_key_makes_a_sweep_too(tdlab_command):
    assert tdlab_command("train", "hydra.mode=MULTIRUN", *TABLE, "seed=0,1")[1] is None
    assert len(statuses(*Path("runs").iterdir())) == 2


@pytest.mark.slow
def test_planners_and_learners_mix(sweep):
    assert sweep("agent=solve,sarsa", "env=forest", "steps=50", "eval.final_episodes=1", "run_dir=mixed")[1] is None
    assert list(statuses(Path("mixed"))) == ["0-solve", "1-sarsa"]


@pytest.mark.slow
def test_a_job_that_is_refused_late_is_recorded_and_the_rest_go_on(sweep):
    _, error = sweep(
        "agent=solve", "env=cartpole,blackjack,forest", "env.grid.bins=2", "eval.final_episodes=1", "run_dir=s"
    )
    assert "1 of 3 jobs did not finish. 1-blackjack" in error
    assert list(statuses(Path("s")).values()) == ["finished", "failed", "finished"]


@pytest.mark.slow
def test_resuming_skips_what_is_finished_and_refuses_other_settings(sweep, tdlab_command):
    sweep(*TABLE, "seed=0,1", "run_dir=s")
    kept, lost = (Path("s/0-seed_0/result.json").stat().st_mtime_ns, learned(Path("s/1-seed_1")))
    shutil.rmtree("s/1-seed_1")
    assert "can't apply" in tdlab_command("train", "resume=s", "steps=900")[1]
    assert "holds another sweep" in sweep(*TABLE, "seed=0,2", "run_dir=s")[1]
    assert "1 jobs had finished" in tdlab_command("train", "resume=s")[0]
    assert (Path("s/0-seed_0/result.json").stat().st_mtime_ns, learned(Path("s/1-seed_1"))) == (kept, lost)


@pytest.mark.slow
def test_a_stored_search_is_reported_on_and_extended(tdlab_command):
    shutil.copytree(Path(__file__).parents[1] / "stored/search_format_1", "old")
    assert "3 runs: 3 finished" in tdlab_command("report", "old")[0]
    output, error = tdlab_command("train", "resume=old", "search.trials=3")
    assert error is None
    assert [line.split()[1] for line in output.splitlines() if line.startswith("trial ")] == ["2"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["agent.lrr=1,2"], "Did you mean 'agent.lr'?"),
        (["agent.lr=0.1,-1"], "That is with agent.lr=-1"),
        (["agent=sarsa", "env=forest", "agent.lr=0.5,2"], "agent.lr must be"),
        (["agent=solve", "env=forest", "agent.tol=1,-1"], "agent.tol must be"),
        (
            ["agent=solve", "env=frozenlake", "+env.kwargs.map_name=4x4,9x9"],
            "Can't make the environment 'FrozenLake-v1'",
        ),
        (["seed=0,1,-1"], "seed must be a whole number of at least 0"),
        (["seed=range(3,3)"], "is empty"),
        (["seed=range(1000000000)"], "100,000 jobs"),
        (["agent.lr=interval(0,1)"], "search's space"),
        (["env=cartpole,cartpol"], "Did you mean 'cartpole'?"),
        (["env=gym", "env.id=CartPole-v1,Nowhere-v0"], "Unknown environment"),
        (["seed=0,1", "hydra/launcher=joblb"], "Did you mean 'joblib'?"),
        (["search=dqm"], "Did you mean 'dqn'?"),
        (["search=dqn", "search.trials=0"], "search.trials must be"),
        (["search=dqn", "search.space.agent.lr.low=1"], "empty range"),
        (["search=dqn", "+search.space.agent.batch_size=[]"], "must list choices"),
        (["search=dqn", "+search.space.agent.lrr=[1,2]"], "Did you mean 'agent.lr'?"),
        (["search=dqn", "search.space.gamma=[0.9,2]"], "gamma=2, from search.space"),
        (["search=dqn", "agent=sarsa", "env=forest"], "from search.space"),
        (["search=dqn", "seed=0,1"], "one value for seed"),
    ],
)
@pytest.mark.slow_but_every(9)
def test_a_mistake_is_refused_before_any_job(arguments, words, sweep):
    assert words in sweep(*arguments)[1]
    assert not Path("runs").exists()


def test_a_missing_extra_gets_its_command(sweep, monkeypatch):

    Plugins.instance()
    monkeypatch.setitem(sys.modules, "optuna", None)
    monkeypatch.delitem(ConfigStore.instance().repo["hydra"]["launcher"], "ray.yaml")
    assert '".[sweep]"' in sweep("search=dqn")[1]
    assert '".[ray]"' in sweep("seed=0,1", "hydra/launcher=ray")[1]
