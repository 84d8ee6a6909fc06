"""The built-in learning rules.

A rule is any callable `rule(batch, online, target) -> (loss, priority)`. It takes a `dqn.TensorBatch` and two
`dqn.QNetwork`s, and returns two tensors with one entry for each sample. Pass one to `dqn.DQN` as `rule`.
"""

from dqn.rules.distributional import C51, IQN, QuantileRegression
from dqn.rules.munchausen import Munchausen, MunchausenIQN
from dqn.rules.offline import BCQ, CQL, BehaviourCloning
from dqn.rules.q_learning import QLambda, QLearning

__all__ = [
    "BCQ",
    "C51",
    "CQL",
    "IQN",
    "BehaviourCloning",
    "Munchausen",
    "MunchausenIQN",
    "QLambda",
    "QLearning",
    "QuantileRegression",
]
