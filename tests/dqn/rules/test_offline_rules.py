import math

import pytest
import torch

import dqn
from dqn.networks.heads import build_head
from dqn.networks.q_network import QNetwork
from dqn.settings import Outputs


def constant(outputs, kind=None):
    module = torch.nn.Linear(1, len(outputs))
    module.weight.data[:], module.bias.data[:] = 0, torch.tensor(outputs)
    return QNetwork(module, build_head(kind or Outputs(), torch.device("cpu")), {"type": "numbers", "shape": [1]})


def batch(legal=(True, True, True)):
    one, mask = torch.ones(1, 1), torch.tensor([legal])
    return dqn.TensorBatch(one, torch.tensor([0]), torch.tensor([1.0]), torch.tensor([0.5]), one, mask, mask)


def test_cql_adds_the_gap_between_the_soft_maximum_of_the_legal_actions_and_the_logged_one():
    online, target = constant([1.0, 2.0, 9.0]), constant([7.0, 4.0, 100.0])
    loss, error = dqn.rules.CQL(alpha=0.3, tau=1.0)(batch((True, True, False)), online, target)
    assert error.item() == 1 + 0.5 * 4 - 1
    assert loss.item() == pytest.approx(2**2 + 0.3 * (math.log(math.e + math.e**2) - 1))


def test_bcq_passes_over_the_best_action_where_the_log_seldom_has_it():
    kind, (usual, fair, rare) = Outputs("constrained", atoms=2, threshold=0.3), map(math.log, (0.6, 0.3, 0.1))
    online, target = constant([1.0, usual, 2.0, fair, 9.0, rare], kind), constant([7.0, 0, 4.0, 0, 100.0, 0], kind)
    loss, error = dqn.rules.BCQ(threshold=0.3)(batch(), online, target)
    assert error.item() == 1 + 0.5 * 4 - 1
    assert loss.item() == pytest.approx(2**2 - usual)
    q = online(torch.ones(1, 1))[0].tolist()
    assert q[:2] == [1, 2]
    assert q[2] < 1


def test_cloning_has_the_cross_entropy_of_the_logged_action():
    network = constant([math.log(0.2), math.log(0.3), math.log(0.5)])
    assert dqn.rules.BehaviourCloning()(batch(), network, network)[0].item() == pytest.approx(-math.log(0.2))
