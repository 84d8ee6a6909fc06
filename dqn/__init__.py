"""Deep Q-learning in PyTorch, with compiled updates for small networks.

>>> agent = dqn.DQN(gymnasium.make("CartPole-v1"), steps=50_000)
>>> episodes = agent.advance(50_000)
>>> action = agent.policy().act(observation)

The names in `__all__` are the public interface; the modules behind them may move.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dqn.errors import NonFiniteError, SettingError, WorkerError
from dqn.schedules import Schedule
from dqn.settings import Distribution, Hindsight, Network, Replay, Rows, Settings, Target

if TYPE_CHECKING:
    from dqn import rules
    from dqn.acting.collector import Collector
    from dqn.acting.ray_workers import RayWorkers
    from dqn.acting.recorder import Episode
    from dqn.acting.subprocesses import Subprocesses
    from dqn.agent import DQN
    from dqn.compiled.definition import CompiledEnv
    from dqn.learning.hook import Learning
    from dqn.learning.updater import Updater
    from dqn.losses import categorical_loss, huber_loss, quantile_loss, squared_loss
    from dqn.networks.layers import NoisyLinear
    from dqn.networks.module import MLP
    from dqn.networks.q_network import QNetwork
    from dqn.policies.policy import Policy
    from dqn.replay.batch import Batch
    from dqn.replay.buffer import ReplayBuffer
    from dqn.rules.interface import TensorBatch
    from dqn.targets import categorical_target, double_q_target, n_step_target, q_learning_target

__all__ = [
    "DQN",
    "MLP",
    "Batch",
    "Collector",
    "CompiledEnv",
    "Distribution",
    "Episode",
    "Hindsight",
    "Learning",
    "Network",
    "NoisyLinear",
    "NonFiniteError",
    "Policy",
    "QNetwork",
    "RayWorkers",
    "Replay",
    "ReplayBuffer",
    "Rows",
    "Schedule",
    "SettingError",
    "Settings",
    "Subprocesses",
    "Target",
    "TensorBatch",
    "Updater",
    "WorkerError",
    "categorical_loss",
    "categorical_target",
    "double_q_target",
    "huber_loss",
    "n_step_target",
    "q_learning_target",
    "quantile_loss",
    "rules",
    "squared_loss",
]

# Torch and Numba take seconds to import, so these load on first use and settings can be checked without them.
_NAMES_IN = {
    "acting.collector": ["Collector"],
    "acting.ray_workers": ["RayWorkers"],
    "acting.recorder": ["Episode"],
    "acting.subprocesses": ["Subprocesses"],
    "agent": ["DQN"],
    "compiled.definition": ["CompiledEnv"],
    "learning.hook": ["Learning"],
    "learning.updater": ["Updater"],
    "losses": ["categorical_loss", "huber_loss", "quantile_loss", "squared_loss"],
    "networks.layers": ["NoisyLinear"],
    "networks.module": ["MLP"],
    "networks.q_network": ["QNetwork"],
    "policies.policy": ["Policy"],
    "replay.batch": ["Batch"],
    "replay.buffer": ["ReplayBuffer"],
    "rules.interface": ["TensorBatch"],
    "targets": ["categorical_target", "double_q_target", "n_step_target", "q_learning_target"],
}
_MODULE_OF = {name: module for module, names in _NAMES_IN.items() for name in names}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "rules":
            return import_module("dqn.rules")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'dqn' has no attribute {name!r}")
        return getattr(import_module(f"dqn.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
