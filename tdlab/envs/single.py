"""An environment of which there is only one, which training and evaluation take in turns."""

from typing import Any

import gymnasium as gym


class Lender:
    """Gives out handles on one environment, in place of new copies. Closing a handle leaves the environment open."""

    def __init__(self, env: gym.Env) -> None:
        self.env = env
        self.holder: Handle | None = None  # the one that reset it last

    def __call__(self, **_: object) -> gym.Env:
        return Handle(self)


class Handle(gym.Wrapper):
    preserves_model = True

    def __init__(self, lender: Lender) -> None:
        super().__init__(lender.env)
        self._lender, self._reset_with = lender, dict[str, Any]()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._lender.holder, self._reset_with = self, {"seed": seed, "options": options}
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        if self._lender.holder is not self:  # a learner that resets as soon as an episode ends had done so already
            self.reset(**self._reset_with)
        return self.env.step(action)

    def close(self) -> None:
        pass
