"""A Q-network with memory (Hausknecht and Stone, 2015; Kapturowski et al., 2019)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from dqn.networks.convolutional import build_towers, dense_layers, joined_features
from dqn.networks.mlp import duel


def state_size(core: str, memory: int, actions: int) -> int:
    return actions + memory * (2 if core == "lstm" else 1)


class RecurrentNetwork(nn.Module):
    """An encoder, a GRU or LSTM core that also sees the last action, and layers on both the encoding and the core.

    A state is one row: the last action, one-hot, and then the core's hidden state and an LSTM's cell state. At an
    episode's start it is all zeros. The last of two or more `hidden` layers comes after the core.
    """

    def __init__(
        self,
        inputs: Sequence[Sequence[int]],
        actions: int,
        *,
        core: str = "lstm",
        memory: int = 64,
        hidden: Sequence[int] = (64, 64),
        layer_norm: bool = False,
        dueling: bool = False,
        atoms: int = 1,
    ) -> None:
        super().__init__()
        self.actions, self.atoms, self.dueling, self.memory = actions, atoms, dueling, memory
        split = max(len(hidden) - 1, 1)
        self.towers, features = build_towers(inputs, hidden[:split], layer_norm)
        self.core: Any = (nn.LSTM if core == "lstm" else nn.GRU)(features + actions, memory)
        self.state_size = state_size(core, memory, actions)
        self.joint, width = dense_layers([features + memory, *hidden[split:]], layer_norm, None)
        self.head = nn.Linear(width, (actions + dueling) * atoms)
        # The gate that keeps the state starts open, with time scales of 1 to 20 steps (Tallec and Ollivier, 2018).
        with torch.no_grad():
            self.core.get_parameter("bias_hh_l0")[memory : 2 * memory] += torch.linspace(0, 3, memory)

    def forward(self, *inputs: Tensor) -> Tensor:
        """The outputs at an episode's start."""
        return self.step(inputs, inputs[0].new_zeros(len(inputs[0]), self.state_size))[0]

    def step(self, inputs: Sequence[Tensor], state: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs for one observation of each episode, and the core's part of the next state."""
        features, core = joined_features(self.towers, inputs), self.core
        seen = torch.cat([features, state[:, : self.actions]], dim=1)
        hidden = state[:, self.actions : self.actions + self.memory]
        from_seen = torch.addmm(core.bias_ih_l0, seen, core.weight_ih_l0.T)
        from_hidden = torch.addmm(core.bias_hh_l0, hidden, core.weight_hh_l0.T)
        if isinstance(core, nn.LSTM):
            gates = from_seen + from_hidden
            enter, keep, _, show = gates.sigmoid().chunk(4, dim=1)
            cell = keep * state[:, -self.memory :] + enter * gates[:, 2 * self.memory : 3 * self.memory].tanh()
            hidden = show * cell.tanh()
            return self.outputs(features, hidden), torch.cat([hidden, cell], dim=1)
        reset, keep, _ = (from_seen + from_hidden).sigmoid().chunk(3, dim=1)
        new = (from_seen[:, -self.memory :] + reset * from_hidden[:, -self.memory :]).tanh()
        hidden = new + keep * (hidden - new)
        return self.outputs(features, hidden), hidden

    def unroll(
        self, inputs: Sequence[Tensor], last_actions: Tensor, core_state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Over sequences. `last_actions` is (steps, batch, actions), and the inputs have steps × batch rows.

        Returns the encodings and the core's outputs, both in such rows, and the core's state after the last step.
        """
        features = joined_features(self.towers, inputs)
        seen = torch.cat([features.unflatten(0, last_actions.shape[:2]), last_actions], dim=2)
        parts = tuple(part[None].contiguous() for part in core_state.split(self.memory, dim=1))
        hidden, after = self.core(seen, parts if len(parts) > 1 else parts[0])
        return features, hidden.flatten(0, 1), torch.cat(after if len(parts) > 1 else [after], dim=2)[0]

    def outputs(self, features: Tensor, hidden: Tensor) -> Tensor:
        output = self.head(self.joint(torch.cat([features, hidden], dim=1)))
        return duel(output, self.atoms) if self.dueling else output
