"""Choosing a torch device, and keeping torch's global generators apart from the agent's."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from numpy.typing import NDArray

from dqn.errors import SettingError, check_choice


def choose_device(device: str | torch.device, *, prefer_cpu: bool) -> torch.device:
    """`auto` takes a GPU if there is one, unless `prefer_cpu`. A `torch.device` is taken as it is."""
    if isinstance(device, torch.device):
        return device
    if not re.fullmatch(r"cuda:\d{1,2}", str(device)):
        check_choice("device", device, ["auto", "cpu", "cuda", "mps"])
    if device == "cpu" or (device == "auto" and prefer_cpu):
        return torch.device("cpu")
    usable_gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0  # the count ignores a broken driver
    counts = {"cuda": usable_gpus, "mps": int(torch.backends.mps.is_available()), "cpu": 1}
    if device == "auto":
        return torch.device(next(kind for kind, count in counts.items() if count))
    chosen = torch.device(device)
    if (chosen.index or 0) >= counts[chosen.type]:
        raise SettingError(
            f"device {device!r} is not available: torch {torch.__version__} finds {counts[chosen.type]} usable"
            f" {chosen.type} devices here. Use device=cpu or device=auto."
        )
    return chosen


def to_device(array: NDArray, device: torch.device) -> torch.Tensor:
    """From pinned memory, a copy to CUDA is asynchronous. Torch keeps that memory until it is done."""
    tensor = torch.from_numpy(array)
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


class TorchGenerators:
    """Initializers and dropout draw from torch's global generators. Inside `use()`, those are the agent's own."""

    def __init__(self, seed: int, device: torch.device) -> None:
        self._devices = [torch.device("cpu")]
        if device.type in ("cuda", "mps"):
            self._devices.append(device)
        self.states: dict[str, NDArray[np.uint8]] = {
            each.type: torch.Generator(each).manual_seed(seed).get_state().numpy() for each in self._devices
        }

    @contextmanager
    def use(self) -> Iterator[None]:
        outer = self._swap(self.states)
        try:
            yield
        finally:
            self.states = self._swap(outer)

    def _swap(self, states: dict[str, NDArray[np.uint8]]) -> dict[str, NDArray[np.uint8]]:
        previous = {}
        for device in self._devices:
            module, which = (torch, []) if device.type == "cpu" else (torch.get_device_module(device), [device])
            previous[device.type] = module.get_rng_state(*which).numpy()
            module.set_rng_state(torch.tensor(states[device.type]), *which)
        return previous
