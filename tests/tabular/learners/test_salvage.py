import gymnasium as gym
import numpy as np
import pytest

import tabular


class Failing(gym.Wrapper):
    """Raises an error at that call of `step` or `reset`."""

    def __init__(self, method=None, at=0):
        super().__init__(gym.make("FrozenLake-v1"))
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


@pytest.mark.parametrize(("method", "at"), [("step", 143), ("reset", 14)])
@pytest.mark.parametrize("learner", [tabular.TDControl, tabular.ModelBased, tabular.Prediction])
def test_a_salvaged_state_goes_on_as_if_the_environment_had_not_failed(learner, method, at):
    whole, broken, resumed = (learner(env, steps=3000) for env in (Failing(), Failing(method, at), Failing()))
    expected = whole.advance(3000)
    with pytest.raises(RuntimeError, match="fell over"):
        broken.advance(3000)
    episodes = broken.salvage()
    resumed.load_state_dict(broken.state_dict())
    assert [*episodes, *resumed.advance(3000 - resumed.steps)] == list(expected)
    assert np.array_equal(resumed.policy().q, whole.policy().q)
    assert whole.salvage() is None
