"""Relabelled transitions against what the environment itself would have given for that goal."""

from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
import torch
from goal_tasks import Bits, DenseLine, Line, NumberedLine, Plane, SaysWhereItEnds
from hypothesis import given, settings
from hypothesis import strategies as st

import dqn

GAMMA = 0.9
RANDOM = {"epsilon": dqn.Schedule(1, 1), "exploration_repeat": 1, "learning_starts": 10**6, "normalize_rewards": False}


def her(env, hindsight=(), **keys):
    return dqn.DQN(
        env, **{"steps": 2000, "gamma": GAMMA, "hindsight": {"strategy": "future", **dict(hindsight)}} | keys
    )


def drawn(agent, env, passes=3):
    """Tuples of the place, goal, action, reward, discount and next place."""
    buffer, found = agent._parts.buffer, []
    for _ in range(passes):
        for batches in buffer.passes(64, 8):
            for batch in (buffer.sample(64) for _ in range(batches)):
                start, end = (np.split(buffer.store.encoder.as_observed(each), 3, axis=1) for each in batch[:5:4])
                np.testing.assert_array_equal(start[1], end[1])
                places, goals, afters = (map(env.place_of, each) for each in (start[0], start[1], end[0]))
                found += zip(places, goals, batch.action.tolist(), batch.reward, batch.discount, afters, strict=True)
    return found


@pytest.mark.parametrize(
    "env",
    [
        Line(),
        Line(ends=False),
        Line(pit=0, rest=0.25),
        Line(ends=False, pit=0),
        Line(only_goal=6),
        SaysWhereItEnds(pit=0),
        SaysWhereItEnds(ends=False),
        NumberedLine(pit=0),
        DenseLine(),
        DenseLine(ends=False),
    ],
    ids=lambda env: f"{type(env).__name__} {env.ends} {env.pit} {env.only_goal}",
)
def test_every_sample_is_a_step_that_the_task_would_give_for_its_goal(env):
    agent = her(env, **RANDOM)
    agent.advance(600)
    samples = drawn(agent, env)
    for place, goal, action, reward, discount, after in samples:
        expected, paid, ends = env.outcome(place, action, goal)
        assert (after, reward, discount) == (expected, pytest.approx(paid), pytest.approx(0 if ends else GAMMA))
    assert np.mean([after == goal for _, goal, *_, after in samples]) > 0.25
    assert len({goal for _, goal, *_ in samples}) == 7


@given(
    st.integers(2, 5), st.integers(1, 3), st.sampled_from([70, 1000]), st.sampled_from(["future", "final", "episode"])
)
@settings(max_examples=12)
def test_an_uncut_return_follows_the_real_actions_until_the_new_goal_ends_it(n_step, streams, capacity, strategy):
    envs = [Line(pit=0, rest=0.25) for _ in range(streams)]
    keys = {"n_step": n_step, "cut_traces": False, "replay": {"capacity": capacity}}
    agent = her(envs, {"strategy": strategy, "share": 1.0, "goal_ends": True}, **RANDOM, **keys)
    agent.advance(300)
    possible = set()
    for steps in (episode for env in envs for episode in env.episodes):
        reached = [envs[0].outcome(*step, None)[0] for step in steps]
        for first, (place, action) in enumerate(steps):
            for goal in {"future": reached[first:], "final": reached[-1:], "episode": reached}[strategy]:
                total, discount = 0.0, 1.0
                for step in steps[first : first + n_step]:
                    after, reward, ends = envs[0].outcome(*step, goal)
                    total, discount = total + discount * reward, 0 if ends else discount * GAMMA
                    if ends:
                        break
                possible.add((place, goal, action, total, discount, after))
    for sample in set(drawn(agent, envs[0], 1)):
        assert np.isclose(list(possible), sample, atol=1e-4).all(axis=1).any(), sample


class Rightwards(Line):
    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.goal = 0, 6
        return {key: self.at(6 * (key == "desired_goal")) for key in self.observation_space}, {}

    def outcome(self, place, action, goal):
        return super().outcome(place, 2, goal)


def test_a_future_goal_is_uniform_over_the_rest_of_the_episode_and_the_share_holds():
    env = Rightwards()
    agent = her(env, {"share": 0.5}, n_step=1, **RANDOM)
    agent.advance(600)
    goals = Counter(goal for place, goal, *_ in drawn(agent, env, 40) if place == 2)
    shares = [goals[goal] / goals.total() for goal in range(7)]
    assert shares == pytest.approx([0, 0, 0, 1 / 8, 1 / 8, 1 / 8, 5 / 8], abs=0.025)


