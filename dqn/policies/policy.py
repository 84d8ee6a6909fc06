"""The greedy policy of a network."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.errors import NonFiniteError, SettingError
from dqn.networks.context import Context
from dqn.networks.near_ties import near_ties
from dqn.policies.any_size import AnySize, Case
from dqn.policies.array_valuer import ArrayValuer
from dqn.policies.file import read_policy, stored_columns, stored_network, write_policy
from dqn.settings import Distribution, Network
from dqn.spaces.actions import action_decoder, action_number, action_table, allowed_by, find_mask, is_listed
from dqn.spaces.batches import is_batch, rows_of
from dqn.spaces.columns import Columns
from dqn.spaces.factored import best_places, bounds_of
from dqn.spaces.observations import Description, encode, encode_images, input_shapes
from dqn.spaces.scaling import Scaling, state_from_moments
from dqn.spaces.table_rows import TableRows
from dqn.threads import thread_limit

if TYPE_CHECKING:
    from torch import nn

    from dqn.policies.module_valuer import ModuleValuer

_ROWS, _IMAGE_ROWS = 2_048, 64  # in one forward pass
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
        module: "nn.Module | ArrayValuer | ModuleValuer",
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
        self._columns, self._value_offset, shapes = columns, value_offset, input_shapes(observations)
        self._table = TableRows(columns) if columns else None
        self._decode = columns.action if columns else action_decoder(actions)
        self._scaling = None if normalizer is None else Scaling(observations, normalizer)
        self._has_images, self._has_vector = len(shapes[0]) > 1, len(shapes[-1]) == 1
        if hasattr(module, "state_dict"):
            from dqn.policies.module_valuer import valuer_for

            module = valuer_for(
                cast("nn.Module", module), observations, actions["n"], built, distribution or Distribution()
            )
        self._network: ArrayValuer | ModuleValuer = module
        self._needs_mask = self._warns_of_no_mask = bool(needs_mask)
        self.has_memory = bool(self._network.architecture.recurrent)
        self._memory: Context | None = None  # until the first action of an episode
        extras = self._table, self.has_memory, self._has_images, self._network.uses_threads
        self._is_plain = self._scaling is not None and not any(extras)  # so that `act` can go the shortest way

    @property
    def unseen(self) -> dict[str, int]:
        """For a policy from a table: by feature, how many rows it was given with a category that its log never had."""
        return dict(self._table.unseen) if self._table else {}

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
        return self._table.is_batch(given) if self._table else is_batch(self._observations, given)

    def _observation(self, given: Any) -> Any:
        """A table's row becomes its encoded vector."""
        return self._table.columns.vectors(self._table.row(given)[None])[0] if self._table else given

    def _rows(self, batch: Any) -> Any:
        return (
            self._table.columns.vectors(self._table.table(batch)) if self._table else rows_of(self._observations, batch)
        )

    def _unscaled_q(self, observation: Any) -> NDArray[np.float32]:
        if self.has_memory:
            return np.asarray(self._unscaled_rows([observation])[0])
        if not self._network.uses_threads:
            return self._network.one(*self._inputs(observation))
        with thread_limit(self._threads):
            return self._network.one(*self._inputs(observation))

    def _inputs(self, observation: Any) -> list[NDArray]:
        """What the network takes, with no batch axis."""
        if self._table:
            return [self._batch_inputs([observation])[0][0]]
        arrays = []
        if self._has_images:
            arrays += [each.transpose(1, 2, 0) for each in encode_images(self._observations, observation)]
        if self._scaling and self._has_vector:
            arrays.append(self._scaling.of(observation))
        elif self._has_vector:
            arrays.append(encode(self._observations, observation))
        return arrays

    def _unscaled_rows(self, rows: Sequence[Any], memory: Context | None = None) -> NDArray[np.float32]:
        if self.has_memory:
            with thread_limit(self._threads if self._network.uses_threads or len(rows) > 1 else None):
                return (memory or self._memory_for(len(rows))).q_values(self._batch_inputs(rows), slice(None))
        q, size = np.empty((len(rows), self._actions["n"]), np.float32), _IMAGE_ROWS if self._has_images else _ROWS
        with thread_limit(self._threads):
            for first in range(0, len(rows), size):
                q[first : first + size] = self._network(*self._batch_inputs(rows[first : first + size]))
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
        if self._table or self._observations["type"] == "numbers":
            vectors = np.asarray(rows, float).reshape(len(rows), -1)
            if (np.abs(vectors) <= np.finfo(np.float32).max).all():  # or else the row's own error is raised below
                return [self._scaling(vectors) if self._scaling else vectors.astype(np.float32)]
            if self._table:
                raise NonFiniteError("A number in a row is too large for the policy, which works in float32.")
        return [np.array(column) for column in zip(*map(self._inputs, rows), strict=True)]

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> Any:
        """The action with the highest Q-value. Of several with the same value, it is the first.

        Only actions where `mask` is nonzero count. If the policy was learned with masks, the observation may hold one.
        """
        if self._is_plain:
            vector = self._scaling.of(observation)  # type: ignore[union-attr]
            return self._decode(self._best(self._network.one(vector), observation, mask))
        if mask is None and self._masked and self._table:
            mask = self._table.mask(observation)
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
        if masks is None and self._masked and self._table:
            masks = self._table.masks(observations)
        each_mask, is_array = _mask_for_each(rows, masks), "parts" not in self._actions
        if self.has_memory:
            actions = self._act_and_remember(rows, each_mask) if len(rows) else []
            return np.array(actions) if is_array else actions
        q = self._unscaled_rows(rows)
        legal = self._legal_in_batch(each_mask) if is_listed(self._actions) and np.isfinite(q).all() else None
        ranked = q if legal is None else np.where(legal, q, -np.inf)
        for row in near_ties(ranked, among_all=legal is None):  # so that `act` would choose the same
            q[row] = self._unscaled_q(rows[row])
        if legal is not None:
            table = np.array(self._columns.actions) if self._columns else action_table(self._actions)
            return table[np.where(legal, q, -np.inf).argmax(axis=1)]
        actions = list(map(self._greedy, q, rows, each_mask))
        return np.array(actions) if is_array else actions

    def _legal_in_batch(self, masks: Any) -> Any:
        """Flags that broadcast to the batch's Q-values, or None if each row must be looked at by itself."""
        if not isinstance(masks, np.ndarray) and any(mask is None for mask in masks):
            may_hold_one = self._masked and not self._table and self._observations["type"] == "parts"
            return None if may_hold_one or self._warns_of_no_mask or any(mask is not None for mask in masks) else True
        is_flat = isinstance(masks, np.ndarray) and masks.dtype == bool and "axes" not in self._actions
        legal = masks if is_flat else np.array([allowed_by(self._actions, mask) for mask in masks])
        return legal if legal.shape[1:] == (self._actions["n"],) and legal.any(axis=1).all() else None

    def _greedy(self, q: NDArray[np.float32], observation: Any, mask: Any) -> Any:
        return self._decode(self._best(q, observation, mask))

    def _best(self, q: NDArray[np.float32], observation: Any, mask: Any) -> Any:
        """The number of the best legal action, or the positions of a factored one's entries."""
        legal = None
        if mask is None and self._masked:
            mask = find_mask(observation, {})
        if mask is None and self._warns_of_no_mask:
            self._warn_of_no_mask()
        if mask is not None:
            legal = allowed_by(self._actions, mask).nonzero()[0]
            if not len(legal):
                raise ValueError(f"mask must have {self._actions['n']} entries and allow an action, not {mask!r}.")
        ranked = q if legal is None else q[legal]
        if not (math.isfinite(sum(ranked.tolist())) if len(ranked) < 40 else np.isfinite(ranked).all()):
            raise NonFiniteError("A Q-value of the policy is NaN or infinite.")
        if "factored" not in self._actions:
            return int(ranked.argmax() if legal is None else legal[ranked.argmax()])
        if legal is not None:
            q = np.full_like(q, -np.inf)
            q[legal] = ranked
        return best_places(self._actions, q)

    def _all_legal(self, observation: Any) -> NDArray[np.bool_]:
        return np.ones(self._actions["n"], bool)

    def _warn_of_no_mask(self) -> None:
        self._warns_of_no_mask = False
        warnings.warn(_NO_MASK, RuntimeWarning, stacklevel=5)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as a safetensors file. It needs neither the agent nor its rule to be loaded."""
        header = {
            "observations": self._observations,
            "actions": self._actions,
            "network": self._network.recipe and asdict(self._network.recipe),
            "distribution": asdict(self._network.distribution),
            "normalizer": self._scaling and self._scaling.state,
            "value_scale": self._value_scale,
            "value_offset": self._value_offset,
            "masked": self._masked,
            "needs_mask": self._needs_mask,
            "columns": self._columns and self._columns.to_json(),
        }
        write_policy(path, header, self._network)

    def to_onnx(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Export the policy with its preprocessing, once onnxruntime has reproduced it. Returns a description."""
        from dqn.policies.onnx_model import onnx_model

        model, words = onnx_model(self)
        Path(path).write_bytes(model)
        return words

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, network: "nn.Module | None" = None, trust: bool = False) -> Self:
        """Open a saved policy, on the CPU.

        For a network other than the built-in ones, pass a module like it as `network`. If the file names the class,
        `trust=True` imports and calls that instead; nothing else ever runs code that a file names.
        """
        header = read_policy(path, None)[0]
        try:
            module, recipe, distribution = stored_network(path, header, network, trust)
            parts = {key: header[key] for key in ("normalizer", "value_scale", "masked", "needs_mask")}
            parts |= {"value_offset": float(header["value_offset"]), "columns": stored_columns(header)}
            kind = cast(type[Self], policy_class(header["observations"])) if cls is Policy else cls
            return kind(module, header["observations"], header["actions"], recipe, distribution=distribution, **parts)
        except SettingError as error:
            raise ValueError(f"Can't load {path}: {error}") from None
        except (LookupError, TypeError, ValueError, RuntimeError, ArithmeticError, AttributeError) as error:
            raise ValueError(f"{path} is damaged, or is not a policy of this network: {error}") from error


