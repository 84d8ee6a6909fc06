import auto_tasks
import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st

from dqn.spaces.actions import describe_actions
from tdlab.auto.attempt import candidate_job
from tdlab.auto.grids import around, bounds_of, finer
from tdlab.auto.portfolio import Candidate, Portfolio
from tdlab.auto.problem import read_problem
from tdlab.auto.race import Entry, Race
from tdlab.auto.search import Search
from tdlab.errors import TdlabError


@pytest.fixture
def read(train, monkeypatch):
    """The job, the problem and the portfolio of a command, which is ended there."""

    def run(task, *arguments):
        jobs = []
        monkeypatch.setattr(Search, "start", lambda search, path: jobs.append(search._job))
        env = ["env=gym", f"env.id=auto_tasks:{task}"] if hasattr(auto_tasks, task) else [f"env={task}"]
        assert train("agent=auto", *env, *arguments).error is None
        problem = read_problem(jobs[0].splits, jobs[0].baseline, 60)
        return jobs[0], problem, Portfolio(problem, jobs[0].config)

    return run


@pytest.mark.parametrize(
    ("task", "agents"),
    [
        ("Brittle", {"dqn"}),
        ("Offers", {"deepsets", "dqn"}),
        ("Orders", {"decqn", "dqn"}),
        ("Echo", {"dqn", "drqn"}),
        ("mountaincar", {"dqn", "bootstrapped"}),
        ("Board", {"deepsets", "dqn", "bootstrapped"}),
        ("blackjack", {"dqn", "q_learning"}),
    ],
)
@pytest.mark.slow_but_every(3)
def test_the_opening_has_the_agents_that_fit(read, task, agents):
    assert {each.agent for each in read(task)[2].opening()} == agents


def test_the_grid_covers_the_baselines_actions_and_little_else(read):
    first = read("Orders", "baseline=auto_tasks.order_too_much")[2].opening()[0]
    assert "guided" in first.changes
    assert [(axis[0], axis[-1]) for axis in first.grid] == [(20, 50), (30, 60), (40, 70)]


def test_several_forces_begin_with_uncut_targets_and_whole_amounts_never_do(read):
    forces, amounts = (read(task)[2] for task in ("Thrusters", "Orders"))
    assert forces.keys(forces.opening()[0], 10**5)["agent.cut_traces"] is False
    assert not any("agent.cut_traces" in amounts.keys(each, 10**5) for each in amounts.opening())


@pytest.mark.parametrize(
    ("task", "length", "gammas"), [("Brittle", 500, [0.995]), ("Brittle", 50, []), ("Payday", 500, [])]
)
def test_a_higher_discount_gets_a_long_run_where_a_long_episode_can_end(read, task, length, gammas):
    assert [each.gamma for each in read(task)[2].with_more_time(Candidate("dqn", gamma=0.99), length)] == gammas


def test_a_time_limit_that_pays_is_taken_as_the_end(read):
    _, _, portfolio = read("Payday")
    assert any(portfolio.keys(each, 10**5).get("agent.time_limit_ends") for each in portfolio.opening())


@pytest.mark.slow
@pytest.mark.parametrize("task", ["Orders", "Offers", "Payday", "Thrusters", "pendulum", "blackjack"])
@pytest.mark.parametrize("own", [[], ["gamma=0.5", "env.num_envs=2"]])
def test_every_candidate_is_a_valid_config_that_keeps_what_the_user_set(read, task, own):
    job, problem, portfolio = read(task, *own)
    candidates = portfolio.opening()
    candidates += [other for each in candidates for other in portfolio.neighbours(each, problem.bounds, 200)]
    configs = [candidate_job(job, portfolio, each, 10**6).config for each in candidates]
    kept = {(each.gamma, each.env.num_envs) for each in configs if each.agent.traits.has_network}
    assert kept == {(0.5, 2)} if own else len(kept) > 2
    assert all(each.env.num_envs == 1 for each in configs if not each.agent.traits.has_network)


@given(
    ends=st.lists(st.integers(-(10**6), 10**6), min_size=4, max_size=4).map(sorted),
    scale=st.sampled_from([None, 1e-9, 0.1, 1, 1e12]),
    count=st.integers(3, 41),
)
def test_a_grid_is_one_that_the_agent_takes_and_reaches_what_was_used(ends, scale, count):
    least, low, high, most = (each * (scale or 1) for each in (ends[0] - 20, *ends[1:]))
    space = spaces.Box(least, most, (1,), np.float32 if scale else np.int64)
    bounds = bounds_of(space)
    used = np.clip([[low, high]], *bounds[0]).tolist()
    grid = around(bounds, used, count)
    for (axis,) in grid, finer(bounds, used, grid, 81):
        assert len(describe_actions(space, [list(axis)])["axes"][0]) == len(axis)
        slack = (axis[-1] - axis[0]) / 10 + 1e-6 * max(abs(low), abs(high))
        assert axis[0] - slack <= used[0][0] <= used[0][1] <= axis[-1] + slack


def entry(number, steps, returns, round=0):
    return Entry(Candidate("dqn", gamma=0.9, grid=((0, 1.5),)), number, round, {"steps": steps, "returns": returns})


def test_candidates_compare_on_shared_episodes_and_a_near_tie_goes_to_the_longer_run():
    luck = np.random.default_rng(0).normal(size=(2, 100))
    short = entry(1, 1_000, [*luck[0], *[1e6] * 50])
    assert entry(2, 1_000, luck[0] + 0.01).leads(short)
    near = luck[0] + luck[1] - luck[1].mean() - 0.1
    assert entry(3, 9_000, near, round=1).leads(short)
    assert short.leads(entry(4, 9_000, near - 1, round=1))


def test_the_record_of_a_search_is_read_back_and_a_damaged_one_is_named(read, tmp_path):
    race = Race(read("Orders")[1], ["seed=1"], 2, 3.5, [entry(1, 10, [1.0, 2.0])])
    race.save(tmp_path)
    assert Race.load(tmp_path) == race
    path = tmp_path / "auto.json"
    path.write_text(path.read_text()[:-9])
    with pytest.raises(TdlabError, match=r"damaged\. Delete it"):
        Race.load(tmp_path)


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("+agent.lr=0.1", "chooses agent.lr itself"),
        ("agent.processes=0", "whole number from 1"),
        ("stop.patience=3", "Limit it with stop.seconds"),
        ("baseline=auto_tasks.missing", "missing"),
    ],
)
def test_a_mistake_is_refused_before_there_is_a_folder(train, argument, words):
    run = train("agent=auto", "env=gym", "env.id=auto_tasks:Brittle", argument)
    assert words in str(run.error)
    assert not run.folder.exists()
