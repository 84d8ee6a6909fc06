"""The torch module of an architecture."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from dqn.networks import row_scoring
from dqn.networks.architecture import COSINES, EMBEDDING_WIDTH, Architecture, Layer
from dqn.networks.layers import MemberLinear, NoisyLinear, NoisyMemberLinear, member_linear
from dqn.networks.precision import in_float32
from dqn.networks.row_scoring import Encoded


class QModule(nn.Module):
    """A part that the architecture lacks is None. `encoder` is the user's module, if it has one."""

    priors: Tensor

    def __init__(self, architecture: Architecture, encoder: nn.Module | None = None) -> None:
        super().__init__()
        self.architecture = own = architecture
        self.actions, self.atoms, self.dueling, self.prior_scale = own.actions, own.atoms, own.dueling, own.prior_scale
        self.layer_norm = own.layer_norm
        self.encoder: Any = encoder
        # A category starts out like one that was never seen, and a rare one stays near it.
        tables = [torch.zeros(count, EMBEDDING_WIDTH) for _, count in own.codes]
        self.tables: Any = nn.ParameterList(tables) if tables else None
        self.towers: Any = nn.ModuleList(self._stack(layers) for layers, _ in own.towers) if own.towers else None
        self.row_layers: Any = self._stack(own.row_layers) if own.rows else None
        self.core: Any = _core(own) if own.recurrent else None
        self.embedding: Any = nn.Linear(COSINES, own.features) if own.embedding else None
        self.joint: Any = self._stack(own.upper) if own.has_joint else None
        self.layers = nn.ModuleList(self._linear(layer, own.members) for layer in own.upper if not own.has_joint)
        self.norms = nn.ModuleList(nn.LayerNorm(layer.outputs) for layer in own.upper if own.is_mlp and layer.norm)
        self.head = self._linear(own.head, own.members)
        if own.priors:
            sizes = [(own.members * each.outputs * (each.inputs + 1), each.inputs) for each in own.priors]
            self.register_buffer("priors", torch.cat([torch.randn(size) / math.sqrt(fan) for size, fan in sizes]))

    def _linear(self, layer: Layer, members: int = 1) -> nn.Module:
        sizes, noise = (layer.inputs, layer.outputs), self.architecture.noise if layer.noisy else None
        if members == 1:
            return nn.Linear(*sizes) if noise is None else NoisyLinear(*sizes, noise)
        if noise is None:
            return MemberLinear(members, *sizes, layer_norm=bool(layer.norm))
        return NoisyMemberLinear(members, *sizes, layer_norm=bool(layer.norm), noise=noise)

    def _stack(self, layers: Sequence[Layer]) -> nn.Sequential:
        """A GroupNorm of one group is LayerNorm over a convolution's whole feature map."""

        def modules(layer: Layer) -> Iterator[nn.Module]:
            kernel = layer.kernel
            yield nn.Conv2d(layer.inputs, layer.outputs, kernel, layer.stride) if kernel else self._linear(layer)
            if layer.norm:
                yield nn.GroupNorm(1, layer.outputs) if kernel else nn.LayerNorm(layer.outputs)
            yield nn.ReLU(inplace=bool(kernel))

        return nn.Sequential(*(module for layer in layers for module in modules(layer)))

    def forward(self, *inputs: Tensor, levels: Tensor | None = None) -> Tensor:
        """Of shape (batch, actions × atoms): the mean over any members, at an episode's start if there is memory."""
        output, members = self.step(inputs, None, levels)[0], self.architecture.members
        return output if members == 1 else output.unflatten(0, (members, -1)).mean(dim=0)

    def step(self, inputs: Sequence[Tensor], state: Tensor | None, levels: Tensor | None) -> tuple[Tensor, Any]:
        """The outputs for one observation of each episode, and the core's part of the next state."""
        rows = self._rows(inputs)
        features, after = self.encode(inputs, rows), None
        if self.architecture.recurrent:
            if state is None:
                state = features.new_zeros(features.shape[0], self.architecture.state_size, dtype=torch.float32)
            features, after = self.remember(features, state[None, :, : self.actions], state[:, self.actions :])
        return self.outputs(features, inputs, levels, rows), after

    def _rows(self, inputs: Sequence[Tensor]) -> Any:
        layout = self.architecture.rows
        return layout and row_scoring.encode_rows(layout, self.row_layers, inputs[0])

    def _embedded(self, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        own = self.architecture
        if not own.codes:
            return inputs
        pairs = zip(own.codes, self.tables, strict=True)
        found = [table[inputs[0][:, entry].long().clamp(0, count - 1)] for (entry, count), table in pairs]
        return [torch.cat([inputs[0][:, own.plain_entries], *found] if own.plain_entries else found, dim=1)]

    def encode(self, inputs: Sequence[Tensor], rows: Encoded | None = None) -> Tensor:
        inputs = self._embedded(inputs)
        if self.architecture.rows:
            return row_scoring.summary(self.architecture.rows, rows or self._rows(inputs))
        if self.architecture.own_encoder:
            return torch.relu(self.encoder(*inputs))
        if self.architecture.is_flat:
            return inputs[0] if self.architecture.is_mlp else _flat(inputs)
        # Images come with their channels last in memory, so flattening in that order copies nothing.
        return _flat([tower(each).movedim(1, each.ndim - 1) for tower, each in zip(self.towers, inputs, strict=True)])

    def remember(self, encoded: Tensor, last_actions: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Run the core over sequences. `last_actions` is (times, batch, actions), and `encoded` has times × batch rows.

        Returns the features for `outputs` in such rows, and the core's state after the last time.
        """
        parts = [last_actions[:, :, each] for each in self.architecture.own_slices]
        seen = torch.cat([encoded.unflatten(0, last_actions.shape[:2]), *parts], dim=2)
        hidden, after = in_float32(self._run_core, seen, state)
        return torch.cat([encoded, hidden], dim=1), after

    def _run_core(self, seen: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        weights, parts = self.core.all_weights[0], state.split(self.core.hidden_size, dim=1)
        is_lstm = len(parts) > 1
        if seen.shape[0] == 1:  # a cell can be exported for batches of any size
            after = torch.lstm_cell(seen[0], parts, *weights) if is_lstm else [torch.gru_cell(seen[0], state, *weights)]
            return after[0], torch.cat(after, dim=1)
        if seen.device.type != "cpu":  # cuDNN wants the weights in a block of their own, and ours lie among the others
            block = torch.cat([each.flatten() for each in weights]).split([each.numel() for each in weights])
            weights = list(map(Tensor.view_as, block, weights))
        before = [part[None].contiguous() for part in parts]
        # It has biases, one layer, no dropout and one direction, and time is the first axis.
        options = True, 1, 0.0, torch.is_grad_enabled(), False, False
        hidden, *last = (
            torch.lstm(seen, before, weights, *options) if is_lstm else torch.gru(seen, before[0], weights, *options)
        )
        return hidden.flatten(0, 1), torch.cat(last, dim=2)[0]

    def outputs(
        self, features: Tensor, inputs: Sequence[Tensor], levels: Tensor | None, rows: Encoded | None = None
    ) -> Tensor:
        """Of shape (members × batch, actions × atoms). `levels` has 1, batch or members × batch rows."""
        atoms, members = self.atoms if levels is None else levels.shape[1], self.architecture.members
        if self.architecture.kind == "implicit":
            assert levels is not None
            frequencies = torch.pi * torch.arange(COSINES, dtype=levels.dtype, device=levels.device)
            embedded = self.embedding(torch.cos(levels[:, :, None] * frequencies)).relu()
            if members > 1 and len(levels) > 1 and len(levels) != len(features):
                embedded = embedded.unflatten(0, (members, -1))
            features = features[:, None] * embedded
            features = features.flatten(-3, -2) if members > 1 else features
        for depth, layer in enumerate(self.layers):
            features = layer(features)
            if self.layer_norm and self.architecture.is_mlp:  # a member's layer has its own
                features = self.norms[depth](features)
            features = features.relu()
        output: Tensor = in_float32(self.head, self.joint(features) if self.architecture.has_joint else features)
        if self.architecture.kind == "implicit":
            output = output.reshape(-1, atoms, output.shape[-1]).transpose(1, 2).flatten(1)
        elif members > 1:
            output = output.flatten(0, 1)
        rows, own = rows or self._rows(inputs), self.architecture
        if rows and own.query:
            head = output.reshape(members, -1, output.shape[1] // atoms, atoms)
            output = in_float32(partial(row_scoring.score, own, rows), head).flatten(2).flatten(0, 1)
        elif self.dueling:
            output = duel(output, atoms)
        if members > 1:
            flat = rows.given.flatten(0, 1) if rows else _flat(self._embedded(inputs))
            output = output.add(in_float32(partial(self._prior, rows), flat, atoms), alpha=self.prior_scale)
        return output

    def _prior(self, rows: Encoded | None, flat: Tensor, atoms: int) -> Tensor:
        weight, bias, *upper = self.architecture.prior_tensors(self.priors).values()
        prior = member_linear(member_linear(flat, weight, bias).relu_(), *upper)
        prior = row_scoring.prior_of_actions(self.architecture, rows, prior) if rows else prior.flatten(0, 1)
        if atoms == 1:
            return prior
        return (prior[:, :, None] * torch.linspace(*self.architecture.prior_ends, atoms, device=flat.device)).flatten(1)


class MLP(QModule):
    """Layers of Linear, LayerNorm if asked for, and ReLU, under a linear head. With no hidden layers it is linear.

    It outputs `atoms` numbers for each action in turn. With `noise`, every layer but a first hidden one is noisy.
    """

    def __init__(
        self,
        inputs: int,
        actions: int,
        *,
        hidden: Sequence[int] = (64, 64),
        layer_norm: bool = False,
        dueling: bool = False,
        atoms: int = 1,
        noise: float | None = None,
    ) -> None:
        widths = tuple(map(int, hidden))
        super().__init__(Architecture(((inputs,),), actions, atoms, "none", widths, layer_norm, dueling, noise))
        self.inputs, self.hidden = inputs, list(widths)


def module_for(own: Architecture, encoder: nn.Module | None = None) -> QModule:
    if not own.is_mlp or own.codes:
        return QModule(own, encoder)
    options: dict[str, Any] = {
        name: getattr(own, name) for name in ("hidden", "layer_norm", "dueling", "atoms", "noise")
    }
    return MLP(own.flat_size, own.actions, **options)


def architecture_of(module: nn.Module) -> Architecture:
    """A user's module counts as one network with no memory."""
    return module.architecture if isinstance(module, QModule) else Architecture(((0,),), 0)


def duel(output: Tensor, atoms: int) -> Tensor:
    """From each action's advantage A and then the value V to Q = V + A − mean A (Wang et al., 2016), atom by atom."""
    by_action = output.reshape(output.shape[0], -1, atoms)
    advantage, value = by_action[:, :-1], by_action[:, -1:]
    return (value + advantage - advantage.mean(dim=1, keepdim=True)).flatten(1)


def _flat(parts: Sequence[Tensor]) -> Tensor:
    return parts[0].flatten(1) if len(parts) == 1 else torch.cat([part.flatten(1) for part in parts], dim=1)


def _core(own: Architecture) -> nn.Module:
    """It also sees the last action (Kapturowski et al., 2019), unless that chose a row, whose place means nothing."""
    core = (nn.LSTM if own.recurrent == "lstm" else nn.GRU)(own.encoded + own.own_actions, own.memory)
    # The gate that keeps the state starts open, with time scales of 1 to 20 steps (Tallec and Ollivier, 2018).
    with torch.no_grad():
        core.get_parameter("bias_hh_l0")[own.memory : 2 * own.memory] += torch.linspace(0, 3, own.memory)
    return core
