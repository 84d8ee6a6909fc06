"""TD losses, as pure functions. Each gives one loss a sample, for an importance weight to multiply."""

from torch import Tensor
from torch.nn import functional


def huber_loss(q: Tensor, target: Tensor) -> Tensor:
    """δ²/2 within 1 of the target and |δ| − 1/2 beyond, which clips the error in the gradient (Mnih et al., 2015)."""
    return functional.huber_loss(q, target, reduction="none")


def squared_loss(q: Tensor, target: Tensor) -> Tensor:
    """δ², whose minimum is the mean of the targets."""
    return functional.mse_loss(q, target, reduction="none")
