"""Deep Q-learning in PyTorch, with compiled updates for small networks.

>>> agent = dqn.DQN(gymnasium.make("CartPole-v1"), steps=50_000)
>>> episodes = agent.advance(50_000)
>>> action = agent.policy().act(observation)

The names in `__all__` are the public interface; the modules behind them may move.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dqn.errors import NonFiniteError, SettingError
from dqn.schedules import Schedule
from dqn.settings import Network, Replay, Settings, Target

if TYPE_CHECKING:
    from dqn.agent import DQN
    from dqn.collector import Episode
    from dqn.losses import huber_loss, squared_loss
    from dqn.networks import MLP
    from dqn.policy import Policy
    from dqn.replay.batch import Batch
    from dqn.replay.buffer import ReplayBuffer
    from dqn.targets import double_q_target, n_step_target, q_learning_target

__all__ = [
    "DQN",
    "MLP",
    "Batch",
    "Episode",
    "Network",
    "NonFiniteError",
    "Policy",
    "Replay",
    "ReplayBuffer",
    "Schedule",
    "SettingError",
    "Settings",
    "Target",
    "double_q_target",
    "huber_loss",
    "n_step_target",
    "q_learning_target",
    "squared_loss",
]

# Torch and Numba take seconds to import, so these load on first use and settings can be checked without them.
_MODULE_OF = {
    "DQN": "agent",
    "MLP": "networks",
    "Batch": "replay.batch",
    "Episode": "collector",
    "Policy": "policy",
    "ReplayBuffer": "replay.buffer",
    "double_q_target": "targets",
    "huber_loss": "losses",
    "n_step_target": "targets",
    "q_learning_target": "targets",
    "squared_loss": "losses",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'dqn' has no attribute {name!r}")
        return getattr(import_module(f"dqn.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
