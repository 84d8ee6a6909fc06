"""Off-policy estimates against the values that `tabular` computes, and against sums that are written out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from small_logs import GAMMA, SHOP, shop_log, true_value

import tabular
from tdlab import TdlabError
from tdlab.config.schema import DataConfig
from tdlab.data.reading import as_file, read_log
from tdlab.evaluation.off_policy.estimate import report
from tdlab.evaluation.off_policy.estimator import Estimator


def restock(level):
    return "many" if level < 1.5 else "none"


@pytest.fixture
def estimate(tmp_path):
    def estimate(frame, act=restock, gamma=GAMMA, **how):
        log = read_log(DataConfig(path=str(as_file(pd.DataFrame(frame), tmp_path))))
        return report(Estimator(log.dataset, gamma), SimpleNamespace(act=act), log.doubts, **how)

    return estimate


def covers(found, truth):
    return found["interval"][0] <= truth <= found["interval"][1]


def test_every_estimate_is_near_the_true_value_although_the_episodes_are_cut_after_three_steps(estimate):
    found, truth = estimate(shop_log(episodes=6000, length=3)), true_value(restock)
    assert (found["method"], found["supported"]) == ("table", True)
    for each in found, found["importance_sampling"], found["doubly_robust"]:
        assert each["estimate"] == pytest.approx(truth, rel=0.05)
        assert covers(each, truth)
    assert found["logged"]["estimate"] == pytest.approx(
        tabular.policy_evaluation(SHOP, "uniform").start_value, rel=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize(("episodes", "length"), [(100, 20), (1, 2000)])
def test_the_interval_covers_about_as_often_as_it_says_and_is_no_wider_than_need_be(estimate, episodes, length):
    found, truth = [estimate(shop_log(episodes, length, seed), resamples=50) for seed in range(60)], true_value(restock)
    assert sum(covers(each, truth) for each in found) >= 52
    spread = np.std([each["estimate"] for each in found])
    assert np.mean([np.diff(each["interval"]) for each in found]) == pytest.approx(2 * 1.96 * spread, rel=0.3)


def jittered(log, noise=0.01):
    jitter = np.random.default_rng(0).normal(0, noise, len(log) + 1)
    return log.assign(level=log.level + jitter[:-1], next_level=log.next_level + jitter[1:])


def test_trees_find_the_value_where_no_observation_repeats(estimate):
    found = estimate(jittered(shop_log(episodes=600)).drop(columns="propensity"))
    assert (found["method"], found["supported"]) == ("forest", True)
    assert found["estimate"] == pytest.approx(true_value(restock), rel=0.05)
    assert covers(found, true_value(restock))


@pytest.mark.slow
def test_a_network_joins_in_where_states_move_smoothly(estimate):
    """Two dials drift by a little at each step, and an action pushes the first. The reward is the first dial."""
    rng, (episodes, length) = np.random.default_rng(0), (300, 40)
    action = rng.integers(2, size=(episodes, length))
    steps = np.stack([0.1 * (2 * action - 1), 0 * action], axis=2) + rng.normal(0, 0.03, (episodes, length, 2))
    dials = rng.normal(size=(episodes, 1, 2)) + np.pad(steps, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
    frame = {
        "episode": np.arange(episodes).repeat(length),
        "action": action.ravel(),
        "reward": dials[:, :-1, 0].ravel(),
    }
    for at, name in enumerate("xy"):
        frame |= {name: dials[:, :-1, at].ravel(), f"next_{name}": dials[:, 1:, at].ravel()}
    with pytest.warns(tabular.AmbiguousInputWarning, match="gives away the reward"):
        found = estimate(frame, lambda _: 1, gamma=0.8)
    assert found["method"] == "network"
    assert found["improvement"]["difference"] == pytest.approx(0.1 * 0.8 / 0.2**2, abs=0.4)


def test_the_improvement_is_paired_and_the_best_constant_action_stands_beside_it(estimate):
    found = estimate(shop_log(episodes=1000))
    constants = {name: true_value(lambda _, name=name: name) for name in ("none", "some", "many")}
    best, logged = max(constants, key=constants.get), tabular.policy_evaluation(SHOP, "uniform").start_value
    assert covers(found["improvement"], true_value(restock) - logged)
    assert (found["best_constant"]["action"], found["improvement"]["verdict"]) == (best, "better")
    assert covers(found["best_constant"]["improvement"], true_value(restock) - constants[best])
    assert estimate(shop_log(), lambda _: "none")["improvement"]["verdict"] == "worse"


def test_a_policy_that_drives_the_state_beyond_the_log_is_unsupported(estimate):
    """The log mostly keeps a counter low. Always adding would take it to where no row has been."""
    rng, rows = np.random.default_rng(0), []
    for episode in range(200):
        count = 0
        for _ in range(20):
            adds = int(rng.random() < 0.7 / (1 + count))
            rows.append((episode, count, adds, 5 - count + rng.normal(), count := max(count + 2 * adds - 1, 0)))
    found = estimate(pd.DataFrame(rows, columns=["episode", "count", "action", "reward", "next_count"]), lambda _: 1)
    assert not found["supported"]
    assert "unlike any" in found["warnings"][0]


def test_many_actions_at_random_are_not_rare(estimate):
    rng = np.random.default_rng(0)
    level, action = rng.integers(40, size=6001), rng.integers(40, size=6000)
    frame = {"episode": np.arange(6000) // 10, "level": level[:-1], "next_level": level[1:], "action": action}
    assert estimate(frame | {"reward": rng.normal(size=6000)}, lambda _: 3)["rare_share"] < 0.05


def test_one_row_that_leads_to_its_own_state_is_no_endless_loop(estimate):
    rows = [(2 * at, "a", "go", 1, "b", False) for at in range(200)] + [
        (2 * at, "b", "go", 1, "a", True) for at in range(200)
    ]
    rows += [(1, "a", "go", 1, "c", False), (1, "c", "go", 0, "c", False), (1, "c", "stay", 0, "a", True)]
    frame = pd.DataFrame(rows, columns=["episode", "x", "action", "reward", "next_x", "terminated"])
    assert estimate(frame, lambda _: "go", gamma=1.0)["estimate"] == pytest.approx(2, abs=0.01)


def test_where_transitions_are_random_such_a_row_is_no_loop_under_a_discount_either(estimate):
    rng, rows = np.random.default_rng(0), []
    for episode, middle in enumerate(rng.choice(list("bcde"), 400)):
        rows += [(episode, "a", "go", 0, middle, False), (episode, middle, "go", 1, rng.choice(list("abcde")), True)]
    rows += [(-1, "a", "go", 0, "z", False), (-1, "z", "go", 0, "z", False), (-1, "z", "stay", 1, "a", True)]
    frame = pd.DataFrame(rows, columns=["episode", "x", "action", "reward", "next_x", "terminated"])
    found = estimate(frame, lambda _: "go", gamma=0.99)
    assert found["estimate"] == pytest.approx(0.99, abs=2e-4)


def test_the_weighted_estimates_of_four_short_episodes(estimate):
    """The policy always says go. After two steps the weights are 8, 0, 2 and 0, as the third episode has ended."""
    rows = [
        (0, "a", "go", 0.5, 1, "b", False),
        (0, "b", "go", 0.25, 10, "a", True),
        (1, "a", "go", 0.25, 2, "b", False),
        (1, "b", "stay", 0.5, 100, "a", True),
        (2, "a", "go", 0.5, 4, "a", True),
        (3, "a", "stay", 0.5, 1000, "a", True),
    ]
    frame = pd.DataFrame(rows * 2, columns=["episode", "x", "action", "propensity", "reward", "next_x", "terminated"])
    found = estimate(frame, lambda _: "go", gamma=0.5)
    first, second = (2 * 1 + 4 * 2 + 2 * 4) / 8, 8 * 10 / (8 + 2)
    assert found["importance_sampling"]["estimate"] == pytest.approx(first + 0.5 * second)
    value = (6 + 7 + 4) / 3  # of a, where that of b is 10
    assert found["estimate"] == pytest.approx(value)
    errors = 2 * (6 - value) + 4 * (7 - value) + 2 * (4 - value)
    assert found["doubly_robust"]["estimate"] == pytest.approx(value + errors / 8)
    assert found["logged"]["estimate"] == pytest.approx((6 + 52 + 4 + 1000) / 4)
    sizes = 2 * 8**2 / 24, 2 * 10**2 / 68
    assert found["doubly_robust"]["effective_sample_size"] == pytest.approx((sizes[0] + 0.5 * sizes[1]) / 1.5)
    assert not found["supported"]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_action_that_the_log_hardly_has_is_reported(estimate, noise):
    found = estimate(jittered(shop_log(probabilities=(0.5, 0.4995, 0.0005)), noise), resamples=2)
    assert found["rare_share"] > 0.3
    assert not found["supported"]
    assert "hardly has" in found["warnings"][0]


def test_units_and_offsets_carry_over_to_the_estimate(estimate):
    log = shop_log()
    usual, other = estimate(log), estimate(log.assign(reward=log.reward * 1e-6 + 3))
    assert (np.array(other["interval"]) - 3 / (1 - GAMMA)) * 1e6 == pytest.approx(usual["interval"], rel=1e-3)


def test_probabilities_that_dont_fit_the_actions_are_reported(estimate):
    assert "probabilities are too low" in estimate(shop_log().assign(propensity=0.1))["warnings"][0]


def test_probabilities_that_are_all_1_weigh_nothing(estimate):
    found = estimate(shop_log(episodes=3000, length=2).assign(propensity=1.0))
    assert not found["importance_sampling"]["supported"]
    assert "all 1, though the actions vary" in found["importance_sampling"]["reason"]


def test_without_discount_a_policy_that_never_ends_has_no_value(estimate):
    with pytest.raises(TdlabError, match="no value at gamma=1"):
        estimate(shop_log(), gamma=1.0)
