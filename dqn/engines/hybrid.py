"""The fused engine where no burst kernel applies: with memory, and for a rule that has no kernel.

Kernels run the network, its backward pass and the optimizer. Autograd differentiates only the loss.
"""

from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray

from dqn.engines.fused.acting import actor_of
from dqn.engines.fused.blas import Array, dot
from dqn.engines.fused.burst import Options, Parameters, descend
from dqn.engines.fused.engine import options_of, parameters_of
from dqn.engines.fused.passes import PlainPasses
from dqn.engines.fused.recurrent_passes import RecurrentPasses
from dqn.engines.interface import STATISTICS, Setup, divergence
from dqn.engines.objective import Objective
from dqn.engines.tape import Passes, Tape
from dqn.engines.views import Rows
from dqn.jit import kernel, specialize


@kernel
def _finish(
    parameters: Parameters,
    options: Options,
    loss: float,
    td_errors: Array,
    q: float,
    lr: float,
    step: int,
    totals: NDArray[np.float64],
) -> bool:
    """Take the `step`-th step and add its STATISTICS to `totals`, if they are finite. Returns whether they are."""
    norm = np.sqrt(np.float64(dot(parameters.gradient, parameters.gradient)))
    td_error = 0.0
    for error in td_errors:
        td_error += abs(error) / len(td_errors)
    if not np.isfinite(loss + td_error + q + norm):
        return False
    descend(parameters, options, norm, lr, step)
    for index, statistic in enumerate((loss, td_error, q, norm)):
        totals[index] += statistic
    return True


@kernel
def _mean_of_taken(q: Array, actions: NDArray[np.int64]) -> float:
    total = 0.0
    for row in range(len(q)):
        if row >= len(actions) or not 0 <= actions[row] < q.shape[1]:
            return np.nan
        total += q[row, actions[row]]
    return total / len(q)


def _mean_q(rows: Rows) -> float:
    """As `RuleNetwork.mean_q`, whose four operations would be a tenth of an update."""
    output, size = rows.online.seen()
    if size > 1:
        return rows.online.mean_q().item()
    return _mean_of_taken(output.numpy(), rows.batch.action.numpy())


class HybridEngine:
    name = "fused"

    def __init__(self, setup: Setup) -> None:
        self._weights, self._rule_state, self._objective = setup.weights, setup.rule_state, Objective(setup)
        self._passes: Passes = (RecurrentPasses if setup.online.architecture.recurrent else PlainPasses)(setup)
        self._tape = Tape(setup, self._passes)
        fixed = parameters_of(setup.weights), options_of(setup)._replace(affine=None, entries=None)
        examples = 0.0, np.empty(0, np.float32), 0.0, 0.0, 0, np.zeros(len(STATISTICS))
        self._finish = partial(specialize(_finish, *fixed, *examples), *fixed)
        self.actor = actor_of(setup.online, setup.weights.flat, None)

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        objective, weights = self._objective, self._weights
        with self._rule_state.own_generators(), torch.enable_grad():
            for _ in range(count):
                batch, unroll = objective.sample(beta)
                self._passes.begin(unroll)
                rows = objective.view.rows(batch, unroll, self._tape.networks)
                losses, priority, td_error = objective.losses(batch, rows)
                loss = losses.float().dot(torch.from_numpy(rows.weight.numpy() / losses.shape[0]))  # one node, not two
                if not self._tape.backpropagate(loss):
                    objective.backpropagate(loss, retain_graph=True)  # the tape's nodes may share a part of it
                objective.reprioritize(batch, priority)
                errors, q = td_error.detach().float().numpy().ravel(), _mean_q(rows)
                if not self._finish(loss.item(), errors, q, lr, weights.updates + 1, totals):
                    raise divergence()
                weights.updates += 1

    def settle(self, totals: NDArray[np.float64]) -> None:
        """An update is done when it returns."""
