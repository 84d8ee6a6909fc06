"""A greedy policy, and its file: safetensors for the weights, with one JSON entry for the rest."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors
import safetensors.torch
import torch
from numpy.typing import ArrayLike, NDArray
from torch import nn

from dqn.engines.autograd import ModuleActor
from dqn.engines.fused.acting import KernelActor
from dqn.engines.fused.network import is_plain_mlp
from dqn.errors import NonFiniteError, SettingError
from dqn.exploration import NOT_FINITE
from dqn.networks import build_network, check_network
from dqn.settings import Network
from dqn.spaces import Description, encode, feature_count
from dqn.weights import flatten_parameters

POLICY_FORMAT = 1
_HEADER = "tdlab"


class Policy:
    """Takes an environment's own observations and gives its own actions. Get one from `DQN.policy` or `load`."""

    def __init__(self, module: nn.Module, observations: Description, actions: Description, built: Network) -> None:
        self._module, self._observations, self._actions = module.eval(), observations, actions
        self._actor: KernelActor | ModuleActor
        self._recipe: Network | None  # how to build the module again, if that is known
        if is_plain_mlp(module):
            self._actor = KernelActor(module, flatten_parameters(module.cpu()))
            self._recipe = Network(module.hidden, module.layer_norm, module.dueling)
        else:
            self._actor = ModuleActor(module, next(module.parameters()).device)
            self._recipe = built if built.module else None

    def q_values(self, observation: Any) -> NDArray[np.float32]:
        """One value an action, from the space's first action up."""
        return self._actor.q_values(encode(self._observations, observation))

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> int:
        """The action of highest value, the first of equals. With a `mask`, only actions where it is nonzero count."""
        if mask is None:
            index = self._actor.greedy(encode(self._observations, observation), 0.0)
        else:
            legal = np.flatnonzero(mask)
            if np.shape(mask) != (self._actions["n"],) or not len(legal):
                raise ValueError(f"mask must have {self._actions['n']} entries and allow an action, not {mask!r}.")
            q = self.q_values(observation)[legal]
            index = int(legal[q.argmax()]) if np.isfinite(q).all() else NOT_FINITE
        if index == NOT_FINITE:
            raise NonFiniteError("A Q-value of the policy is NaN or infinite.")
        start: int = self._actions["start"]
        return start + index

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {
            "format": POLICY_FORMAT,
            "class": "dqn.Policy",
            "observations": self._observations,
            "actions": self._actions,
            "network": self._recipe and asdict(self._recipe),
        }
        tensors = {name: tensor.cpu().contiguous().clone() for name, tensor in self._module.state_dict().items()}
        Path(path).write_bytes(safetensors.torch.save(tensors, metadata={_HEADER: json.dumps(header)}))

    def to_onnx(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Write it with its preprocessing, if onnxruntime agrees with it. Returns some words about it."""
        from dqn.export import to_onnx

        model, words = to_onnx(self._module, self._observations, self._actions["start"], self.q_values)
        Path(path).write_bytes(model)
        return words

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, network: nn.Module | None = None, trust: bool = False) -> Self:
        """Open a saved policy, on the CPU.

        For a network other than the built-in MLP, pass a module like it as `network`. If the file names the class,
        `trust=True` imports and calls that instead; nothing else ever runs code that a file names.
        """
        try:
            with safetensors.safe_open(path, framework="pt") as file:
                header = json.loads(file.metadata()[_HEADER])
                if header["format"] != POLICY_FORMAT:
                    raise SettingError(f"it has format {header['format']!r}, which needs a newer release of tdlab.")
                names = file.keys()
                tensors = {name: file.get_tensor(name).clone() for name in names}
            return cls._rebuild(header, tensors, network, trust)
        except SettingError as error:
            raise ValueError(f"Can't load {path}: {error}") from None
        except (safetensors.SafetensorError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise ValueError(f"{path} is damaged, or is not a policy of this network: {error}") from error

    @classmethod
    def _rebuild(
        cls, header: dict[str, Any], tensors: dict[str, torch.Tensor], module: nn.Module | None, trust: bool
    ) -> Self:
        shape = feature_count(header["observations"]), header["actions"]["n"]
        recipe = Network(**header["network"] or {})
        recipe.check("network")
        if module is not None:
            module.cpu().load_state_dict(tensors)
        elif header["network"] is None:
            raise SettingError("its network was the user's own. Pass a module like it as network=.")
        elif recipe.module is None:
            with torch.device("meta"):  # sizes that the tensors don't bear out are never allocated
                module = build_network(recipe, *shape)
            module.load_state_dict(tensors, assign=True)
        elif trust:
            with torch.random.fork_rng(devices=[]):
                module = build_network(recipe, *shape)
            module.load_state_dict(tensors)
        else:
            raise SettingError(f"it needs to import and run {recipe.module!r}. If you trust it, pass trust=True.")
        check_network(module, *shape, torch.device("cpu"))
        return cls(module, header["observations"], header["actions"], recipe)


def stored_weights(
    path: str | os.PathLike[str], observations: Description, actions: Description
) -> dict[str, torch.Tensor]:
    """Of a saved policy for these spaces."""
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            header, names = json.loads(file.metadata()[_HEADER]), file.keys()
            if (header["format"], header["class"]) != (POLICY_FORMAT, "dqn.Policy"):
                raise SettingError(
                    f"{path} holds a {header['class']} of format {header['format']}, not a network to go on from."
                )
            if (header["observations"], header["actions"]) != (observations, actions):
                raise SettingError(f"{path} is for other observations or actions than this environment's.")
            return {name: file.get_tensor(name) for name in names}
    except (safetensors.SafetensorError, OSError, LookupError, TypeError, json.JSONDecodeError) as error:
        raise SettingError(f"{path} is damaged, or is not a policy: {error}.") from error
