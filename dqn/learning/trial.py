"""Trying a rule on a made-up batch, so that its mistakes show before any training."""

from copy import deepcopy

import torch
from torch import Tensor, nn

from dqn.devices import TorchGenerators
from dqn.engines.interface import Setup
from dqn.engines.tape import Tape
from dqn.errors import SettingError
from dqn.networks.q_network import Observation
from dqn.networks.weights import trainable
from dqn.plugins.plugin import name_of, where
from dqn.rules.interface import TensorBatch, checked_result
from dqn.rules.state import RuleState
from dqn.spaces.observations import input_shapes


def try_rule(setup: Setup, *, for_kernels: bool = False) -> str | None:
    """Raise `SettingError` unless the rule gives a finite, differentiable loss. The run is left as it was.

    With `for_kernels`, it returns why they can't make the network's passes for this rule, or None if they can.
    """
    if not for_kernels:
        _try_rule(setup, None)
        return None
    try:
        obstacle = _try_rule(setup, Tape(setup))
    except SettingError:
        _try_rule(setup, None)
        obstacle = "works only on the torch module itself"
    return obstacle and f"fused leaves only the loss to autograd, and the rule {name_of(setup.rule)} {obstacle}"


def _try_rule(setup: Setup, tape: Tape | None) -> str | None:
    setup.rule_state.state_dict()
    name, online = name_of(setup.rule), setup.online
    if online.device.type == "meta":  # its tensors have no values to check
        return None
    try:
        # The trial must not count in the rule's state. The networks are kept, since the gradient must reach them.
        rule = deepcopy(setup.rule, {id(module): module for module in (online.module, setup.target.module)})
    except (TypeError, RuntimeError):
        rule = setup.rule
    with TorchGenerators(0, online.device).use(), RuleState(rule, 0).own_generators(), torch.enable_grad():
        batch = _made_up_batch(setup)
        networks = tape.networks(batch, online, setup.target) if tape else (online, setup.target)
        try:
            result = rule(batch, *networks)
        except Exception as error:
            raise SettingError(
                f"The rule {name} failed on a trial batch{where(error)}. {type(error).__name__}: {error}\n"
                "A rule is called as rule(batch, online, target) and returns (loss, priority)."
            ) from error
        loss, priority = checked_result(rule, result, len(batch.action))
        if tape:
            tape.nodes_behind(loss)
        obstacle = tape.obstacle if tape else None
        gradients = _gradients(name, loss, online.module, rule)
    for what, tensors in {"loss": [loss], "priority": [priority], "gradient": gradients}.items():
        if not all(tensor.isfinite().all() for tensor in tensors):
            raise SettingError(
                f"The rule {name} gave a {what} that is NaN or infinite on a trial batch. Look for a logarithm, root"
                " or division at 0, and for the −inf of an illegal action multiplied by 0."
            )
    return obstacle


def _gradients(name: str, loss: Tensor, network: nn.Module, rule: object) -> list[Tensor]:
    parameters = trainable(network)
    own = trainable(rule) if isinstance(rule, nn.Module) else []
    own = [parameter for parameter in own if all(parameter is not other for other in parameters)]
    try:
        found = torch.autograd.grad(loss.sum(), parameters + own, allow_unused=True) if loss.requires_grad else ()
    except RuntimeError as error:
        raise SettingError(f"The loss of the rule {name} can't be differentiated: {error}") from error
    gradients = [gradient for gradient in found[: len(parameters)] if gradient is not None]
    if not gradients:
        raise SettingError(
            f"The loss of the rule {name} has no gradient for the online network. Compute it from"
            " online(batch.observation), outside torch.no_grad() and without detach()."
        )
    if any(gradient is not None for gradient in found[len(parameters) :]):
        raise SettingError(
            f"The loss of the rule {name} depends on parameters of the rule, but only the network is trained. Move them"
            " into the network, or detach them and give the rule an optimizer of its own."
        )
    return gradients


def _made_up_batch(setup: Setup) -> TensorBatch:
    """Half of its transitions are terminal, and where there are masks, one action is illegal."""
    size, device = setup.settings.batch_size, setup.online.device

    def observation() -> Observation:
        shapes = input_shapes(setup.encoder.observations)
        tensors = [torch.rand(size, *shape[1:], shape[0], device=device).movedim(-1, 1) for shape in shapes]
        return tensors[0] if len(tensors) == 1 else tuple(tensors)

    allowed = max(setup.actions - 1, 1) if setup.encoder.mask_size else setup.actions
    legal = (torch.arange(setup.actions, device=device) < allowed).repeat(size, 1)
    index = torch.arange(size, device=device)
    reward, discount = 0.5 + torch.rand(size, device=device) / 2, 0.9 * (index % 2 == 0)
    return TensorBatch(observation(), index % allowed, reward, discount, observation(), legal, legal.clone())
