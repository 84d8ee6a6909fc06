import os
import signal
import subprocess
import sys
import time
from copy import deepcopy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorWrapper
from stored_steps import transitions_of
from toy_envs import Dying, Faulty, Trap

import dqn

CARTPOLE = partial(gym.make, "CartPole-v1")
QUICK = {"steps": 300, "learning_starts": 20, "batch_size": 8, "train_every": 4, "updates": 1, "n_step": 3}


class Clock(gym.Env):
    """Shows a name for its episode, and the time. Those of odd length terminate, and the others are cut off."""

    observation_space, action_space = gym.spaces.Box(0, 1e9, (2,)), gym.spaces.Discrete(2)

    def __init__(self, reuse=False):
        self.reuse, self.shown = reuse, np.zeros(2, np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.shown[:] = self.np_random.integers(10**7), 0
        return self.shown if self.reuse else self.shown.copy(), {}

    def step(self, action):
        self.shown[1] += 1
        name, now = self.shown.astype(int)
        ended = now == 2 + name % 5
        return self.shown if self.reuse else self.shown.copy(), 1.0, ended and now % 2 == 1, ended and now % 2 == 0, {}


VECTORS = {
    "list": lambda mode: [Clock(reuse=True) for _ in range(3)],
    "sync": lambda mode: SyncVectorEnv([partial(Clock, reuse=True)] * 3, autoreset_mode=mode),
    "wrapped": lambda mode: VectorWrapper(SyncVectorEnv([Clock] * 3, autoreset_mode=mode, copy=False)),
    "async": lambda mode: AsyncVectorEnv([Clock] * 3, autoreset_mode=mode),
}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", VECTORS)
def test_no_transition_links_two_episodes_and_each_episode_is_reported_once(kind, mode):
    envs = VECTORS[kind](mode)
    raw = {"normalize_observations": False, "normalize_rewards": False, "cut_traces": False}
    agent = dqn.DQN(envs, steps=200, gamma=0.5, n_step=2, learning_starts=999, **raw)
    episodes, stored = agent.advance(200), transitions_of(agent)
    getattr(envs, "close", list)()
    (name, start), (end_name, end) = stored.observation.T, stored.next_observation.T
    length = 2 + name % 5
    np.testing.assert_equal((end_name, end), (name, np.minimum(start + 2, length)))
    np.testing.assert_equal(stored.reward, np.where(end - start == 2, 1.5, 1))
    np.testing.assert_equal(stored.discount, np.where((end == length) & (length % 2 == 1), 0, 0.5 ** (end - start)))
    assert 197 <= len(set(zip(name, start, strict=True))) == len(name)
    assert [(each.total_reward, each.length) for each in episodes] == [(n, n) for n in length[start == length - 1]]


def test_a_last_observation_that_same_step_overwrote_is_not_learned_from_in_silence():
    envs = VectorWrapper(SyncVectorEnv([partial(Clock, reuse=True)], autoreset_mode=AutoresetMode.SAME_STEP))
    with pytest.warns(RuntimeWarning, match="SAME_STEP has overwritten it"):
        dqn.DQN(envs, steps=99).advance(99)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_masks_come_through_a_vector_environment_and_its_state_starts_new_episodes(mode):
    agent = dqn.DQN(VectorWrapper(SyncVectorEnv([partial(Trap, "info")] * 2, autoreset_mode=mode)), **QUICK)
    agent.advance(101)
    with pytest.warns(RuntimeWarning, match="Starting a new one"):
        agent.load_state_dict(deepcopy(agent.state_dict()))
    assert agent.advance(199)
    assert set(transitions_of(agent).action) == {0, 1}


def test_acting_is_one_forward_pass_for_all_environments():
    network, sizes = dqn.MLP(4, 2), []
    network.register_forward_hook(lambda _, given, __: sizes.append(len(given[0])))
    agent = dqn.DQN([CARTPOLE() for _ in range(5)], steps=20, network=network, epsilon=dqn.Schedule(0, 0))
    sizes.clear()
    agent.advance(20)
    assert sizes == [5] * 4


def test_the_target_syncs_by_updates_for_any_number_of_environments():
    agent = dqn.DQN(
        [CARTPOLE() for _ in range(7)], **QUICK | {"target": dqn.Target(5, 1.0), "n_step": 1, "learning_starts": 0}
    )
    for update in range(1, 12):
        agent.advance(4)
        arrays = agent.state_dict()["weights"]["arrays"]
        assert np.array_equal(arrays["online.head.bias"], arrays["target.head.bias"]) == (update % 5 == 0)


def test_workers_learn_what_a_list_does_and_resume_in_the_middle_of_a_step():
    local = dqn.DQN([CARTPOLE() for _ in range(5)], **QUICK)
    with dqn.Subprocesses(CARTPOLE, 5, processes=2) as envs:
        remote = dqn.DQN(envs, **QUICK)
        episodes, state = remote.advance(151), deepcopy(remote.state_dict())
        remote.advance(30)
        remote.load_state_dict(state)
        assert episodes + remote.advance(149) == local.advance(300)
    np.testing.assert_equal(remote.state_dict(), local.state_dict())
    assert all(worker.poll() == 0 for worker in envs._workers)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (partial(Faulty, "crash", 9), "worker 0 failed. RuntimeError: the simulator fell over"),
        (partial(Dying, "kill"), r"worker 0 was ended by signal 9 .* memory"),
        (partial(Dying, "exit"), "worker 0 exited with status 3"),
    ],
)
@pytest.mark.slow_but_every(3)
def test_a_crashed_worker_is_named_and_leaves_no_orphans(make, words):
    agent = dqn.DQN(envs := dqn.Subprocesses(make, 2, processes=2), steps=99)
    with pytest.raises(dqn.WorkerError, match=words):
        agent.advance(99)
    assert all(worker.poll() is not None for worker in envs._workers)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
def test_a_hanging_worker_ends_with_a_parent_that_is_killed():
    code = (
        "import dqn, time, toy_envs; envs = dqn.Subprocesses(lambda: toy_envs.Dying('hang'), 1); envs.probe();"
        " envs.launch({0: 0}); print(envs._workers[0].pid, flush=True); time.sleep(60)"
    )
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, env=variables) as parent:
        command_line = f"/proc/{int(parent.stdout.readline())}/cmdline"
        assert os.popen(f"cat {command_line}").read()
        parent.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 20
    while os.popen(f"cat {command_line} 2>/dev/null").read():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.mark.parametrize(
    ("envs", "words"),
    [
        ([], "empty"),
        ([CARTPOLE()] * 2, "more than once"),
        ([CARTPOLE(), Clock()], "same spaces"),
        ("Pong", "Gymnasium"),
    ],
)
def test_what_is_no_list_of_environments_is_refused(envs, words):
    with pytest.raises(dqn.SettingError, match=words):
        dqn.DQN(envs, steps=1)
