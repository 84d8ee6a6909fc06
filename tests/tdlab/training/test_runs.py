import re
from statistics import fmean

import gymnasium as gym
import matplotlib.image
import pytest
import yaml

import tdlab
from tdlab.evaluation.episodes import episode_seeds
from tdlab.runs.folder import Names, RunFolder


def test_the_main_job_solves_cartpole_on_the_fused_engine(tdlab_command, tmp_path):
    output, error = tdlab_command("train", "agent=dqn", "env=cartpole")
    (folder,) = (tmp_path / "runs").iterdir()
    assert error is None
    assert re.search(r"engine +fused on cpu", output)
    assert f"tensorboard --logdir runs/{folder.name}" in output
    assert "\x1b" not in output
    assert yaml.safe_load((folder / "result.json").read_text())["diagnosis"] == []

    policy, env, steps = tdlab.load(folder), gym.make("CartPole-v1"), 0
    for seed in range(10):
        observation, ended = env.reset(seed=seed)[0], False
        while not ended:
            observation, _, terminated, truncated, _ = env.step(policy.act(observation))
            steps, ended = steps + 1, terminated or truncated
    assert steps / 10 >= 475


@pytest.mark.draws
def test_a_run_folder_holds_the_config_the_result_the_numbers_and_a_picture(train):
    run = train("agent.lr=0.002", "agent/replay=prioritized")
    config, result = yaml.safe_load((run.folder / "config.yaml").read_text()), run.result
    assert (config["agent"]["lr"], config["env"]["id"]) == (0.002, "CartPole-v1")
    assert result | {"format": 1, "status": "finished", "steps": 1200, "engine": "fused", "eval_episodes": 3} == result
    assert result["train_seconds"] > 0
    assert result["versions"]["gymnasium"] == gym.__version__
    assert run.curve("eval/final_return") == {1200: result["eval_return"]}
    assert list(run.curve("eval/return")) == [400, 800, 1200]
    assert list(run.curve("train/beta")) == list(range(100, 1201, 100))
    episodes = run.table("episodes.csv")
    assert sum(int(episode["length"]) for episode in episodes) == int(episodes[-1]["step"])
    assert run.curve("episode/return")[100] == fmean(float(e["return"]) for e in episodes if int(e["step"]) <= 100)
    picture = matplotlib.image.imread(run.folder / "learning_curve.png")[..., :3]
    above_the_legend = picture[: len(picture) * 4 // 5]
    assert (above_the_legend.max(axis=2) - above_the_legend.min(axis=2) > 0.2).sum() > 500  # axes and words are grey


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.slow
def test_a_seed_gives_the_same_bits_however_often_the_run_is_evaluated(train, engine):
    def weights(*arguments):
        return (train(f"engine={engine}", *arguments).folder / "policy.safetensors").read_bytes()

    assert weights("seed=0") == weights("seed=0", "eval.every=170", "log.every=33") != weights("seed=1")


def test_the_best_policy_is_that_of_the_best_evaluation_and_the_final_score_uses_other_seeds(train):
    run = train("steps=3000", "eval.every=250", "agent.learning_starts=100", "agent.lr=0.05", "agent.lr_scale.end=1")
    returns, result = run.curve("eval/return"), run.result
    assert result["best_return"] == returns[result["best_step"]] == max(returns.values())

    def score(policy, seeds):
        env, steps = gym.make("CartPole-v1"), 0
        for seed in seeds:
            observation, ends = env.reset(seed=seed)[0], []
            while not any(ends):
                observation, _, *ends, _ = env.step(policy.act(observation))
                steps += 1
        return steps / len(seeds)

    assert score(tdlab.load(run.folder, best=True), episode_seeds(0, 2, final=False)) == result["best_return"]
    assert score(tdlab.load(run.folder), episode_seeds(0, 3, final=True)) == result["eval_return"]
    assert not set(episode_seeds(0, 100, final=True)) & set(episode_seeds(0, 100, final=False))


@pytest.mark.parametrize(
    ("agent", "parts"),
    [
        ("dqn", ["double Q", "Polyak", "uniform", "Adam"]),
        ("dqn_nature", ["Q-learning, 1-step", "hard copy", "uniform", "MLP 64x64, 4,610"]),
        (
            "dqn_online",
            ["linear, 10 parameters", "target network +none", "replay +none", "SGD", "each transition once"],
        ),
    ],
)
def test_a_run_prints_which_parts_are_on(train, agent, parts):
    run = train(f"agent={agent}", "preset=none")
    assert run.error is None
    assert all(re.search(part, run.output) for part in parts)


def test_an_environment_of_ones_own_is_found_in_the_working_folder(train, tmp_path):
    source = "import gymnasium, toy_envs\ngymnasium.register('Hall-v0', toy_envs.Corridor, max_episode_steps=20)"
    (tmp_path / "my_hall.py").write_text(source)
    run = train("env=gym", "env.id=my_hall:Hall-v0", "+env.kwargs.size=3", "agent.learning_starts=100", "gamma=0.5")
    assert run.result["eval_return"] == 1
    assert run.curve("eval/length")[1200] == 3


def test_evaluation_caps_an_endless_episode_and_says_so(train):
    run = train("env=gym", "env.id=toy_envs:Treadmill-v0")
    assert (run.result["eval_return"], run.result["eval_capped"]) == (1000, 3)
    assert "3 cut short" in run.output
    assert train("env=gym", "env.id=toy_envs:Treadmill-v0", "env.max_episode_steps=9").result["eval_capped"] == 0


def test_an_agent_of_ones_own_needs_only_a_class_and_a_file(train, stubborn):
    run = train("env=gym", "env.id=toy_envs:Corridor-v0", *stubborn)
    assert run.result["eval_return"] == 1
    assert len(run.table("episodes.csv")) == 1200 / 4
    assert run.curve("train/resolve")[100] == 1


@pytest.mark.slow
def test_a_sweep_gives_each_job_a_folder_and_goes_on_after_one_diverges(tdlab_command, tmp_path):
    wild = "agent.optimizer=sgd agent.max_grad_norm=null agent.loss=squared steps=1200 eval.final_episodes=1"
    _, error = tdlab_command("train", "-m", "agent.lr=1e9,1e-4", *wild.split())
    results = [yaml.safe_load(path.read_text()) for path in sorted(tmp_path.glob("runs/*/*/result.json"))]
    assert [result["status"] for result in results] == ["failed", "finished"]
    assert "NaN or infinite" in error


def test_runs_of_the_same_second_get_folders_of_their_own_and_a_name_stays_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.strftime", lambda _: "now-")
    names, config = Names("dqn", "gym", "../ALE/Pong"), {"agent": {}, "env": {}}
    folders = [RunFolder.create(None, names, config).path.as_posix() for _ in range(2)]
    assert folders == ["runs/now-dqn-_ALE_Pong", "runs/now-dqn-_ALE_Pong-2"]
