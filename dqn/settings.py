"""Every setting of the agent, with its default and its range. Nothing here imports torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Self, TypeVar

from dqn.errors import SettingError, check_choice, check_count, check_flag, check_number
from dqn.schedules import Schedule

REPLAY_KINDS = ("uniform", "prioritized", "rank", "none")
MOST_LAYERS = 1_000
MOST_N_STEP = 100_000
MOST_BURST_SAMPLES = 10**8


@dataclass
class Network:
    """The Q-network: an MLP, or the class that `module` names, called as `Class(inputs, actions, **kwargs)`."""

    hidden: list[int] = field(default_factory=lambda: [64, 64])
    layer_norm: bool = True
    dueling: bool = False
    module: str | None = None
    kwargs: dict[str, Any] = field(default_factory=dict)

    def check(self, name: str) -> None:
        if not isinstance(self.hidden, Sequence) or len(self.hidden) > MOST_LAYERS:
            raise SettingError(f"{name}.hidden must be a list of up to {MOST_LAYERS:,} widths, such as [64,64].")
        for layer, width in enumerate(self.hidden):
            check_count(f"{name}.hidden[{layer}]", width)
        check_flag(f"{name}.layer_norm", self.layer_norm)
        check_flag(f"{name}.dueling", self.dueling)
        if self.kwargs and self.module is None:
            raise SettingError(f"{name}.kwargs are for a network of your own: name its class in network.module.")


@dataclass
class Target:
    """Every `every` updates, the target network moves the share `tau` of the way to the online one.

    `tau=1` is a hard copy. A hard copy after every update is the same as having no target network.
    """

    every: int = 1
    tau: float = 0.005

    @property
    def separate(self) -> bool:
        return self.every > 1 or self.tau < 1

    def check(self, name: str) -> None:
        check_count(f"{name}.every", self.every)
        check_number(f"{name}.tau", self.tau, most=1, zero=False)


@dataclass
class Replay:
    """Which transitions are learned from. `alpha`, `beta` and `min_priority` are those of Schaul et al. (2016).

    The kind `none` hands out each transition once, in the order in which they happened.
    """

    kind: str = "uniform"
    capacity: int = 100_000
    alpha: float = 0.6
    beta: Schedule = field(default_factory=lambda: Schedule(0.4, 1.0))
    min_priority: float = 1e-6

    @property
    def prioritized(self) -> bool:
        return self.kind in ("prioritized", "rank")

    def check(self, name: str) -> None:
        check_choice(f"{name}.kind", self.kind, REPLAY_KINDS)
        check_count(f"{name}.capacity", self.capacity)
        check_number(f"{name}.alpha", self.alpha, most=4)
        self.beta.check(f"{name}.beta", most=1)
        check_number(f"{name}.min_priority", self.min_priority, most=1e6, zero=False)


@dataclass
class Settings:
    """The keyword arguments of `DQN`, which are also the `agent.*` config keys. docs/agents.md explains each."""

    lr: float = 3e-3
    lr_scale: Schedule = field(default_factory=lambda: Schedule(1.0, 0.0))
    optimizer: str = "adam"
    adam_epsilon: float = 1e-8
    max_grad_norm: float | None = 10.0
    loss: str = "huber"
    double: bool = True
    n_step: int = 10
    batch_size: int = 64
    learning_starts: int = 1_000
    train_every: int = 16
    updates: int = 8
    epsilon: Schedule = field(default_factory=lambda: Schedule(1.0, 0.15, fraction=0.2))
    target: Target = field(default_factory=Target)
    network: Network = field(default_factory=Network)
    replay: Replay = field(default_factory=Replay)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Checked settings. A nested one may be a dict of just the fields that differ from its default."""
        settings = _overlay(cls(), keywords, prefix="")
        settings.check()
        return settings

    def check(self, prefix: str = "") -> None:
        """Raise `SettingError` for the first value out of range, with `prefix` before its name."""
        check_number(f"{prefix}lr", self.lr, zero=False)
        check_choice(f"{prefix}optimizer", self.optimizer, ["adam", "sgd"])
        check_number(f"{prefix}adam_epsilon", self.adam_epsilon, zero=False)
        if self.max_grad_norm is not None:
            check_number(f"{prefix}max_grad_norm", self.max_grad_norm, zero=False)
        check_choice(f"{prefix}loss", self.loss, ["huber", "squared"])
        check_flag(f"{prefix}double", self.double)
        check_count(f"{prefix}n_step", self.n_step, most=MOST_N_STEP)
        check_count(f"{prefix}batch_size", self.batch_size, most=MOST_BURST_SAMPLES)
        check_count(f"{prefix}learning_starts", self.learning_starts, least=0)
        check_count(f"{prefix}train_every", self.train_every)
        check_count(f"{prefix}updates", self.updates, most=MOST_BURST_SAMPLES // self.batch_size)
        self.lr_scale.check(f"{prefix}lr_scale")
        self.epsilon.check(f"{prefix}epsilon", most=1)
        self.target.check(f"{prefix}target")
        self.network.check(f"{prefix}network")
        self.replay.check(f"{prefix}replay")
        if self.replay.capacity < self.batch_size:
            raise SettingError(
                f"{prefix}replay.capacity ({self.replay.capacity}) can't hold one batch of {self.batch_size}."
                f" Raise it, or lower {prefix}batch_size."
            )


Part = TypeVar("Part", bound=Any)


def _overlay(default: Part, given: object, *, prefix: str) -> Part:
    """A copy of the dataclass `default` with the fields of `given`, which is a mapping or another of its type."""
    if isinstance(given, type(default)):
        given = vars(given)
    if not isinstance(given, Mapping):
        raise SettingError(f"{prefix[:-1]} must be a dqn.{type(default).__name__} or a dict, not {given!r}.")
    changes = {}
    for key, value in given.items():
        check_choice("A setting's name", f"{prefix}{key}", [prefix + known.name for known in fields(default)])
        inner = getattr(default, key)
        changes[key] = _overlay(inner, value, prefix=f"{prefix}{key}.") if is_dataclass(inner) else value
    return replace(default, **changes)
