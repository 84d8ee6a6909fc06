"""What an engine with autograd descends on: a sampled batch, and the rule's losses on it."""

import numpy as np
import torch
from torch import Tensor

from dqn.engines.interface import Setup, divergence
from dqn.engines.views import Rows, View
from dqn.networks.weights import trainable
from dqn.replay.batch import Batch
from dqn.replay.sequences import Sequences, Unroll
from dqn.rules.interface import checked_result


class Objective:
    def __init__(self, setup: Setup) -> None:
        self._buffer, self._rule, self._margin = setup.buffer, setup.rule, setup.margin
        self._size, self._gradient = setup.settings.batch_size, setup.weights.gradient
        self._parameters, own = trainable(setup.weights.online), setup.online.architecture
        self.view = View(setup)
        self.sequences = Sequences(setup.buffer, setup.settings, own.actions, own.state_size) if own.recurrent else None

    def sample(self, beta: float) -> tuple[Batch, Unroll | None]:
        if self.sequences:
            return self.sequences.sample(self._size, beta=beta)
        return self._buffer.sample(self._size, beta=beta), None

    def losses(self, batch: Batch, rows: Rows) -> tuple[Tensor, Tensor, Tensor]:
        """The unweighted loss, the priority and the TD error of each row."""
        result = self._rule(rows.batch, rows.online, rows.target)
        losses, priority = checked_result(self._rule, result, len(rows.weight))
        if self._margin and self._margin.sizes[0]:
            losses = losses + self.view.margin_losses(self._margin, batch, rows)
        priority = priority.detach()
        return losses, priority, getattr(result, "td_error", priority)

    def backpropagate(self, loss: Tensor, *, retain_graph: bool = False) -> None:
        """Leave the gradient of the weighted mean loss in the weights."""
        gradients = torch.autograd.grad(loss, self._parameters, retain_graph=retain_graph, materialize_grads=True)
        torch.cat([gradient.detach().reshape(-1) for gradient in gradients], out=self._gradient)

    def reprioritize(self, batch: Batch, priority: Tensor) -> None:
        """A transition's priority is the mean size of those of its rows."""
        if not self._buffer.wants_priorities:
            return
        if len(priority) > len(batch.slot):
            priority = priority.abs().reshape(-1, len(batch.slot)).mean(dim=0)
        errors = priority.float().cpu().numpy()
        if not np.isfinite(errors).all():
            raise divergence()
        self._buffer.update_priorities(batch.slot, errors)
