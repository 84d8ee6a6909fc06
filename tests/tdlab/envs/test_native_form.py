from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import yaml
from gymnasium.envs.classic_control.cartpole import CartPoleVectorEnv

from tdlab.config.migration import migrated
from tdlab.games import AtariVector, MinAtar, atari
from tdlab.runs.stored import StoredRun

EIGHT = "env.num_envs=8"


class Talkative(CartPoleVectorEnv):
    def step(self, action):
        *answer, _ = super().step(action)
        return *answer, {
            "is_success": self.steps > 15,
            "age": self.steps.copy(),
            "rare": self.steps,
            "_rare": self.steps < 0,
        }


for name, vector in ("Talkative-v0", Talkative), ("Unlike-v0", lambda **_: gym.make_vec("Acrobot-v1", 8)):
    gym.register(name, gym.spec("CartPole-v1").entry_point, vector_entry_point=vector, max_episode_steps=500)


@pytest.mark.parametrize(
    ("arguments", "is_native"),
    [
        ([EIGHT], True),
        (["env.num_envs=4"], False),
        (["env.num_envs=4", "env.native=true"], True),
        ([EIGHT, "env.native=false"], False),
        ([EIGHT, "env.frame_stack=2"], False),
        ([EIGHT, "env=gym", "env.id=Unlike-v0"], False),
    ],
)
@pytest.mark.slow_but_every(3)
def test_a_run_says_and_stores_whether_it_takes_the_native_form(train, arguments, is_native):
    run = train(*arguments)
    assert run.error is None
    assert ("stepped as one CartPoleVectorEnv" in " ".join(run.output.split())) == is_native
    assert StoredRun(run.folder).config["env"]["native"] is is_native


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["env=acrobot"], "not registered with a vector_entry_point"),
        (["env.wrappers=[gymnasium.wrappers.TimeAwareObservation]"], "env.wrappers works only on separate copies"),
        (["env=gym", "env.id=Unlike-v0"], "other spaces than a single copy"),
        (["agent=q_learning", "env.num_envs=1"], "env.native is for the deep agents"),
    ],
)
def test_a_native_form_that_would_be_another_environment_is_refused(train, arguments, words):
    run = train(EIGHT, "env.native=true", *arguments)
    assert words in run.error
    assert not run.folder.exists()


def test_a_function_that_wraps_a_registered_environment_is_not_replaced_by_its_native_form(train, tmp_path):
    code = "import gymnasium as g\ndef make(): return g.wrappers.TransformReward(g.make('CartPole-v1'), lambda r: -r)"
    (tmp_path / "fined_pole.py").write_text(code)
    episodes = train(EIGHT, "env=gym", "env.id=fined_pole:make").table("episodes.csv")
    assert {float(each["return"]) / int(each["length"]) for each in episodes} == {-1}


def test_the_native_form_gets_the_time_limit_and_the_arguments(train):
    episodes = train(EIGHT, "env.max_episode_steps=12", "+env.kwargs.sutton_barto_reward=true").table("episodes.csv")
    assert max(int(each["length"]) for each in episodes) == 12
    assert {float(each["return"]) for each in episodes} == {0, -1}


def test_the_last_info_of_a_native_episode_is_logged(train):
    run = train(EIGHT, "env=gym", "env.id=Talkative-v0", "log.every=1200")
    lengths = np.array([int(each["length"]) for each in run.table("episodes.csv")])
    assert run.curve("episode/info/age")[1200] == pytest.approx(lengths.mean())
    assert run.curve("episode/success_rate")[1200] == pytest.approx((lengths > 15).mean())
    assert not run.curve("episode/info/rare")


def test_a_native_run_resumes_exactly(train, tdlab_command):
    fixed = "agent=pqn", "agent.lr_scale.end=1", "agent.epsilon.fraction=0"
    whole, part = (
        train(*fixed, "agent.normalize_rewards=false"),
        train(*fixed, "agent.normalize_rewards=false", "steps=700"),
    )
    assert tdlab_command("train", f"resume={part.folder}", "steps=1200")[1] is None
    assert part.table("episodes.csv") == whole.table("episodes.csv")
    assert part.result["eval_return"] == whole.result["eval_return"]


def test_a_native_run_goes_on_in_separate_copies_with_new_episodes(train, tdlab_command):
    run = train(EIGHT, "steps=700")
    with pytest.warns(RuntimeWarning, match="Separate copies can't continue"):
        assert tdlab_command("train", f"resume={run.folder}", "steps=1200", "env.native=false")[1] is None
    assert (run.result["steps"], StoredRun(run.folder).config["env"]["native"]) == (1200, False)


def test_a_released_minatar_config_is_the_same_task_as_todays():
    stored = {"agent": {}, "eval": {}, "env": {"id": "tdlab.games:MinAtar-v0", "kwargs": {"sticky": 0.1}}}
    today = yaml.safe_load((Path(__file__).parents[3] / "conf/env/minatar.yaml").read_text())
    assert migrated(stored)["env"]["kwargs"] == today["kwargs"]


def test_the_native_atari_game_shows_and_pays_what_a_single_one_does(monkeypatch):
    ale = pytest.importorskip("ale_py.vector_env")
    monkeypatch.setitem(ale.AtariVectorEnv.__init__.__kwdefaults__, "noop_max", 0)
    vector, single = AtariVector(1, "MsPacman", sticky=0.0, max_episode_steps=111), atari("MsPacman", sticky=0.0)
    single.env.noop_max, rewards = 0, set()
    np.testing.assert_array_equal(vector.reset(seed=0)[0][0], first := single.reset(seed=0)[0])
    for _ in range(110):
        ours, theirs = vector.step(np.array([2])), single.step(2)
        np.testing.assert_equal((ours[0][0], ours[1][0], ours[4]["lives"][0]), (*theirs[:2], theirs[4]["lives"]))
        assert not ours[3][0]
        rewards.add(theirs[1])
    assert rewards == {0, 10}
    assert vector.step(np.array([2]))[3][0]
    np.testing.assert_array_equal(vector.step(np.array([2]))[0][0], first)


@pytest.mark.slow
def test_a_native_atari_run_says_that_it_cannot_resume_its_episodes(train_fully):
    short = "steps=64", "eval.episodes=1", "eval.final_episodes=1", "eval.max_episode_steps=5", "eval.diagnose=false"
    run = train_fully("env=atari", "preset=none", EIGHT, "agent.learning_starts=64", "agent.updates=1", *short)
    assert run.error is None
    assert "a resumed run starts new episodes (env.native=false" in " ".join(run.output.split())


def test_minatar_offers_all_six_actions_if_asked():
    assert (MinAtar("Breakout").action_space.n, MinAtar("Breakout", all_actions=True).action_space.n) == (3, 6)
