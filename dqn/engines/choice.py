"""Which engine runs on which device, and why."""

from typing import NamedTuple

import torch
from torch import nn

from dqn.devices import choose_device
from dqn.engines.autograd import TorchEngine
from dqn.engines.fused.engine import FusedEngine
from dqn.engines.hybrid import HybridEngine
from dqn.errors import SettingError, check_choice

_MOST_SMALL_PARAMETERS = 250_000  # a rule of thumb


class Choice(NamedTuple):
    engine: type[FusedEngine] | type[HybridEngine] | type[TorchEngine]
    device: torch.device
    reason: str


def is_small(network: nn.Module) -> bool:
    """Whether launching a GPU's kernels is likely to cost more than their work. A convolution reuses its weights."""
    has_convolution = any(isinstance(layer, nn.Conv1d | nn.Conv2d | nn.Conv3d) for layer in network.modules())
    return not has_convolution and sum(each.numel() for each in network.parameters()) <= _MOST_SMALL_PARAMETERS


def choose_engine(
    engine: str, device: str | torch.device, obstacle: str | None, *, small: bool, loss_of: str | None = None
) -> Choice:
    """With both on `auto`, what can be fused whole stays on the CPU even beside a GPU, so a seed has one engine there.

    `loss_of` names that whose loss has no kernel, and is left to autograd.
    """
    check_choice("engine", engine, ["auto", "fused", "torch"])
    is_fused_anywhere = obstacle is None and (engine == "fused" or (engine == "auto" and loss_of is None))
    chosen = choose_device(device, prefer_cpu=small or is_fused_anywhere)
    if engine == "torch":
        return Choice(TorchEngine, chosen, "as asked")
    if obstacle is None and chosen.type == "cpu":
        if loss_of:
            reason = "as asked" if engine == "fused" else "it has kernels for this network"
            return Choice(HybridEngine, chosen, f"{reason}, and autograd differentiates only the loss of {loss_of}")
        return Choice(
            FusedEngine, chosen, "as asked" if engine == "fused" else "it has kernels for this network and rule"
        )
    obstacle = obstacle or "fused runs only on the CPU"
    if engine == "fused":
        raise SettingError(f"engine {obstacle}. Use engine=torch or engine=auto.")
    return Choice(TorchEngine, chosen, obstacle)
