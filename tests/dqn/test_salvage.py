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
