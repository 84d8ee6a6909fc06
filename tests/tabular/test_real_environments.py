"""Wrappers, action masks and action spaces as people use them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.envs.toy_text import FrozenLakeEnv

import tabular
from tabular import MDP, MDPEnv, ModelBased, ModelError, Policy, Prediction, TDControl, Truth
from tabular.errors import WrapperError

pytestmark = pytest.mark.filterwarnings("error::tabular.AmbiguousInputWarning")


def lake():
    return gym.make("FrozenLake-v1", is_slippery=False)


class EndsEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


class NeverLeft(gym.Wrapper):
    def action_masks(self):
        return [False, True, True, True]


class Counts(gym.Wrapper):
    preserves_model = True

    def step(self, action):
        return self.env.step(action)


CHANGES = {
    "TransformReward": lambda env: wrappers.TransformReward(env, lambda reward: reward - 1),
    "TransformAction": lambda env: wrappers.TransformAction(env, lambda action: 3 - action, None),
    "TransformObservation": lambda env: wrappers.TransformObservation(env, lambda state: 15 - state, None),
    "EndsEarly": EndsEarly,
    "NeverLeft": NeverLeft,
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("use", [MDP.from_env, Truth])
def test_a_wrapper_that_may_change_the_model_is_refused_by_name(name, use):
    for env in lake(), MDPEnv(tabular.problems.corner_grid()):
        with pytest.raises(WrapperError, match=name):
            use(wrappers.RecordEpisodeStatistics(CHANGES[name](env)))


@pytest.mark.parametrize("wrap", [gym.Wrapper, Counts, wrappers.RecordEpisodeStatistics])
def test_a_wrapper_that_changes_nothing_is_accepted(wrap):
    assert tabular.solve(MDP.from_env(wrap(lake()), 0.5)).start_value == pytest.approx(0.5**5)


def test_a_step_that_contradicts_the_table_is_reported():
    class TaxedLake(FrozenLakeEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, reward - 1, *rest

    with pytest.raises(ModelError, match=r"TaxedLake overrides `step`.*reward -1"):
        MDP.from_env(TaxedLake())
    tempted = Tempting("method")
    tempted.P = {0: {0: [(1, 0, 1, True)], 1: [(1, 0, 5, True)]}}
    with pytest.warns(tabular.AmbiguousInputWarning, match="action_mask allows other actions"):
        MDP.from_env(tempted)


class Tempting(gym.Env):
    """One step. The first action gives 1, and the others would give 5 but are masked."""

    def __init__(self, where, actions=2, dtype=np.int8):
        self.where, self.mask = where, np.eye(actions, dtype=dtype)[0]
        self.action_space, self.observation_space = spaces.Discrete(actions), spaces.Discrete(1)
        if where == "observation":
            mask_space = spaces.Box(0, 1, (actions,), dtype)
            self.observation_space = spaces.Dict(cell=spaces.Discrete(1), action_mask=mask_space)
        if where == "method":
            self.action_masks = lambda: self.mask

    def reset(self, *, seed=None, options=None):
        observation = {"cell": 0, "action_mask": self.mask} if self.where == "observation" else 0
        return observation, {"action_mask": self.mask} if self.where == "info" else {}

    def step(self, action):
        observation, info = self.reset()
        return observation, 5.0 if action else 1.0, True, False, info


def returns(agent):
    return {episode.total_reward for episode in agent.advance(40)}


@pytest.mark.parametrize("learner", [TDControl, ModelBased, Prediction])
@pytest.mark.parametrize("where", ["info", "observation", "method"])
def test_every_learner_keeps_to_every_kind_of_mask_unless_told_not_to(learner, where):
    env = gym.Wrapper(Tempting(where))
    masked, free = learner(env, steps=40), learner(env, steps=40, masks=False)
    assert (returns(masked), returns(free)) == ({1}, {1, 5})
    assert [agent.policy().act(env.reset()[0]) for agent in (masked, free)] == [0, 1]
    assert [agent.policy().masked for agent in (masked, free)] == [where != "info", False]


@pytest.mark.parametrize("env", [Tempting("observation", 70), Tempting("observation", 3, np.float32)])
def test_a_mask_that_no_table_could_hold_is_still_obeyed_by_the_saved_policy(env, tmp_path):
    agent = TDControl(env, steps=40)
    assert returns(agent) == {1}
    agent.policy().save(tmp_path / "policy")
    assert Policy.load(tmp_path / "policy").act({"cell": 0, "action_mask": np.roll(env.mask, 2)}) == 2


def test_the_compiled_loop_does_not_bypass_a_mask():
    class Masked(NeverLeft):
        preserves_model = True

    agent = TDControl(Masked(lake()), steps=300, initial=7)
    agent.advance(300)
    assert agent.q[0, 0] == 7 != agent.q[0, 1]


class Combination(Tempting):
    """Gives 1 for one action of a composite space."""

    def __init__(self, space, best, mask=None):
        super().__init__("info")
        self.action_space, self.best, self.mask = space, spaces.flatten(space, best), mask

    def step(self, action):
        assert action in self.action_space
        return 0, float(np.array_equal(spaces.flatten(self.action_space, action), self.best)), True, False, {}


@pytest.mark.parametrize(
    ("space", "best"),
    [
        (spaces.Tuple([spaces.Discrete(2), spaces.Discrete(3, start=4)]), (1, 5)),
        (spaces.Dict(a=spaces.Tuple([spaces.MultiBinary(2)]), b=spaces.Discrete(2)), {"a": ([1, 0],), "b": 1}),
    ],
)
def test_tuple_and_dict_actions_are_learned_and_saved(space, best, tmp_path):
    agent = TDControl(env := Combination(space, best), steps=200)
    agent.advance(200)
    agent.policy().save(tmp_path / "policy")
    assert env.step(Policy.load(tmp_path / "policy").act(0))[1] == 1


@pytest.mark.parametrize("mask", [[1, 0, 0, 1, 0], (np.array([1, 0]), np.array([0, 1, 0]))])
def test_a_mask_may_have_a_flag_for_each_value_of_each_axis(mask):
    assert returns(TDControl(Combination(spaces.MultiDiscrete([2, 3]), [0, 1], mask), steps=40)) == {1}


@pytest.mark.parametrize(
    ("method", "result", "message"),
    [
        ("reset", 0, "old Gym API"),
        ("step", (0, 1.0, True, {}), "old Gym API"),
        ("step", (0, np.ones(2), True, False, {}), r"reward must be one number, but it has the shape \(2,\)"),
        ("reset", (0, {"action_mask": np.ones(5)}), "masks=False"),
    ],
)
def test_an_odd_return_value_is_named(method, result, message):
    setattr(env := Tempting("nowhere"), method, lambda *_, **__: result)
    with pytest.raises(ModelError, match=message):
        TDControl(env, steps=1).advance(1)
