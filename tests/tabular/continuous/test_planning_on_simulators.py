from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from continuous_parts import LEFT_OR_RIGHT, LINE, line, shaky_slide, slide

import tabular
from tabular import DivergedError, Lookahead, Simulator, discretize, fitted_value_iteration
from tabular.errors import UntrustedCodeError

SLIDE = Simulator(slide, LINE, LEFT_OR_RIGHT, deterministic=True)
PLACES = np.array([[0.1], [0.5], [0.9]])
VALUES = 4 / 3 * PLACES[:, 0] + 2 / 3


def test_a_cells_outcomes_are_the_shares_of_it_that_land_in_each():
    def shift(states, actions):
        return states + 0.125, states[:, 0], states[:, 0] > 0.875

    mdp = discretize(Simulator(shift, LINE, LEFT_OR_RIGHT, batched=True, starts=[0.6]), {"bins": 2}, samples=20_000)
    assert np.array(mdp.outcomes(0.25, 0)) == pytest.approx(
        np.array([[0.75, 0.25, 0.25, 0], [0.25, 0.75, 0.25, 0]]), abs=0.01
    )
    assert np.array(mdp.outcomes(0.75, 1)) == pytest.approx(
        np.array([[0.75, 0.75, 0.75, 0], [0.25, 0.75, 0.75, 1]]), abs=0.01
    )
    assert mdp.start.tolist() == [0, 1]


def test_a_fine_grid_has_the_continuous_problems_values(tmp_path):
    tabular.Policy.of(tabular.solve(discretize(SLIDE, {"bins": 200}, 0.5))).save(tmp_path / "policy")
    policy = tabular.Policy.load(tmp_path / "policy")
    assert [policy.q_values(place)[1] for place in PLACES] == pytest.approx(VALUES, abs=0.01)


@pytest.mark.parametrize("features", ["polynomial", "radial", line])
@pytest.mark.parametrize("simulator", [SLIDE, Simulator(shaky_slide, LINE, LEFT_OR_RIGHT)])
def test_fitted_values_are_the_continuous_problems(features, simulator):
    fitted = fitted_value_iteration(simulator, gamma=0.5, features=features, width=1.5, states=300, tol=1e-6)
    assert fitted.converged
    assert fitted.policy.values(PLACES) == pytest.approx(VALUES, abs=0.01)
    assert fitted.policy.q_values([0.5]) == pytest.approx([1, 4 / 3], abs=0.01)
    assert fitted.policy.act([0.5]) == 1


def test_a_deterministic_simulator_is_asked_once_for_each_state_and_action():
    for deterministic, calls in (True, 60), (False, 420):
        asked = []
        simulator = Simulator(
            lambda *pair, log=asked: log.append(pair) or slide(*pair), LINE, LEFT_OR_RIGHT, deterministic=deterministic
        )
        fitted_value_iteration(simulator, gamma=0.5, states=30, samples=7)
        assert len(asked) == calls


def test_tsitsiklis_and_van_roys_example_diverges_just_above_five_sixths():
    """States 1 and 2 both lead to 2, and V = θs. Each iteration multiplies θ by 6γ/5."""
    simulator = Simulator(lambda state, action: ([2], 1, False), gym.spaces.Box(0, 2, (1,)), gym.spaces.Discrete(1))
    settings = {"features": lambda states: states, "states": [[1], [2]], "tol": 1e-9}
    assert fitted_value_iteration(simulator, gamma=0.5, **settings).policy.theta == pytest.approx([0.6 / (1 - 0.6)])
    with pytest.raises(DivergedError, match="diverged at iteration"):
        fitted_value_iteration(simulator, gamma=0.84, **settings)


def test_reaching_the_cap_is_told():
    with pytest.warns(tabular.NotConvergedWarning, match="max_iterations=2"):
        assert not fitted_value_iteration(SLIDE, states=50, max_iterations=2).converged


@pytest.mark.parametrize("kind", ["exact", "linear", "features", "local"])
def test_a_stored_lookahead_needs_no_environment(kind, tmp_path):
    rollouts = tabular.Rollouts.collect(env := gym.make("Pendulum-v1"), 500)
    simulator = Simulator.of(env) if kind == "exact" else tabular.LearnedSimulator(rollouts, kind, noise=True)
    policy = fitted_value_iteration(simulator, gamma=0.3, grid={"actions": 3}, centres=2, states=100).policy
    policy.save(tmp_path / "policy")
    loaded, state = Lookahead.load(tmp_path / "policy"), rollouts.states[9]
    assert loaded.q_values(state) == pytest.approx(policy.q_values(state), abs=1e-12)
    assert loaded.act(state) in env.action_space


def test_ones_own_functions_are_imported_only_with_trust(tmp_path):
    fitted_value_iteration(SLIDE, gamma=0.5, features=line, states=20).policy.save(path := tmp_path / "policy")
    for given in {}, {"simulator": SLIDE}, {"features": line}:
        with pytest.raises(UntrustedCodeError, match=r"continuous_parts:.*trust=True"):
            Lookahead.load(path, **given)
    for given in {"trust": True}, {"simulator": SLIDE, "features": line}:
        assert Lookahead.load(path, **given).values(PLACES) == pytest.approx(VALUES, abs=0.01)


@pytest.mark.parametrize("name", ["grid", "exact", "learned"])
def test_policies_of_format_1_still_load_and_push_the_cart_under_the_pole(name):
    policy = (tabular.Policy if name == "grid" else Lookahead).load(
        Path(__file__).parent / f"stored/format_1/{name}.safetensors"
    )
    assert [policy.act([0, 0, lean, 5 * lean]) for lean in (-0.08, 0.08)] == [0, 1]
