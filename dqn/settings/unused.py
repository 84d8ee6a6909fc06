"""Refusing a setting that the user asked for and that the other settings would leave without effect.

A default is never refused, so this module has to know which keys were asked for. From Python, those are the keys that
the call names. A full configuration, such as `asdict(settings)`, names every key and so asks for none in particular.
An application that passes one says what its user typed with `asking_for`.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

from dqn.declaration import NamedFields
from dqn.errors import SettingError

if TYPE_CHECKING:
    from dqn.settings.agent import Settings

# Every full configuration has these keys, whichever release wrote it.
_FULL_CONFIGURATION = {
    *("lr", "lr_scale", "optimizer", "adam_epsilon", "max_grad_norm", "loss", "double", "n_step", "batch_size"),
    *("learning_starts", "train_every", "updates", "epsilon", "target", "replay"),
}
_ONLINE_KEYS = (
    *("epsilon", "exploration_repeat", "learning_starts", "train_every", "updates", "replay.capacity"),
    *("life_loss_ends", "time_limit_ends"),
)
_ONE_STEP_ON_A_LOG = (
    "any logged action may be random, so cut_traces ends each target after one step (with cut_traces=false, a target"
    " follows the log for n steps)"
)
_asked: ContextVar[frozenset[str] | None] = ContextVar("asked", default=None)


@contextmanager
def asking_for(keys: Iterable[str]) -> Iterator[None]:
    """Agents built in this block take just these dotted keys, such as "network.dueling", as asked for."""
    token = _asked.set(frozenset(keys))
    try:
        yield
    finally:
        _asked.reset(token)


def asked_keys(keywords: Mapping[str, Any]) -> frozenset[str]:
    """The dotted keys that the keyword arguments of an agent ask for."""
    told = _asked.get()
    if told is not None:
        return told
    return frozenset() if keywords.keys() >= _FULL_CONFIGURATION else frozenset(_dotted_keys(keywords))


def _dotted_keys(given: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in given.items():
        yield f"{prefix}{key}"
        if isinstance(value, NamedFields) and is_dataclass(value):
            names = value.named_fields()
            if len(names) == len(fields(value)):  # as `dataclasses.replace` names them all
                names = value.changed_fields()
            value = {name: getattr(value, name) for name in names}
        if isinstance(value, Mapping):
            yield from _dotted_keys(value, f"{prefix}{key}.")


def refuse_unused(settings: "Settings", asked: Iterable[str], prefix: str = "") -> None:
    """Raise `SettingError` if one of the `asked` keys has no effect, with `prefix` before its name."""
    _refuse(unused(settings), asked, prefix)


def warn_of_overruled(settings: "Settings", asked: Iterable[str]) -> None:
    """These combinations are documented and programs rely on them, so they run, with a warning."""
    reasons = {}
    if settings.replay.kind == "none":
        reasons["updates"] = "without replay, a burst takes every full batch that waits"
    if settings.q_lambda is not None:
        reasons["replay.capacity"] = "a rollout holds train_every steps"
    if settings.double and not settings.target.separate:
        reasons["double"] = "there is no target network"
    for key in sorted(reasons.keys() & set(asked)):
        warnings.warn(f"{key} has no effect, because {reasons[key]}.", RuntimeWarning, stacklevel=5)


def refuse_unused_for_inputs(
    settings: "Settings", keywords: Mapping[str, Any], inputs: Sequence[Sequence[int]]
) -> None:
    """Refuse the keys of a built-in network that has no such layers for inputs of these shapes."""
    reasons = {}
    if settings.network.width is not None and len(inputs[0]) == 1:
        reasons["network.width"] = "it sizes a CNN and the observations have no image (network.hidden sizes an MLP)"
    is_cnn = settings.network.width or (settings.network.recurrent is None and settings.network.members == 1)
    if len(inputs[-1]) > 1 and settings.network.hidden and is_cnn:
        reasons["network.hidden"] = "the observations are only images (network.width sizes a CNN)"
    _refuse(reasons, asked_keys(keywords), prefix="")


def _refuse(reasons: Mapping[str, str], asked: Iterable[str], prefix: str) -> None:
    for key in sorted(asked):
        for name, reason in reasons.items():
            if key == name or key.startswith(f"{name}."):
                raise SettingError(f"{prefix}{key} would have no effect, because {reason}. Leave it out.")


def unused(settings: "Settings") -> dict[str, str]:
    """Why each key that has no effect has none. A switch that turns off what is absent anyway does have its effect."""
    reasons = _unused_by_network(settings) | _unused_by_rule(settings)
    if settings.optimizer != "adam":
        reasons["adam_epsilon"] = f"the optimizer is {settings.optimizer}"
    if settings.exploration is not None:
        reasons["exploration_repeat"] = "exploration replaces the random actions"
    if not settings.rows.as_set:
        for key in "parts", "chosen", "first_action", "most", "extra":
            reasons[f"rows.{key}"] = "rows.as_set is off (agent=deepsets turns it on)"
    if settings.hindsight.strategy is None:
        for key in "share", "goal_ends":
            reasons[f"hindsight.{key}"] = "hindsight.strategy is not set (agent=her sets it)"
    if settings.offline:
        for key in _ONLINE_KEYS:
            reasons[key] = "the agent learns from a log, where it never acts and each step is one update"
        if settings.cut_traces and settings.n_step > 1:
            reasons.setdefault("n_step", _ONE_STEP_ON_A_LOG)
    if not settings.replay.prioritized:
        for key in "alpha", "beta", "min_priority":
            reasons[f"replay.{key}"] = f"replay.kind is {settings.replay.kind}, not prioritized or rank"
    return reasons


def _unused_by_network(settings: "Settings") -> dict[str, str]:
    network, reasons = settings.network, {}
    if not network.noisy:
        reasons["network.noise"] = "network.noisy is off"
    if network.recurrent is None:
        for key in "network.memory", "replay.length", "replay.burn_in":
            reasons[key] = "network.recurrent is not set"
    if network.members == 1:
        for key in "network.prior_scale", "replay.share":
            reasons[key] = "network.members is 1"
    if network.is_users_own:
        switched_on = [key for key in ("dueling", "layer_norm", "width") if getattr(network, key)]
        for key in "hidden", "noise", *switched_on:
            reasons[f"network.{key}"] = "network.module replaces the built-in network, and takes only network.kwargs"
    return reasons


def _unused_by_rule(settings: "Settings") -> dict[str, str]:
    distribution, reasons = settings.distribution, {}
    kind = f"distribution.kind is {distribution.kind}"
    if distribution.kind == "none":
        reasons["distribution.atoms"] = kind
    else:
        reasons["loss"] = f"{kind}, which has a loss of its own"
    for key in "low", "high":
        if distribution.kind != "categorical" and getattr(distribution, key) is not None:
            reasons[f"distribution.{key}"] = f"{kind}, not categorical"
    if distribution.kind not in ("quantile", "implicit"):
        reasons["distribution.kappa"] = f"{kind}, not quantile or implicit"
    if settings.has_own_rule:
        for key in "loss", "double", "distribution.kappa":
            reasons[key] = "it configures the built-in rules, and rule replaces them"
    elif settings.built_in_rule == "BehaviourCloning":
        for key in "loss", "double", "n_step", "target":
            reasons[key] = "behaviour cloning has no TD target"
    elif settings.built_in_rule in ("Munchausen", "MunchausenIQN") and settings.double:
        reasons["double"] = "Munchausen's target averages over the next actions and picks none"
    return reasons
