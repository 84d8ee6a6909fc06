import math
import pickle
from collections import Counter
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse, stats

from benchmarks.command import CHECKOUT
from benchmarks.untuned import tasks
from benchmarks.untuned.episodes import episode_return
from benchmarks.untuned.references import reference_returns
from benchmarks.untuned.tasks import TASKS

BY_NAME = {task.name: task for task in TASKS}


def names_of(*kinds):
    return [task.name for task in TASKS if task.kind in kinds]


def acting(act):
    return SimpleNamespace(act=lambda observation, mask=None: act(observation))


def optimal_policy(model):
    """It acts on observations alone, so two states that look alike must share their action."""
    table = {}
    for state, action in zip(model.mdp.states, model.optimal_actions, strict=True):
        assert table.setdefault(pickle.dumps(model.observe(state)), int(action)) == action
    return acting(lambda observation: table[pickle.dumps(observation)])


def test_a_third_of_the_tasks_is_held_out_and_covers_every_kind():
    held_out = [task for task in TASKS if task.held_out]
    assert len(BY_NAME) == len(TASKS) == 24
    assert [task.name for task in held_out] == [
        "pendulum",
        "cartpole_millionths",
        "admission",
        "inventory",
        "pricing",
        "deep_sea",
        "noisy_bandit",
        "frozenlake4x4",
    ]
    assert {task.kind for task in held_out} == {task.kind for task in TASKS}
    assert set(BY_NAME) >= tasks.ALREADY_TRIED


def test_no_task_gets_a_preset_or_a_setting_of_the_agent():
    assert not list(CHECKOUT.glob("conf/preset/*/gym.yaml"))
    for task in TASKS:
        assert task.overrides[0] == "env=gym"
        assert {override.split("=")[0] for override in task.overrides[1:]} <= {"env.id", "env.grid.actions"}


@pytest.mark.parametrize("name", [task.name for task in TASKS if task.source == tasks.PUBLISHED])
def test_a_published_threshold_is_gymnasiums_in_the_tasks_units(name):
    task = BY_NAME[name]
    units = task.make().spec.kwargs
    published = gym.spec(units.get("env_id", task.env_id)).reward_threshold
    assert task.threshold == pytest.approx(published * units.get("reward", 1))


@pytest.mark.parametrize("name", names_of(tasks.OPERATIONS, tasks.TOY_TEXT))
def test_a_threshold_on_a_model_follows_the_rule_and_a_memoryless_policy_reaches_it(name):
    task = BY_NAME[name]
    model = task.model
    if model.best_constant == pytest.approx(-model.time_limit):  # it pays for every step and never arrives
        source, span = tasks.NEAR_OPTIMUM, abs(model.optimum)
    elif model.best_constant - model.random_play > 2 / 3 * (model.optimum - model.random_play):
        source, span = tasks.FROM_CONSTANT, model.optimum - model.best_constant
    else:
        source, span = tasks.FROM_RANDOM, model.optimum - model.random_play
    assert (task.source, task.threshold) == (source, float(f"{model.optimum - 0.05 * span:.4g}"))
    assert task.score(optimal_policy(model)) > task.threshold > model.best_constant


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pendulum", *names_of(tasks.THIRD_PARTY)])
def test_a_threshold_without_a_model_is_95_percent_of_the_way_from_random_play(name):
    if name != "pendulum":
        pytest.importorskip("minigrid" if name in ("doorkey", "lavagap") else "bsuite")
    optimum, random_play = reference_returns(BY_NAME[name])
    assert BY_NAME[name].threshold == pytest.approx(optimum - 0.05 * (optimum - random_play), rel=1e-3)


def test_the_lottery_is_worth_its_means():
    model = BY_NAME["lottery"].model
    assert (model.optimum, model.best_constant) == pytest.approx(((30 + 30 + 10 + 10) / 4, (30 + 30 + 2 + 2) / 4))


