"""The built-in learning rules.

A rule is any callable `rule(batch, online, target) -> (loss, priority)`. It takes a `dqn.TensorBatch` and two
`dqn.QNetwork`s, and returns two tensors with one entry for each sample. Pass one to `dqn.DQN` as `rule`.
"""

from dqn.rules.bcq import BCQ
from dqn.rules.behaviour_cloning import BehaviourCloning
from dqn.rules.c51 import C51
from dqn.rules.cql import CQL
from dqn.rules.iqn import IQN
from dqn.rules.munchausen import Munchausen
from dqn.rules.munchausen_iqn import MunchausenIQN
from dqn.rules.q_lambda import QLambda
from dqn.rules.q_learning import QLearning
from dqn.rules.quantile_regression import QuantileRegression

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
