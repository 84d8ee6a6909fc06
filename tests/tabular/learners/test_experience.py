import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tabular
from tabular import Experience, MDPEnv, ModelBased, ModelError, problems

LOG = "state,action,next_state,reward,done\na,go,b,1,no\na,go,b,3,no\na,go,a,0,no\nb,go,end,5,yes\na,wait,a,0,no\n"
ROWS = st.lists(st.tuples(*(st.integers(0, top) for top in (3, 1, 4)), st.integers(-2, 2), st.booleans()), min_size=1)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    def read(text, encoding="utf-8"):
        (path := tmp_path_factory.getbasetemp() / "log.csv").write_text(text, encoding=encoding)
        return Experience.load(path)

    return read


def test_the_model_is_the_shares_and_the_mean_rewards(load):
    mdp = load(LOG).mdp()
    assert mdp.outcomes("a", "go") == [(pytest.approx(1 / 3), "a", 0, False), (pytest.approx(2 / 3), "b", 2, False)]
    assert mdp.outcomes("b", "wait") == [(pytest.approx(1 / 3), state, 0, False) for state in ("a", "b", "end")]
    assert mdp.terminal.tolist() == [False, False, True]
    assert load(LOG).mdp(unseen="left_out").legal.tolist() == [[True, True], [True, False], [False, False]]


def test_a_log_as_a_spreadsheet_saves_it_gives_the_same_model(load):
    text = "Trips\n\nDiscount;Obs;Action;Reward;Next Obs;Count\n"
    text += "1;a;go;2,0;b;2\n1;a;go;0;a;1\n1;b;go;5;end;1\n1;a;wait;0;a;1"
    with pytest.warns(tabular.UnusedInputWarning, match="'Discount' was left out"):
        assert np.array_equal(load(text, "utf-16").counts, load(LOG).counts)


def test_a_log_of_format_1_still_loads():
    mdp = Experience.load(Path(__file__).parent / "stored/format_1/experience.csv").mdp(0.9, unseen="left_out")
    assert tabular.solve(mdp).value(1) == pytest.approx(5.103)


@given(ROWS, st.sampled_from([0, 0.5, 0.9]))
@pytest.mark.slow
def test_every_form_of_the_estimate_has_the_values_of_dense_counts(load, rows, gamma):
    experience = load("s,a,next,r,done\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    states, actions = list(experience.states), list(experience.actions)
    shape = len(states), len(actions)
    visits, rewards, onward = np.zeros(shape), np.zeros(shape), np.zeros((*shape, len(states)))
    for state, action, after, reward, done in rows:
        pair = states.index(state), actions.index(action)
        visits[pair], rewards[pair] = visits[pair] + 1, rewards[pair] + reward
        onward[(*pair, states.index(after))] += not done
    live = [any(row[0] == state or (row[2] == state and not row[4]) for row in rows) for state in states]
    onward[visits == 0] = 1 / len(states)
    values, sparse_values = np.zeros(len(states)), np.zeros(len(states) + 1)
    dynamics = experience.dynamics(gamma, np.ones(shape, bool))
    for _ in range(400):
        values = ((rewards + gamma * onward @ values) / np.maximum(visits, 1)).max(axis=1) * live
        sparse_values = tabular.bellman(dynamics, sparse_values)[0]
    assert tabular.solve(experience.mdp(gamma)).values == pytest.approx(values, abs=1e-5)
    assert sparse_values[:-1] == pytest.approx(values, abs=1e-5)


def test_a_learners_experience_is_a_log_to_plan_on(tmp_path):
    agent = ModelBased(MDPEnv(problems.recycling_robot()), steps=50_000, gamma=0.9, epsilon=1)
    agent.advance(50_000)
    agent.experience.save(tmp_path / "log.csv")
    again = Experience.load(tmp_path / "log.csv")
    assert again.visits.sum() == 50_000
    assert tabular.solve(again.mdp(0.9, unseen="left_out")).value("high") == pytest.approx(16.949153, abs=0.1)


def test_unseen_pairs_take_no_row_for_each_state():
    agent = ModelBased(MDPEnv(problems.slippery_grid(150)), steps=1000, replan_every=500, max_iterations=5)
    agent.advance(500)
    tracemalloc.start()
    agent.advance(500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # dense rows would take 16e9
    with pytest.raises(ModelError, match="left_out"):
        agent.experience.mdp()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state,action,next_state,reward\n", "no transitions"),
        ("state,action,reward\na,b,1", "none of its rows is a whole transition"),
        (LOG + "a,go,,1,no", "line 7: the next_state is missing"),
        (LOG + "a,go,b,nan,no", "line 7: the reward is missing"),
        (LOG + "a,go,b,1e999,no", "line 7: reward is inf"),
        (LOG + "a,go,b,1,maybe", "line 7: done is 'maybe'"),
        ("state,action,next_state,reward,count\na,go,b,1,0.5", "line 2: the count"),
    ],
)
def test_a_faulty_log_is_refused_by_its_line(load, text, message):
    with pytest.raises(ModelError, match=message):
        load(text)


def test_a_logs_policy_goes_by_its_own_numbers_even_with_gaps(load, tmp_path):
    mdp = load("s,a,next,r\n1,5,9,1\n1,7,9,0\n4,5,9,0\n4,7,9,1\n").mdp()
    tabular.Policy.of(tabular.solve(mdp)).save(tmp_path / "policy")
    assert [tabular.Policy.load(tmp_path / "policy").act(state) for state in (1, 4)] == [5, 7]


def test_a_learners_model_keeps_to_the_masks():
    agent = ModelBased(MDPEnv(robot := problems.recycling_robot()), steps=500)
    agent.advance(500)
    assert agent.experience.mdp().legal.tolist() == robot.legal.tolist()
