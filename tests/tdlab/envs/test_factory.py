"""The object that makes a run's environments."""

import pickle

import pytest

from tdlab.config.schema import EnvConfig
from tdlab.envs.factory import EnvFactory


def test_a_pickled_factory_makes_new_environments_with_its_keys():
    envs = pickle.loads(pickle.dumps(EnvFactory(EnvConfig(id="CartPole-v1", max_episode_steps=2, frame_stack=3))))
    first, second = envs(), envs()
    assert first.unwrapped is not second.unwrapped
    assert first.reset(seed=0)[0].shape == (3, 4)
    assert [first.step(0)[3] for _ in range(2)] == [False, True]


def test_a_finite_model_is_read_once_and_travels_with_the_factory(tmp_path):
    path = tmp_path / "model.csv"
    path.write_text("state,action,next_state,probability,reward\na,stay,a,1,7\n")
    envs = EnvFactory(EnvConfig(path=str(path)), gamma=0.5)
    assert envs.model.gamma == pytest.approx(0.5)
    path.unlink()
    env = pickle.loads(pickle.dumps(envs))()
    env.reset(seed=0)
    assert env.step(0)[1] == 7
