"""Passes that kernels make for a rule, as nodes of autograd's graph.

Autograd differentiates the loss as far as those nodes, and the kernels go on from there. That is the whole gradient
only if the loss depends on the parameters through nothing else, so each update checks it. To whatever else
differentiates a node, it is the torch module's own pass, which is then made again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd.graph import GradientEdge

from dqn.engines.interface import Setup
from dqn.engines.views import RuleNetwork
from dqn.networks.q_network import Observation, QNetwork, parts_of
from dqn.networks.recognition import hook_tables
from dqn.networks.weights import trainable
from dqn.replay.sequences import Unroll
from dqn.rules.interface import TensorBatch

Array = NDArray[np.float32]

_CHANGED = -1


class Passes(Protocol):
    """A network's passes in kernels, for one batch at a time."""

    def begin(self, sequences: Unroll | None) -> None:
        """Forget the last batch."""

    def forward(self, observation: Observation, *, is_next: bool, is_online: bool, keep: bool) -> tuple[Array, object]:
        """A new array of (batch, outputs), and what `backward` knows the pass by if it is to `keep` it."""

    def backward(self, kept: Sequence[object], grads: Sequence[Array]) -> None:
        """From the gradients in the outputs of some passes, write the one in the weights."""


class _Node(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, parameters: Tensor, output: Array, differentiate: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.differentiate = differentiate
        return torch.from_numpy(output)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        return ctx.differentiate(grad), None, None


class _Pass(NamedTuple):
    """One that has a node."""

    network: QNetwork
    batch: TensorBatch
    observation: Observation
    stamp: list[int]
    output: Array
    kept: object  # by the kernels


class Tape:
    """Without `passes`, the module stands in for the kernels, which is how a rule is tried.

    Attributes:
        obstacle: What the rule did in this batch that the kernels can't follow, if anything.
    """

    def __init__(self, setup: Setup, passes: Passes | None = None) -> None:
        self._passes, self._parameters = passes, trainable(setup.weights.online)
        self._identities = set(map(id, self._parameters))
        self._hooks = hook_tables(setup.weights.online, setup.weights.target)
        with torch.enable_grad():  # only its place in the graph counts, and not its values
            self._joined = torch.cat([each.reshape(-1) for each in self._parameters])
        self._batch: TensorBatch | None = None
        self._kept: dict[Any, _Pass] = {}  # by node
        self.obstacle: str | None = None

    def networks(self, batch: TensorBatch, online: QNetwork, target: QNetwork) -> tuple[RuleNetwork, RuleNetwork]:
        """Begin a batch. Returns what a rule is to call in place of these two."""
        self._batch, self._kept, self.obstacle = batch, {}, None
        self._shape = parts_of(batch.observation)[0].shape  # a network that has kernels has one input
        touched = partial(self._note, "uses the network's module")
        return (
            RuleNetwork(online, batch, partial(self._forward, online, True), touched),
            RuleNetwork(target, batch, partial(self._forward, target, False), touched),
        )

    def _note(self, obstacle: str) -> None:
        self.obstacle = self.obstacle or obstacle

    def _stamp(self, observation: Observation) -> list[int]:
        """How often each tensor of a pass was changed in place, and _CHANGED for what is frozen or has a hook."""
        stamp = [
            each._version if each.requires_grad and not each._backward_hooks else _CHANGED for each in self._parameters
        ]
        return [*stamp, parts_of(observation)[0]._version, _CHANGED if any(self._hooks) else 0]

    def _forward(self, network: QNetwork, is_online: bool, observation: Observation, levels: Tensor | None) -> Tensor:
        batch = self._batch
        assert batch is not None
        is_next, keep = observation is batch.next_observation, is_online and torch.is_grad_enabled()
        stamp, first = self._stamp(observation) if keep else [], parts_of(observation)[0]
        if not (is_next or observation is batch.observation) or first.shape != self._shape or levels is not None:
            self._note("calls a network on other inputs than the batch's observations")
        elif first.requires_grad:
            self._note("differentiates with respect to the observations")
        elif _CHANGED in stamp or any(self._hooks) or torch.is_autocast_enabled("cpu"):
            self._note("changes the network's pass, as a hook or autocast does")
        if self.obstacle:
            return network._forward(observation, levels)

        if self._passes:
            output, kept = self._passes.forward(observation, is_next=is_next, is_online=is_online, keep=keep)
        else:
            output, kept = network._forward(observation, None).detach().numpy(), None
        if not keep:
            return torch.from_numpy(output)
        own = _Pass(network, batch, observation, stamp, output, kept)
        result: Tensor = _Node.apply(self._joined, output, partial(self._differentiate, own))
        self._kept[result.grad_fn] = own
        return result

    def _differentiate(self, own: _Pass, grad: Tensor) -> Tensor:
        """A node's backward pass by autograd, which can itself be differentiated."""
        if own.batch is not self._batch:
            raise RuntimeError("The rule's loss depends on a pass of an earlier update. Detach what the rule keeps.")
        if own.stamp != self._stamp(own.observation):
            raise RuntimeError(
                "The rule changed the network or the observations after a pass on which its loss depends. Change a"
                " copy, or use engine=torch."
            )
        self._note("differentiates the network itself")
        options = {"retain_graph": True, "create_graph": torch.is_grad_enabled(), "materialize_grads": True}
        with torch.enable_grad():
            output = own.network._forward(own.observation, None)
        return torch.cat([each.reshape(-1) for each in torch.autograd.grad(output, self._parameters, grad, **options)])

    def nodes_behind(self, loss: Tensor) -> list[Any]:
        """Those on which the loss depends. It notes an obstacle if the loss reaches a parameter in another way."""
        found, seen, pending = [], {None}, [loss.grad_fn]
        while pending:
            node: Any = pending.pop()
            if node in seen:
                continue
            seen.add(node)
            if own := self._kept.get(node):
                found.append(node)
                if own.stamp != self._stamp(own.observation):
                    self._note("changes the network or the observations after a pass")
            elif inputs := node.next_functions:
                pending += [each for each, _ in inputs]
            elif id(getattr(node, "variable", None)) in self._identities:
                self._note("depends on the network's parameters directly")
        return found

    def backpropagate(self, loss: Tensor) -> bool:
        """Leave the loss's gradient in the weights, if the kernels can. Returns whether they did."""
        nodes = self.nodes_behind(loss)
        if self.obstacle or not nodes or not self._passes:
            return False
        # An edge stays at the node even if the rule has changed the node's output in place.
        found = torch.autograd.grad(loss, [GradientEdge(node, 0) for node in nodes], allow_unused=True)
        passes = [self._kept[node] for node in nodes]
        grads = [
            np.zeros_like(own.output) if grad is None else np.ascontiguousarray(grad.numpy(force=True))
            for own, grad in zip(passes, found, strict=True)
        ]
        self._passes.backward([own.kept for own in passes], grads)
        return True
