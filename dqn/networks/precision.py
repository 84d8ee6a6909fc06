"""Passes in bfloat16, on weights that stay in float32."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from dqn.errors import SettingError
from dqn.jit.numba_internals import cpu_features

_BFLOAT16_FEATURES = {"+avx512bf16", "+amx-bf16", "+bf16"}


def check_precision(precision: str, device: torch.device) -> None:
    if precision == "float32":
        return
    if device.type == "cuda" and not torch.cuda.is_bf16_supported(including_emulation=False):
        raise SettingError("This GPU can't compute in bfloat16. Use precision=float32.")
    if device.type == "cpu" and not _BFLOAT16_FEATURES & set(cpu_features()):
        warnings.warn(
            "This CPU has no instructions for bfloat16, so it is slower than precision=float32.",
            RuntimeWarning,
            stacklevel=5,
        )


def in_float32(part: Callable[..., Any], features: Tensor, *rest: Any) -> Any:
    """For a last layer, or a state that is carried on. The 8 bits of bfloat16 can't tell two actions' values apart."""
    kind = features.device.type
    if kind == "meta" or not torch.is_autocast_enabled(kind):
        return part(features, *rest)
    with torch.autocast(kind, enabled=False):
        return part(features.float(), *rest)
