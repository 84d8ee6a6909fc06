"""Steps on flat parameters. `scale` multiplies the gradient, which is how it is clipped."""

import numpy as np

from dqn.engines.fused.blas import Array
from dqn.jit import subroutine

ADAM_BETAS = (0.9, 0.999)
# The moments of a dead unit decay toward denormal numbers, which many CPUs handle a hundred times slower.
LEAST_MOMENT = 1e-25
CLIP_EPSILON = 1e-6  # as in torch.nn.utils.clip_grad_norm_


@subroutine
def clip_scale(norm: float, limit: float) -> np.float32:
    return np.float32(min(1.0, limit / (norm + CLIP_EPSILON)))


@subroutine
def sgd(flat: Array, gradient: Array, scale: np.float32, lr: float) -> None:
    rate = np.float32(lr * scale)
    for i in range(len(flat)):
        flat[i] -= rate * gradient[i]


@subroutine
def adam(
    flat: Array, gradient: Array, first: Array, second: Array, scale: np.float32, lr: float, epsilon: float, step: int
) -> None:
    """θ −= lr · m̂ / (√v̂ + ε), at the `step`-th update (Kingma and Ba, 2015)."""
    beta1, beta2 = ADAM_BETAS
    correction = np.sqrt(1 - beta2 ** float(step))  # moved out of the root, which saves a division a parameter
    rate, offset = np.float32(lr * correction / (1 - beta1 ** float(step))), np.float32(epsilon * correction)
    least, zero = np.float32(LEAST_MOMENT), np.float32(0)
    for i in range(len(flat)):
        g = scale * gradient[i]
        m = first[i] + np.float32(1 - beta1) * (g - first[i])
        v = np.float32(beta2) * second[i] + np.float32(1 - beta2) * g * g
        flat[i] -= rate * m / (np.sqrt(v) + offset)
        first[i] = zero if abs(m) < least else m
        second[i] = zero if v < least else v


@subroutine
def move_target(target: Array, online: Array, tau: np.float32) -> None:
    """θ′ += τ (θ − θ′), written from θ's side for τ = 1 so that a hard update is an exact copy."""
    for i in range(len(target)):
        target[i] = online[i] if tau == 1 else target[i] + tau * (online[i] - target[i])
