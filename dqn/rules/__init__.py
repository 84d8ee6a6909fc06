"""The built-in learning rules.

A rule is any callable `rule(batch, online, target) -> (loss, priority)`. It takes a `dqn.TensorBatch` and two
`dqn.QNetwork`s, and returns two tensors with one entry for each sample. Pass one to `dqn.DQN` as `rule`.
"""

from dqn.rules.c51 import C51
from dqn.rules.iqn import IQN
from dqn.rules.munchausen import Munchausen
from dqn.rules.munchausen_iqn import MunchausenIQN
from dqn.rules.q_lambda import QLambda
from dqn.rules.q_learning import QLearning
from dqn.rules.quantile_regression import QuantileRegression

__all__ = ["C51", "IQN", "Munchausen", "MunchausenIQN", "QLambda", "QLearning", "QuantileRegression"]
