"""Tests that start Ray. test_ray.py runs them, in a network namespace that has only loopback."""

import os
import signal
import socket
import threading
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import ray
import two_player_games
from ray.cluster_utils import Cluster
from remote_envs import FAILS_AT, LENGTH, Counter
from stored_steps import transitions_of

import dqn
import tdlab

assert [name for _, name in socket.if_nameindex()] == ["lo"], "Ray looks for other machines when it starts"
RAW = {"normalize_observations": False, "normalize_rewards": False, "cut_traces": False, "learning_starts": 10**6}
COUNTER = "env=gym", "env.id=remote_envs:Counter"


def workers_in(folder):
    """What each environment noted of its process: its node, and its heavy imports."""
    return [path.read_text().split() for path in folder.glob("worker-*")]


def advance_until(agent, is_done):
    episodes, deadline = [], time.monotonic() + 60
    while not is_done():
        assert time.monotonic() < deadline
        episodes += agent.advance(50)
    return episodes


def listening_addresses():
    rows = [line.split() for name in ("tcp", "tcp6") for line in Path("/proc/net", name).read_text().splitlines()[1:]]
    return {row[1].split(":")[0] for row in rows if row[3] == "0A"}


def test_without_an_address_ray_starts_on_loopback_and_ends_with_the_workers():
    handler = signal.getsignal(signal.SIGTERM)
    with dqn.RayWorkers(Counter, 1) as workers:
        assert len(dqn.DQN(workers, steps=100, **RAW).advance(3 * LENGTH)) == 3
        assert {address[-8:] for address in listening_addresses()} == {"0100007F"}
        assert signal.getsignal(signal.SIGTERM) is handler
    assert not ray.is_initialized()


def test_an_address_without_ray_is_refused(train):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        threading.Thread(target=lambda: server.accept()[0].close(), daemon=True).start()
        other = train("env.ray.workers=2", f"env.ray.address={address}")
    closed = train("agent=auto", "env=gym", "env.id=remote_envs:Counter", f"agent.ray_address={address}")
    for run in other, closed:
        assert run.error.startswith(f"error: No Ray cluster answers at {address}")
        assert not run.folder.exists()


@pytest.fixture(scope="module")
def cluster():
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 1, "include_dashboard": False})
    cluster.add_node(num_cpus=1)
    yield cluster
    cluster.shutdown()


@pytest.fixture
def on_ray(cluster):
    return "env.ray.workers=2", f"env.ray.address={cluster.address}"


def test_a_worker_that_fails_costs_only_the_unfinished_steps_of_its_episode(cluster, tmp_path):
    faults = "dies", "hangs", "raises"
    with dqn.RayWorkers(partial(Counter, faults, tmp_path), 2, address=cluster.address, timeout=3) as workers:
        agent = dqn.DQN(workers, steps=10**6, gamma=0.5, n_step=3, **RAW)
        with pytest.warns(RuntimeWarning, match="Its episode is lost") as heard:
            episodes = advance_until(agent, lambda: agent.metrics()["lost_episodes"] == 3)
    for cause in "died", "no answer within the timeout of 3 s", "RuntimeError: the solver diverged":
        assert any(cause in str(each.message) for each in heard)
    assert {(each.total_reward, each.length) for each in episodes} == {(LENGTH, LENGTH)}
    assert len({node for node, *_ in workers_in(tmp_path)}) == 2
    assert not any(heavy for _, *heavy in workers_in(tmp_path))

    stored, steps_of = transitions_of(agent), defaultdict(list)
    for number, step in stored.observation.tolist():
        steps_of[number].append(step)
    lost = [int((tmp_path / fault).read_text()) for fault in faults]
    assert [steps_of[each] for each in lost] == [[0, 1, 2]] * 3  # only these had all three of their rewards
    ends = np.where(np.isin(stored.observation[:, 0], lost), 3, LENGTH)
    rewards = np.minimum(ends - stored.observation[:, 1], 3)
    assert (stored.next_observation - stored.observation).tolist() == [[0, each] for each in rewards]
    assert stored.reward.tolist() == (2 - 2 * 0.5**rewards).tolist()


