"""A sequence may come in any of the usual containers, and a count as any whole number."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tabular
from tabular import HMM, MDP, MarkovChain, MDPEnv, ModelError, StateMachine, problems

CONTAINERS = {
    "array": np.array,
    "column": lambda items: np.array(items)[:, None],
    "nested lists": lambda items: [[item] for item in items],
    "Series": lambda items: pd.Series(items),
    "DataFrame": lambda items: pd.DataFrame(items),
    "named DataFrame": lambda items: pd.DataFrame({"x": items}),
}
every_container = pytest.mark.parametrize("hold", CONTAINERS.values(), ids=CONTAINERS)
P, EMISSIONS = [[0.7, 0.3], [0.4, 0.6]], [[0.5, 0.4, 0.1], [0.1, 0.3, 0.6]]
ROBOT = problems.recycling_robot()


@every_container
@pytest.mark.parametrize("symbols", [[0, 1, 2], ["normal", "cold", "dizzy"]])
def test_the_textbook_patient_in_any_container(hold, symbols):
    hmm = HMM(P, EMISSIONS, start=hold([0.6, 0.4]), symbols=hold(symbols))
    assert hmm.log_likelihood(hold(symbols)) == pytest.approx(math.log(0.03628))
    assert hmm.viterbi(hold(symbols)).states == [0, 0, 1]
    assert_allclose(hmm.filter(hold(symbols))[0], [0.3 / 0.34, 0.04 / 0.34])
    assert hmm.smooth(hold(symbols)).shape == (3, 2)
    assert hmm.fit([hold(symbols)], max_iterations=1).log_likelihoods[0] == pytest.approx(math.log(0.03628))


@every_container
def test_chains_and_machines_take_any_container(hold):
    assert MarkovChain.from_sequences([hold(list("aaba"))]).matrix.toarray().tolist() == [[0.5, 0.5], [1, 0]]
    parity = StateMachine({0: {0: 0, 1: 1}, 1: {0: 1, 1: 0}}, accepting=hold([1]))
    assert parity.run(hold([1.0, 0.0, 1.0])).states == [0, 1, 1, 0]
    assert parity.acceptance(hold([1, 1, 1])) == 1


@every_container
def test_planners_take_any_container(hold):
    assert tabular.bellman(ROBOT, hold([10, 5]), states=hold([1.0]))[0] == pytest.approx([10, 9])
    assert tabular.policy_bellman(ROBOT, hold([10, 5]), hold([1, 0])) == pytest.approx([10, 6.2])
    assert tabular.value_iteration(ROBOT, initial=hold([16.949153, 15.254237]), tol=1e-3).iterations == 1
    for policy in [1, 1], ["wait", "wait"]:
        assert tabular.policy_evaluation(ROBOT, hold(policy)).values == pytest.approx([10, 10])
    for terminal in [1], [False, True]:
        mdp = MDP.from_arrays([[[0, 1], [0, 1]]] * 3, hold([2, 6]), 0.5, terminal=hold(terminal))
        assert tabular.solve(mdp).values.tolist() == [5, 6]
    assert_allclose(problems.tiger().update(hold([0.5, 0.5]), 0, 0), [0.85, 0.15])
    assert problems.deep_sea_treasure().by_objective("weights", hold([1, 2])).tolist() == [1, 2]
    assert tabular.front_quality([[2, 3]], hold([1, 1])).hypervolume == 2
    assert tabular.Testbed(means=hold([1, 2])).means.tolist() == [1, 2]
    assert tabular.Policy.of(tabular.solve(ROBOT)).act("low", mask=hold([0, 1, 0])) == 1


def test_labels_count_for_more_than_their_order():
    assert ROBOT.replace(start=pd.Series({"low": 0.75, "high": 0.25})).start.tolist() == [0.25, 0.75]
    assert tabular.bellman(ROBOT, pd.Series({"low": 5, "high": 10}))[0] == pytest.approx([10.1, 9])
    assert tabular.policy_evaluation(ROBOT, pd.Series({"low": "recharge", "high": "wait"})).values == pytest.approx(
        [10, 9]
    )
    crossed = pd.DataFrame({"sun": [0.9, 0.5], "rain": [0.1, 0.5]}, index=["sun", "rain"])[["rain", "sun"]]
    assert_allclose(MarkovChain(crossed).stationary(), [5 / 6, 1 / 6])
    assert_allclose(MarkovChain(crossed, states=["rain", "sun"]).stationary(), [1 / 6, 5 / 6])
    rewards = pd.DataFrame({"go": {"sun": 2, "rain": 0}})
    mdp = MDP.from_arrays([crossed], rewards, 0, states=["rain", "sun"], actions=["go"])
    assert (mdp.reward.tolist(), mdp.outcomes("sun", "go")[0][:2]) == ([0, 2], (0.1, "rain"))


def test_transitions_may_be_a_data_frame_in_any_order():
    rows = {"rewards": [2, 6], "prob": 1.0, "action": "go", "next_state": [1.0, 2.0], "state": [0, 1], "id": 7}
    with pytest.warns(tabular.UnusedInputWarning, match="'id' was left out"):
        assert tabular.solve(MDP.from_transitions(pd.DataFrame(rows), 0.5)).values.tolist() == [5, 6, 0]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: HMM(P, EMISSIONS).log_likelihood(pd.DataFrame([[0, 1], [1, 2]])), "must be one column"),
        (lambda: HMM(P, EMISSIONS).fit(pd.DataFrame([0, 1, 2])), r"pass \[sequence\]"),
        (lambda: MarkovChain.from_sequences(pd.DataFrame([[0, 1], [1, 0]])), "its rows or its columns"),
        (lambda: tabular.bellman(ROBOT, pd.Series({"low": 5, "hihg": 10})), "but not 'high'"),
        (lambda: problems.forest(2.5), "must be a whole number"),
    ],
)
def test_what_has_no_one_reading_is_refused(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake()


@pytest.mark.parametrize("whole", [float, np.float32])
def test_a_count_may_be_a_float(whole, tmp_path):
    three = whole(3)
    models = [problems.corner_grid(three), problems.slippery_grid(three, walls=1, seed=three), problems.forest(three)]
    models += [problems.gambler(three), problems.car_rental(three, three), problems.blind_cliffwalk(three)]
    assert [mdp.n_states for mdp in [*models, problems.random_mdp(three, three, three)]] == [9, 8, 3, 4, 16, 3, 3]
    assert tabular.backward_induction(ROBOT, horizon=three, threads=whole(1)).iterations == 3
    assert len(HMM.random(three, three, seed=three).simulate(three)[0]) == 3
    for learner in tabular.TDControl, tabular.Prediction, tabular.ModelBased:
        agent = learner(MDPEnv(ROBOT), steps=three, seed=three)
        agent.advance(three)
        assert repr(agent.steps) == "3"
    (tmp_path / "m.mdp").write_text(f"states: {three} actions: 2e0 T: * identity")
    assert MDP.load(tmp_path / "m.mdp").legal.shape == (3, 2)


def test_saving_makes_the_folder(tmp_path):
    policy = tabular.Policy.of(tabular.solve(ROBOT))
    policy.save(tmp_path / "a/b/policy")
    policy.to_csv(tmp_path / "c/policy.csv")
    ROBOT.save(tmp_path / "d/model.json")
    assert tabular.Policy.load(tmp_path / "a/b/policy").act("low") == 2
    assert sorted(path.name for path in tmp_path.glob("[cd]/*")) == ["model.json", "policy.csv"]
