import gymnasium as gym
import numpy as np
import pytest

import dqn


class Failing(gym.Wrapper):
    """Raises an error at that call of `step` or `reset`."""

    def __init__(self, method=None, at=0):
        super().__init__(gym.make("CartPole-v1"))
        self.method, self.left = method, at

    def count(self, method):
        self.left -= method == self.method
        if method == self.method and self.left == 0:
            raise RuntimeError("the simulator fell over")

    def reset(self, **keywords):
        self.count("reset")
        return super().reset(**keywords)

    def step(self, action):
        self.count("step")
        return super().step(action)


@pytest.mark.parametrize(("method", "at"), [("step", 43), ("reset", 4)])
@pytest.mark.parametrize("others", [0, 2])
def test_a_salvaged_state_goes_on_as_if_the_environment_had_not_failed(method, at, others):
    def agent(last):
        return dqn.DQN([*(Failing() for _ in range(others)), last], steps=400, learning_starts=16)

    whole, broken, resumed = agent(Failing()), agent(Failing(method, at)), agent(Failing())
    expected = whole.advance(400)
    with pytest.raises(RuntimeError, match="fell over"):
        broken.advance(400)
    episodes = broken.salvage()
    resumed.load_state_dict(broken.state_dict())
    assert episodes + resumed.advance(400 - resumed.steps) == expected
    assert np.array_equal(resumed.policy().q_values(np.ones(4)), whole.policy().q_values(np.ones(4)))
    assert resumed.metrics() == whole.metrics()
    assert whole.salvage() is None


class FailingVector(gym.vector.VectorEnv):
    """One-step episodes in arrays. It draws its next observations, and then fails at that call."""

    num_envs, single_observation_space, single_action_space = 2, gym.spaces.Box(0, 1, (1,)), gym.spaces.Discrete(2)
    observation_space = gym.spaces.Box(0, 1, (2, 1))
    failing_call = None  # of the class, so that it is no part of a saved state

    def __init__(self, mode):
        self.metadata, self.calls, self.ended = {"autoreset_mode": mode}, 0, False

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.ended = True
        return self.step(None)[0], {}

    def step(self, actions):
        shown, self.calls, self.ended = self.np_random.random((2, 1), np.float32), self.calls + 1, not self.ended
        if self.calls == self.failing_call:
            raise RuntimeError("the simulator fell over")
        return shown, shown[:, 0], np.full(2, self.ended), np.zeros(2, bool), {}


@pytest.mark.parametrize("mode", ["NextStep", "Disabled"])
@pytest.mark.parametrize("call", [9, 10])
def test_a_native_vector_environment_that_failed_resumes_exactly_or_says_so(mode, call, monkeypatch, recwarn):
    whole, broken, resumed = (dqn.DQN(FailingVector(mode), steps=30) for _ in range(3))
    expected = whole.advance(30)
    monkeypatch.setattr(FailingVector, "failing_call", call)
    with pytest.raises(RuntimeError, match="fell over"):
        broken.advance(30)
    monkeypatch.undo()
    episodes = broken.salvage()
    resumed.load_state_dict(broken.state_dict())
    episodes += resumed.advance(30 - resumed.steps)
    assert episodes == expected or any("not the same as an unbroken one" in str(each.message) for each in recwarn)