class SetPolicy(Policy):
    """That of an agent that reads a set. It takes any number of rows."""

    def __init__(
        self, module: Any, observations: Description, actions: Description, built: Network | None, **rest: Any
    ) -> None:
        super().__init__(module, observations, actions, built, **rest)
        rest["needs_mask"] = False
        self._sizes = AnySize(self._network, actions, partial(Policy, built=None, **rest))
        self._latest: tuple[Policy, Case] | None = None  # of this episode's last action

    def reset(self) -> None:
        self._latest = None
        self._sizes.reset()

    def took(self, action: Any) -> None:
        if self._latest is None:
            return super().took(action)
        return self._latest[0].took(self._sizes.inner_action(action, self._latest[1]))

    def q_values(self, observation: Any, *, mask: ArrayLike | None = None) -> NDArray[np.float32]:
        """As for any policy, but masked rows are left out of the set, and an action that can't be taken has −∞."""
        return self._for_each(Policy.q_values, observation, mask, illegal=-np.inf)

    def spread(self, observation: Any, *, mask: ArrayLike | None = None) -> NDArray[np.float32]:
        return self._for_each(Policy.spread, observation, mask, illegal=0.0)

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> Any:
        policy, (case,) = self._cases([observation], [mask], is_acting=True)
        return self._sizes.outer_action(policy.act(case.vector, mask=case.legal), case)

    def act_batch(self, observations: Any, *, masks: Any = None) -> Any:
        rows = self._sizes.apart(observations)
        if not len(rows):
            return np.zeros(0, int)
        policy, cases = self._cases(rows, _mask_for_each(rows, masks), is_acting=True)
        actions = policy.act_batch(np.array([case.vector for case in cases]), masks=[case.legal for case in cases])
        return np.array(list(map(self._sizes.outer_action, actions, cases))) if self._sizes.chosen else actions

    def _for_each(self, method: Any, given: Any, mask: Any, illegal: float) -> NDArray[np.float32]:
        is_batch = self._sizes.is_batch(given)
        rows = self._sizes.apart(given) if is_batch else [given]
        policy, cases = self._cases(rows, _mask_for_each(rows, mask) if is_batch else [mask], is_acting=False)
        if len({len(case.places) for case in cases}) > 1:
            raise ValueError("The observations of this batch have different numbers of actions. Give them one by one.")
        values = method(policy, np.array([case.vector for case in cases]))
        for own, case in zip(values, cases, strict=True):
            if case.legal is not None:
                own[~allowed_by(policy._actions, case.legal)] = illegal
        return np.asarray(values[slice(None) if is_batch else 0, cases[0].places])

    def _cases(self, rows: Sequence[Any], masks: Sequence[Any], *, is_acting: bool) -> tuple[Policy, list[Case]]:
        if self._masked:
            masks = [find_mask(row, {}) if mask is None else mask for row, mask in zip(rows, masks, strict=True)]
        if is_acting and self._warns_of_no_mask and any(mask is None for mask in masks):
            self._warn_of_no_mask()
        policy, cases = self._sizes.cases(rows, masks)
        before = self._latest and self._latest[0]._memory
        if before and policy._memory is not before:  # the set has outgrown its padding within an episode, or has shrunk
            policy._memory = before.moved_to(policy._network)
        if is_acting:
            self._latest = policy, cases[0]
        return policy, cases

    def _all_legal(self, observation: Any) -> NDArray[np.bool_]:
        return np.ones(self._sizes.action_count(observation), bool)


def policy_class(observations: Description) -> type[Policy]:
    return SetPolicy if "set" in observations else Policy


def _mask_for_each(rows: Sequence[Any], masks: Any) -> Any:
    if masks is not None and len(masks) != len(rows):
        raise ValueError(f"masks must have a mask for each of the {len(rows):,} observations, not {len(masks):,}.")
    return [None] * len(rows) if masks is None else masks