@pytest.mark.parametrize(("said", "discount"), [(True, 0), (False, GAMMA)])
def test_the_key_overrules_what_the_episodes_show(said, discount):
    env = SaysWhereItEnds(ends=not said, only_goal=6)
    agent = her(env, {"goal_ends": said}, **RANDOM)
    agent.advance(300)
    at_goals = {float(each[4]) for each in drawn(agent, env) if each[1] == each[5] and 0 < each[1] < 6}
    assert sorted(at_goals) == [pytest.approx(discount)]


@pytest.mark.parametrize("ends", [True, False])
def test_the_values_of_goals_that_were_never_asked_for_are_learned(ends):
    """Each step before the goal costs 1. The desired goal never varies, so its own statistics would hide it."""
    env = Line(ends=ends, only_goal=6)
    agent = her(env, steps=12_000, exploration_repeat=1, epsilon={"end": 0.6})
    agent.advance(12_000)
    for place, goal in [(2, 3), (5, 2), (1, 4), (3, 6)]:
        observation = {"observation": env.at(place), "achieved_goal": env.at(place), "desired_goal": env.at(goal)}
        exact = -sum(GAMMA**step for step in range(abs(goal - place) - 1))
        assert agent.policy().q_values(observation).max() == pytest.approx(exact, abs=0.15)


def squared_error(batch, online, target):
    q = online(batch.observation).gather(1, batch.action[:, None]).squeeze(1)
    error = batch.reward + batch.discount * target(batch.next_observation).amax(dim=1) - q
    return error**2, error


PARTS = {
    "uniform": (Bits, {}),
    "prioritized": (Bits, {"replay": {"kind": "prioritized"}, "n_step": 3, "cut_traces": False}),
    "factored": (Plane, {"factored": True, "replay": {"kind": "rank"}}),
    "categorical": (Plane, {"distribution": {"kind": "categorical", "atoms": 11}}),
    "own rule": (Bits, {"rule": squared_error, "replay": {"kind": "prioritized"}}),
    "long bursts": (Bits, {"batch_size": 1500, "updates": 3, "train_every": 50}),
}


@pytest.mark.parametrize("name", PARTS)
@pytest.mark.slow_but_every(5)
def test_both_engines_learn_alike_and_each_resumes_to_the_same_bits(name):
    make, keys = PARTS[name]
    weights = []
    for engine in "fused", "torch":
        both = RANDOM | {"learning_starts": 100, "optimizer": "sgd", "engine": engine, "normalize_rewards": None} | keys
        whole, first, second = (her([make(), make()], **both) for _ in range(3))
        whole.advance(200)
        first.advance(157)
        second.load_state_dict(first.state_dict())
        second.advance(43)
        ours, resumed = (torch.nn.utils.parameters_to_vector(each.network.parameters()) for each in (whole, second))
        assert torch.equal(ours, resumed)
        weights.append((ours.detach(), whole._parts.buffer.priorities()))
    for fused, eager in zip(*weights, strict=True):
        np.testing.assert_allclose(fused, eager, rtol=2e-3, atol=2e-4)
    assert len(set(weights[0][1])) > 50 or "replay" not in keys


class Failing(Line):
    def compute_reward(self, achieved_goal, desired_goal, info):
        return info["distance"]


class OtherShapes(Line):
    observation_space = gym.spaces.Dict(Line.observation_space.spaces | {"desired_goal": gym.spaces.Discrete(7)})


@pytest.mark.parametrize(
    ("make", "keys", "words"),
    [
        (lambda: gym.make("CartPole-v1"), {}, "needs Gymnasium-Robotics' goal interface"),
        (Failing, {}, "raised KeyError: 'distance'"),
        (OtherShapes, {}, "numbers or categories of one shape"),
        (lambda: gym.wrappers.FrameStackObservation(Line(), 2), {}, "changes the goals"),
        (Line, {"network": {"recurrent": "gru"}}, "doesn't go with network.recurrent"),
        (Line, {"criterion": "average"}, "doesn't go with hindsight"),
    ],
)
def test_what_hindsight_cannot_relabel_is_refused(make, keys, words):
    with pytest.raises(dqn.SettingError, match=words):
        her(make(), **keys)
