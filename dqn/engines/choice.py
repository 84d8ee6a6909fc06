"""Which engine runs on which device, and why."""

from typing import NamedTuple

import torch
from torch import nn

from dqn.devices import choose_device
from dqn.engines.autograd import TorchEngine
from dqn.engines.fused.engine import FusedEngine
from dqn.engines.fused.network import is_plain_mlp
from dqn.errors import SettingError, check_choice


class Choice(NamedTuple):
    engine: type[FusedEngine] | type[TorchEngine]
    device: torch.device
    reason: str


def choose_engine(engine: str, device: str | torch.device, network: nn.Module, *, scalar: bool = True) -> Choice:
    """With both on `auto`, an MLP stays on the CPU even beside a GPU: a seed then means the same engine anywhere."""
    check_choice("engine", engine, ["auto", "fused", "torch"])
    fusable = scalar and is_plain_mlp(network)
    chosen = choose_device(device, prefer_cpu=fusable and engine != "torch")
    if engine == "torch":
        return Choice(TorchEngine, chosen, "as asked")
    if fusable and chosen.type == "cpu":
        return Choice(FusedEngine, chosen, "as asked" if engine == "fused" else "the network is an MLP on the CPU")
    obstacle = (
        "fused runs only on the CPU" if fusable else "fused runs only the built-in MLP, with no noise or distribution"
    )
    if engine == "fused":
        raise SettingError(f"engine {obstacle}. Use engine=torch or engine=auto.")
    return Choice(TorchEngine, chosen, obstacle)