def test_steps_do_not_wait_for_the_slowest_worker(cluster, tmp_path):
    with dqn.RayWorkers(partial(Counter, ["hangs"], tmp_path), 2, address=cluster.address, timeout=99) as workers:
        agent = dqn.DQN(workers, steps=1000, **RAW)
        assert len(agent.advance(FAILS_AT + 50 * LENGTH)) == 50
    assert (tmp_path / "hangs").exists()
    assert agent.metrics()["lost_episodes"] == 0


def test_an_environment_that_always_raises_ends_the_run_with_its_error(train, on_ray):
    with pytest.warns(RuntimeWarning, match="Its episode is lost"):
        run = train(*COUNTER, *on_ray, "+env.kwargs.faults=[raises]")
    assert "failed 5 times in a row. The last time it raised RuntimeError: the solver diverged" in run.error
    assert 'raise RuntimeError("the solver diverged")' in run.error
    assert run.result["status"] == "failed"
    assert any((run.folder / "checkpoints").iterdir())


def test_a_guided_run_with_masks_learns_says_it_is_not_exact_and_resumes(train, tdlab_command, on_ray):
    run = train("env=gym", "env.id=remote_envs:Strict", "guide=shops.right", "agent.learning_starts=100", *on_ray)
    assert (run.error, run.result["eval_return"]) == (None, 5)
    assert "not bit-exact" in run.output
    assert run.curve("episode/return")[100] == 5  # the guide leads at first
    assert run.curve("episode/info/mistakes")[100] == 0
    assert set(run.curve("train/lost_episodes").values()) == {0}
    with pytest.warns(RuntimeWarning, match="they start new ones"):
        assert tdlab_command("train", f"resume={run.folder}", "steps=1500", "env.ray.timeout=30")[1] is None
    assert run.result["steps"] == 1500
    assert {row["length"] for row in run.table("episodes.csv")} == {"5"}


def test_self_play_learns_the_values_of_a_game(train, on_ray):
    game = "env=gym", "env.id=two_player_games:Pile", "+env.kwargs.luck=0", "gamma=0.9"
    run = train(*game, *on_ray, "steps=4000", "agent.learning_starts=100", "agent.n_step=1")
    assert run.error is None
    assert two_player_games.largest_error(tdlab.load(run.folder, trust=True), 0, 0.9) < 0.3


def test_hindsight_reaches_goals_and_reports_its_success_rate(train, on_ray):
    run = train("agent=her", "env=gym", "env.id=goal_tasks:Bits", "+env.kwargs.bits=4", "steps=3000", *on_ray)
    assert run.error is None
    assert run.curve("episode/success_rate")[3000] > 0.7


def test_candidates_train_as_tasks_which_ray_repeats_if_they_die(train_fully, cluster, tmp_path):
    brittle = f"+env.kwargs.safe_in={os.getpid()}", f"+env.kwargs.marker={tmp_path / 'killed'}"
    search = "agent=auto", f"agent.ray_address={cluster.address}", "steps=12000", "stop.seconds=900"
    run = train_fully(*search, "env=gym", "env.id=auto_tasks:Brittle", *brittle)
    assert "2 at once, as Ray tasks" in run.output
    assert (tmp_path / "killed").exists()
    assert [each["error"] for each in run.result["auto"]["tried"]] == [None, None]
    assert run.result["eval_return"] > 4.5


def test_the_workers_of_a_lost_node_restart_on_the_other(cluster, tmp_path):
    with dqn.RayWorkers(partial(Counter, (), tmp_path), 2, address=cluster.address, timeout=5) as workers:
        agent = dqn.DQN(workers, steps=10**6, **RAW)
        agent.advance(100)
        cluster.remove_node(next(iter(cluster.worker_nodes)))
        with pytest.warns(RuntimeWarning, match="Its episode is lost"):
            advance_until(agent, lambda: len(workers_in(tmp_path)) >= 3)
    assert [node for node, *_ in workers_in(tmp_path)].count(cluster.head_node.node_id) == 2
    assert agent.metrics()["lost_episodes"] == 1
