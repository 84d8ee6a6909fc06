"""The greedy policy of a network."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from torch import nn

from dqn.engines.fused.acting import actor_for, has_kernel_actor
from dqn.engines.fused.coverage import why_no_kernels
from dqn.errors import NonFiniteError, SettingError
from dqn.networks.context import Context
from dqn.networks.heads import build_head
from dqn.networks.near_ties import near_ties
from dqn.networks.q_network import QFunction, QNetwork
from dqn.networks.recognition import why_not_as_built
from dqn.policies.file import faithful_recipe, read_policy, stored_columns, stored_network, write_policy
from dqn.settings import Distribution, Network
from dqn.spaces.actions import action_decoder, action_number, action_table, allowed_by, find_mask, is_listed
from dqn.spaces.batches import is_batch, rows_of
from dqn.spaces.columns import Columns
from dqn.spaces.factored import best_places, bounds_of
from dqn.spaces.normalizer import Normalizer, state_from_moments
from dqn.spaces.observations import Description, encode, encode_images, input_shapes
from dqn.threads import thread_limit

_ROWS, _IMAGE_ROWS = 4_096, 256  # in one forward pass
_NO_MASK = (
    "This policy was trained with action masks and was given none, so it may choose an illegal action. Pass mask= to"
    " act, or masks= to act_batch."
)


class Policy:
    """Takes an environment's own observations and gives its own actions. Get one from `DQN.policy` or `load`.

    A policy that `has_memory` keeps its own state, which `act` moves on and `reset` clears. For it, a batch is as many
    episodes side by side, which all begin at the same `reset`.
    """

    def __init__(
        self,
        module: nn.Module,
        observations: Description,
        actions: Description,
        built: Network | None,
        *,
        distribution: Distribution | None = None,
        moments: ArrayLike | None = None,
        masked: bool = False,
        normalizer: Mapping[str, Any] | None = None,
        value_scale: float = 1.0,
        threads: int | None = 1,
        columns: Columns | None = None,
        value_offset: float = 0.0,
        needs_mask: bool = False,
    ) -> None:
        """`built` says how to build the module again, if that is known.

        Its Q-values are multiplied by `value_scale`, and then `value_offset` is added.
        `normalizer` is the state of the observations' `Normalizer`, and `moments` is the older form of that. With
        `columns`, observations are rows of a table, and actions are its labels. With `needs_mask`, the first action
        without a mask gets a warning.
        """
        self._value_scale, normalizer = value_scale, normalizer or state_from_moments(moments)
        self._observations, self._actions, self._masked, self._threads = observations, actions, masked, threads
        self._columns, self._value_offset, self._normalizer = columns, value_offset, None
        self._decode = columns.action if columns else action_decoder(actions)
        if normalizer is not None:
            self._normalizer = Normalizer(observations)
            self._normalizer.load_state_dict(normalizer)
        distribution, shapes = distribution or Distribution(), input_shapes(observations)
        self._has_images, self._has_vector = len(shapes[0]) > 1, len(shapes[-1]) == 1
        self._recipe = faithful_recipe(module, built, shapes, actions["n"], distribution)
        has_kernels = why_no_kernels(module, distribution) is None
        module = (module.cpu() if has_kernels else module).eval()
        head = build_head(distribution, next(module.parameters()).device)
        self._network = network = QNetwork(module, head, observations)
        self._is_compiled = has_kernels and has_kernel_actor(network)
        self._actor: QFunction = actor_for(network) if self._is_compiled else network.q_values
        self._needs_mask = self._warns_of_no_mask = bool(needs_mask)
        self.has_memory = bool(network.architecture.recurrent)
        self._memory: Context | None = None  # until the first action of an episode
        if self.has_memory:
            network.act_in_numpy(why_not_as_built(module) is None)

    def reset(self) -> None:
        """Call this at the start of an episode. It does nothing unless the policy has memory."""
        self._memory = None

    def took(self, action: Any) -> None:
        """Tell a policy with memory if another action was taken than the one that `act` has just given."""
        if not self.has_memory:
            return
        if self._memory is None or len(self._memory.states) != 1:
            raise RuntimeError("took follows a call of act.")
        first = bounds_of(self._actions)[:-1].tolist() if "factored" in self._actions else 0
        number = action_number(self._actions, action, likely=(first, self._decode(first)))
        self._memory.states[0, : self._actions["n"]] = np.isin(np.arange(self._actions["n"]), number)

    def q_values(self, observation: Any) -> NDArray[np.float32]:
        """The Q-value of each action, starting from the first action of the space, in the environment's own units.

        For a batch of observations, there is a row for each. Factored actions have one for each value of each axis.
        """
        if self._is_batch(observation):
            return self._in_own_units(self._unscaled_rows(self._rows(observation)))
        return self._in_own_units(self._unscaled_q(self._observation(observation)))

    def _in_own_units(self, q: NDArray[np.float32]) -> NDArray[np.float32]:
        return q * np.float32(self._value_scale) + np.float32(self._value_offset)

    def _is_batch(self, given: Any) -> bool:
        return self._columns.is_batch(given) if self._columns else is_batch(self._observations, given)

    def _observation(self, given: Any) -> Any:
        return self._columns.observation_of(given) if self._columns else given

    def _rows(self, batch: Any) -> Sequence[Any]:
        return self._columns.observations_of(batch) if self._columns else rows_of(self._observations, batch)

    def _unscaled_q(self, observation: Any) -> NDArray[np.float32]:
        if self.has_memory:
            return np.asarray(self._unscaled_rows([observation])[0])
        with nullcontext() if self._is_compiled else thread_limit(self._threads):
            q: NDArray[np.float32] = self._actor(*self._inputs(observation))[0]
        return q

    def _inputs(self, observation: Any) -> list[NDArray]:
        """What the network takes, as a batch of one."""
        arrays = []
        if self._has_images:
            arrays += [np.stack(list(each), axis=-1)[None] for each in encode_images(self._observations, observation)]
        if self._normalizer:
            arrays.append(self._normalizer(self._normalizer.from_origin(observation)[None]))
        elif self._has_vector:
            arrays.append(encode(self._observations, observation)[None])
        return arrays

    def _unscaled_rows(self, rows: Sequence[Any], memory: Context | None = None) -> NDArray[np.float32]:
        if self.has_memory:
            with thread_limit(self._threads):
                return (memory or self._memory_for(len(rows))).q_values(self._batch_inputs(rows), slice(None))
        q, size = np.empty((len(rows), self._actions["n"]), np.float32), _IMAGE_ROWS if self._has_images else _ROWS
        with thread_limit(self._threads):
            for first in range(0, len(rows), size):
                q[first : first + size] = self._actor(*self._batch_inputs(rows[first : first + size]))
        return q

    def _memory_for(self, episodes: int) -> Context:
        if self._memory and len(self._memory.states) != episodes:
            raise ValueError(
                f"The policy remembers {len(self._memory.states):,} episodes, and was given {episodes:,} observations."
                " Call reset before others begin."
            )
        return self._memory or Context(self._network, episodes)

    def _act_and_remember(self, rows: Sequence[Any], masks: Any) -> list[Any]:
        memory = self._memory_for(len(rows))
        numbers = np.array(list(map(self._best, self._unscaled_rows(rows, memory), rows, masks)))
        memory.took(np.arange(len(rows)), numbers.reshape(len(rows), -1))
        self._memory = memory
        return list(map(self._decode, numbers.tolist()))

    def _batch_inputs(self, rows: Sequence[Any]) -> list[NDArray]:
        if self._observations["type"] == "numbers":
            vectors = np.asarray(rows, float).reshape(len(rows), -1)
            if (np.abs(vectors) <= np.finfo(np.float32).max).all():  # or else the row's own error is raised below
                normalizer = self._normalizer
                return [normalizer(vectors - normalizer.origin) if normalizer else vectors.astype(np.float32)]
        return [np.concatenate(column) for column in zip(*map(self._inputs, rows), strict=True)]

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> Any:
        """The action with the highest Q-value. Of several with the same value, it is the first.

        Only actions where `mask` is nonzero count. If the policy was learned with masks, the observation may hold one.
        """
        if self.has_memory:
            return self._act_and_remember([self._observation(observation)], [mask])[0]
        return self._greedy(self._unscaled_q(self._observation(observation)), observation, mask)

    def spread(self, observation: Any) -> NDArray[np.float32]:
        """The standard deviation of each Q-value over an ensemble's members, which is large where they have no data.

        It is in the environment's own units. For a batch of observations, there is a row for each.
        """
        if self._network.architecture.members == 1:
            raise TypeError("Only the policy of an ensemble has a spread. Train one with agent=bootstrapped.")
        has_rows = self._is_batch(observation)
        rows = self._rows(observation) if has_rows else [self._observation(observation)]
        with thread_limit(self._threads):
            q = self._memory_for(len(rows)).member_values(self._batch_inputs(rows), slice(None))
        return np.asarray((q if has_rows else q[:, 0]).std(axis=0, ddof=1) * np.float32(self._value_scale))

    def act_batch(self, observations: Any, *, masks: Any = None) -> Any:
        """The action for each observation, as an array, or as a list if the actions are tuples or dicts.

        A batch is a sequence of observations, or a dict or tuple of batches. `masks` has a mask for each.
        """
        rows = self._rows(observations)
        if masks is not None and len(masks) != len(rows):
            raise ValueError(f"masks must have a mask for each of the {len(rows):,} observations, not {len(masks):,}.")
        each_mask, is_array = [None] * len(rows) if masks is None else masks, "parts" not in self._actions
        if self.has_memory:
            actions = self._act_and_remember(rows, each_mask) if len(rows) else []
            return np.array(actions) if is_array else actions
        q, among_all = self._unscaled_rows(rows), masks is not None or self._masked or "factored" in self._actions
        for row in near_ties(q, among_all=among_all):  # so that `act` would choose the same
            q[row] = self._unscaled_q(rows[row])
        has_no_mask = masks is None and self._observations["type"] != "parts" and not self._warns_of_no_mask
        if has_no_mask and is_listed(self._actions) and np.isfinite(q).all():
            table = np.array(self._columns.actions) if self._columns else action_table(self._actions)
            return table[q.argmax(axis=1)]
        actions = list(map(self._greedy, q, rows, each_mask))
        return np.array(actions) if is_array else actions

    def _greedy(self, q: NDArray[np.float32], observation: Any, mask: Any) -> Any:
        return self._decode(self._best(q, observation, mask))

    def _best(self, q: NDArray[np.float32], observation: Any, mask: Any) -> Any:
        """The number of the best legal action, or the positions of a factored one's entries."""
        legal = None
        if mask is None and self._masked:
            mask = find_mask(observation, {})
        if mask is None and self._warns_of_no_mask:
            self._warns_of_no_mask = False
            warnings.warn(_NO_MASK, RuntimeWarning, stacklevel=4)
        if mask is not None:
            legal = np.flatnonzero(allowed_by(self._actions, mask))
            if not len(legal):
                raise ValueError(f"mask must have {self._actions['n']} entries and allow an action, not {mask!r}.")
        if not np.isfinite(q if legal is None else q[legal]).all():
            raise NonFiniteError("A Q-value of the policy is NaN or infinite.")
        if legal is not None:
            q, values = np.full_like(q, -np.inf), q
            q[legal] = values[legal]
        return best_places(self._actions, q) if "factored" in self._actions else int(q.argmax())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as a safetensors file. It needs neither the agent nor its rule to be loaded."""
        header = {
            "observations": self._observations,
            "actions": self._actions,
            "network": self._recipe and asdict(self._recipe),
            "distribution": asdict(self._network.head.distribution),
            "normalizer": self._normalizer and self._normalizer.state_dict(),
            "value_scale": self._value_scale,
            "value_offset": self._value_offset,
            "masked": self._masked,
            "needs_mask": self._needs_mask,
            "columns": self._columns and asdict(self._columns),
        }
        write_policy(path, header, self._network.module.state_dict())

    def to_onnx(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Export the policy with its preprocessing, once onnxruntime has reproduced it. Returns a description."""
        from dqn.policies.export import PolicyGraph, to_onnx
        from dqn.policies.export_labels import with_labels

        scale = self._value_scale, self._value_offset
        graph = PolicyGraph(self._network, self._actions, self._normalizer, self._masked, *scale)
        model, words = to_onnx(graph, self._q_for_export)
        if self._columns:
            model, words = with_labels(model, words, self._columns, self._act_for_export, graph.state_size)
        Path(path).write_bytes(model)
        return words

    def _q_for_export(self, observation: Any, *state: NDArray[np.float32]) -> NDArray[np.float32]:
        if not state:
            return self._in_own_units(self._unscaled_q(observation))
        memory = Context(self._network, 1)
        memory.states[0] = state[0]
        return self._in_own_units(self._unscaled_rows([observation], memory)[0])

    def _act_for_export(self, row: Any, *state: NDArray[np.float32]) -> Any:
        return self._decode(int(self._q_for_export(self._observation(row), *state).argmax()))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, network: nn.Module | None = None, trust: bool = False) -> Self:
        """Open a saved policy, on the CPU.

        For a network other than the built-in ones, pass a module like it as `network`. If the file names the class,
        `trust=True` imports and calls that instead; nothing else ever runs code that a file names.
        """
        header, tensors = read_policy(path)
        try:
            module, recipe, distribution = stored_network(header, tensors, network, trust)
            parts = {key: header[key] for key in ("normalizer", "value_scale", "masked", "needs_mask")}
            parts |= {"value_offset": float(header["value_offset"]), "columns": stored_columns(header)}
            return cls(module, header["observations"], header["actions"], recipe, distribution=distribution, **parts)
        except SettingError as error:
            raise ValueError(f"Can't load {path}: {error}") from None
        except (LookupError, TypeError, ValueError, RuntimeError, ArithmeticError) as error:
            raise ValueError(f"{path} is damaged, or is not a policy of this network: {error}") from error
