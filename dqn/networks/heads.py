"""What a network's outputs stand for: Q itself, or the distribution of the return, whose mean is Q."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from dqn.settings import Distribution, Outputs
from dqn.targets import likely_actions

Bounds = tuple[float, float]


class Head:
    """Reads a module's output, which has `distribution.size` numbers for each action in turn, by their mean.

    That is right for quantiles at evenly spaced levels (Dabney et al., 2018). The other heads override what differs.
    """

    atoms: Tensor | None = None
    covered: Bounds | None = None  # the returns that the atoms had to cover so far

    def __init__(self, distribution: Distribution, device: torch.device) -> None:
        self.distribution, self.device = distribution, device

    def levels(self, given: Tensor | None = None) -> Tensor | None:
        """The quantile levels that the module takes, if any."""
        if given is not None:
            raise ValueError("Only a network with distribution.kind=implicit takes quantile levels.")
        return None

    def forward(self, module: nn.Module, inputs: Sequence[Tensor], levels: Tensor | None) -> Tensor:
        """The module's output, of shape (batch, actions × outputs for each action)."""
        levels = self.levels(levels)
        output: Tensor = module(*inputs) if levels is None else module(*inputs, levels=levels)
        return output

    def mean(self, distribution: Tensor) -> Tensor:
        return distribution.mean(dim=-1)

    def q_values(self, output: Tensor) -> Tensor:
        return self.mean(output.reshape(output.shape[0], -1, self.distribution.size))

    def cover(self, bounds: Callable[[], Bounds]) -> None:
        """Make sure that the outputs can express the returns within `bounds()`. Only atoms have a limited range."""

    def restore(self, covered: Bounds | None) -> None:
        """Go back to an earlier value of `covered`."""


class Scalar(Head):
    """The outputs are the Q-values."""

    def q_values(self, output: Tensor) -> Tensor:
        return output


class Categorical(Head):
    """Logits of evenly spaced returns, the atoms (Bellemare et al., 2017). `cover` finds an end that isn't set."""

    atoms: Tensor
    covered: Bounds

    def __init__(self, distribution: Distribution, device: torch.device) -> None:
        super().__init__(distribution, device)
        self._asked = distribution
        self.atoms = torch.empty(distribution.atoms, device=device)  # changed in place, since a kernel may hold it
        self.restore(None)

    def mean(self, distribution: Tensor) -> Tensor:
        return distribution.softmax(dim=-1) @ self.atoms

    def cover(self, bounds: Callable[[], Bounds]) -> None:
        low, high = bounds()
        if low < self.covered[0] or high > self.covered[1]:
            self.restore((min(low, self.covered[0]), max(high, self.covered[1])))

    def restore(self, covered: Bounds | None) -> None:
        self.covered = (0.0, 0.0) if covered is None else (covered[0], covered[1])
        low = float(self.covered[0] if self._asked.low is None else self._asked.low)
        high = float(self.covered[1] if self._asked.high is None else self._asked.high)
        if low >= high:
            low, high = (low, low + 1) if self._asked.high is None else (high - 1, high)
        self.distribution = replace(self._asked, low=low, high=high)
        torch.linspace(low, high, self._asked.atoms, out=self.atoms)


class ImplicitQuantiles(Head):
    """The module takes the quantile levels as an input (Dabney et al., 2018).

    Q is the mean over fixed, evenly spaced levels, where the paper samples them. So a policy is deterministic.
    """

    def __init__(self, distribution: Distribution, device: torch.device) -> None:
        super().__init__(distribution, device)
        self._even_levels = (torch.arange(distribution.atoms, device=device)[None] + 0.5) / distribution.atoms

    def levels(self, given: Tensor | None = None) -> Tensor:
        return self._even_levels if given is None else given


class Constrained(Head):
    """A Q-value, and a logit under the logging policy (Fujimoto et al., 2019).

    An action that is too unlikely gets a value below all the others', and the further below the less likely it is. So
    the highest value is always the policy's choice, under any mask.
    """

    distribution: Outputs

    def mean(self, distribution: Tensor) -> Tensor:
        return distribution[..., 0]

    def q_values(self, output: Tensor) -> Tensor:
        q, logits = output.reshape(output.shape[0], -1, 2).unbind(2)
        likely = likely_actions(logits, self.distribution.threshold)
        lowest = torch.where(likely, q, torch.inf).amin(dim=1, keepdim=True)
        return torch.where(likely, q, lowest + logits - logits.amax(dim=1, keepdim=True) - 1)


_HEADS = {
    "none": Scalar,
    "categorical": Categorical,
    "quantile": Head,
    "implicit": ImplicitQuantiles,
    "constrained": Constrained,
}


def build_head(distribution: Distribution, device: torch.device) -> Head:
    return _HEADS[distribution.kind](distribution, device)