@pytest.mark.parametrize("name", names_of(tasks.OPERATIONS))
def test_sampled_steps_follow_the_listed_probabilities(name):
    env, draws = BY_NAME[name].make().unwrapped, 2000
    env.reset(seed=0)
    for state in [*env.states[:: len(env.states) // 4], env.states[-1]]:
        assert env.observation_space.contains(env.observe(state))
        for action in range(env.action_space.n):
            listed = Counter()
            for probability, *outcome in env.outcomes(state, action):
                listed[tuple(outcome)] += probability
            seen = Counter(env.sample(state, action) for _ in range(draws))
            assert set(seen) <= set(listed)
            low, high = stats.binom.interval(1 - 1e-7, draws, np.minimum(list(listed.values()), 1))
            counts = np.array([seen[outcome] for outcome in listed])
            assert ((low <= counts) & (counts <= high)).all(), (state, action)


@pytest.mark.parametrize("name", names_of(tasks.OPERATIONS, tasks.TOY_TEXT))
def test_simulated_returns_agree_with_the_exact_score(name):
    task = BY_NAME[name]
    env, policy = task.make(), optimal_policy(task.model)
    episodes = {"blackjack": 3000, "lottery": 3000, "pricing": 300}.get(name, 30)
    returns = [episode_return(env, policy, seed) for seed in range(episodes)]
    assert np.mean(returns) == pytest.approx(task.score(policy), abs=4 * np.std(returns) / math.sqrt(episodes))
    assert returns[:3] == [episode_return(env, policy, seed) for seed in range(3)]


@pytest.mark.slow
@pytest.mark.parametrize("name", names_of(tasks.OPERATIONS))
def test_100_000_steps_hold_enough_information_to_reach_the_threshold(name):
    """A model is estimated by counting, from optimal play with 30% of the actions random, and then solved."""
    task = BY_NAME[name]
    env, model, generator = task.make(), task.model, np.random.default_rng(0)
    states, actions = model.mdp.n_states, model.mdp.n_actions
    visits, rewards = np.zeros((2, states, actions))
    successors = np.zeros((states, actions, states))
    env.reset(seed=0)
    for action, draw in zip(generator.integers(actions, size=100_000), generator.random(100_000), strict=True):
        state = model.mdp.state_index(env.unwrapped.state)
        if draw > 0.3:
            action = model.optimal_actions[state]
        _, reward, terminated, truncated, _ = env.step(action)
        visits[state, action] += 1
        rewards[state, action] += reward
        successors[state, action, model.mdp.state_index(env.unwrapped.state)] += not terminated
        if terminated or truncated:
            env.reset()
    values, successors = np.zeros(states), sparse.csr_array(successors.reshape(-1, states))
    for _ in range(800):
        totals = rewards + 0.99 * (successors @ values).reshape(states, actions)
        q = np.where(visits > 0, totals / np.maximum(visits, 1), -np.inf)
        values = np.where(visits.any(axis=1), q.max(axis=1), values.min())
    assert model.expected_return(q.argmax(axis=1)) >= task.threshold


@pytest.mark.parametrize("name", names_of(tasks.ODD_UNITS))
def test_odd_units_change_nothing_but_the_units(name):
    odd = BY_NAME[name].make()
    units = odd.spec.kwargs
    plain, size = gym.make(units["env_id"]), len(units["scale"])
    odd.reset(seed=0)
    plain.reset(seed=0)
    assert odd.spec.max_episode_steps == plain.spec.max_episode_steps
    for action in [0, 1] * 5:
        (observation, reward, *ends), (expected, expected_reward, *expected_ends) = odd.step(action), plain.step(action)
        assert (observation[:size] - units["shift"]) / units["scale"] == pytest.approx(expected, abs=1e-4)
        assert observation[size:].tolist() == units["constant"]
        assert (reward, ends) == (expected_reward * units["reward"], expected_ends)


def test_a_score_passes_on_the_action_mask():
    first_legal = SimpleNamespace(act=lambda observation, mask: int(np.flatnonzero(mask[:4])[0]))
    assert BY_NAME["taxi"].score(first_legal) == pytest.approx(-200)


def test_a_sampled_score_plays_as_many_episodes_as_asked():
    observations = []
    assert BY_NAME["mountaincar"].score(acting(lambda seen: observations.append(seen) or 1), episodes=3) == -200
    assert len(observations) == 3 * 200
