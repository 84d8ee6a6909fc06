"""Every setting of the agent, with its default and its range. Nothing here imports torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self, TypedDict, TypeVar

from dqn.declaration import NamedFields
from dqn.errors import SettingError, check_choice, check_count, check_flag, check_number
from dqn.schedules import Schedule
from dqn.settings.unused import asked_keys, refuse_unused, warn_of_overruled

REPLAY_KINDS = ("uniform", "prioritized", "rank", "none")
NAMED_RULES = {"munchausen": "Munchausen", "cql": "CQL", "bcq": "BCQ", "bc": "BehaviourCloning"}
_RULE_OF_KIND = {"none": "QLearning", "categorical": "C51", "quantile": "QuantileRegression", "implicit": "IQN"}
_BUILT_IN_RULES = {*NAMED_RULES.values(), *_RULE_OF_KIND.values(), "MunchausenIQN", "QLambda"}
MOST_LAYERS = 1_000
MOST_N_STEP = 100_000
MOST_REPEATS = 100_000
MOST_BURST_SAMPLES = 10**8
MOST_ATOMS = 2_000
MOST_MEMBERS = 1_000
MOST_ENVS = 16_384
MOST_THREADS = 1_024
_LARGEST_RETURN = 1e30


@dataclass
class Network(NamedFields):
    """The Q-network: an MLP, a CNN for images, or the class that `module` names, as `Class(inputs, actions, **kwargs)`.

    `noise` is the initial scale of a `noisy` layer's noise. `width` sizes the layer above a CNN's convolutions.
    `recurrent` is "gru" or "lstm" for a core of `memory` units. With `members` above 1 it is an ensemble, whose members
    each add `prior_scale` times a fixed random network.
    """

    hidden: list[int] = field(default_factory=lambda: [64, 64])
    layer_norm: bool = True
    dueling: bool = True
    module: str | None = None
    kwargs: dict[str, Any] = field(default_factory=dict)
    noisy: bool = False
    noise: float = 0.5
    width: int | None = None
    recurrent: str | None = None
    memory: int = 64
    members: int = 1
    prior_scale: float = 3.0

    @property
    def is_users_own(self) -> bool:
        """Whether `module` is the whole network. Under memory or an ensemble, it is only the encoder."""
        return self.module is not None and self.recurrent is None and self.members == 1

    def check(self, name: str) -> None:
        if not isinstance(self.hidden, Sequence) or len(self.hidden) > MOST_LAYERS:
            raise SettingError(f"{name}.hidden must be a list of up to {MOST_LAYERS:,} widths, such as [64,64].")
        for layer, width in enumerate(self.hidden):
            check_count(f"{name}.hidden[{layer}]", width)
        check_flag(f"{name}.layer_norm", self.layer_norm)
        check_flag(f"{name}.dueling", self.dueling)
        check_flag(f"{name}.noisy", self.noisy)
        check_number(f"{name}.noise", self.noise, most=100)
        if self.width is not None:
            check_count(f"{name}.width", self.width)
        if self.recurrent is not None:
            check_choice(f"{name}.recurrent", self.recurrent, ["gru", "lstm"])
        check_count(f"{name}.memory", self.memory)
        check_count(f"{name}.members", self.members, most=MOST_MEMBERS)
        check_number(f"{name}.prior_scale", self.prior_scale, most=1e6)
        if self.kwargs and self.module is None:
            raise SettingError(f"{name}.kwargs are for a network of your own: name its class in network.module.")


@dataclass
class Distribution(NamedFields):
    """Whether and how the distribution of the return is learned.

    The kind "categorical" learns the probabilities of `atoms` returns from `low` to `high`, and an end that is None
    widens to the returns that are seen. The kind "quantile" learns `atoms` quantiles. The kind
    "implicit" learns the whole quantile function, and takes Q as the mean of `atoms` quantiles. `kappa` is the
    threshold of the quantile Huber loss.
    """

    kind: str = "none"
    atoms: int = 51
    low: float | None = None
    high: float | None = None
    kappa: float = 1.0

    _KINDS: ClassVar[tuple[str, ...]] = ("none", "categorical", "quantile", "implicit")

    @property
    def size(self) -> int:
        """The number of the network's outputs for one action."""
        return 1 if self.kind == "none" else self.atoms

    def check(self, name: str) -> None:
        check_choice(f"{name}.kind", self.kind, self._KINDS)
        check_count(f"{name}.atoms", self.atoms, least=2 if self.kind == "categorical" else 1, most=MOST_ATOMS)
        check_number(f"{name}.kappa", self.kappa)
        for key, end in ("low", self.low), ("high", self.high):
            if end is not None and not (isinstance(end, Real) and abs(float(end)) <= _LARGEST_RETURN):
                raise SettingError(f"{name}.{key} must be a finite number or null, not {end!r}.")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise SettingError(f"{name}.low ({self.low:g}) must be below {name}.high ({self.high:g}).")


@dataclass
class Outputs(Distribution):
    """What a network gives for each action. It follows from the settings, and has kinds that are no distribution.

    The kind "constrained" has a Q-value and the logging policy's logit. Only an action with `threshold` times the
    highest probability is chosen.
    """

    threshold: float = 0.0

    _KINDS: ClassVar[tuple[str, ...]] = (*Distribution._KINDS, "constrained")

    def check(self, name: str) -> None:
        super().check(name)
        check_number(f"{name}.threshold", self.threshold, most=1)


@dataclass
class Target(NamedFields):
    """Every `every` updates, the target network moves the fraction `tau` of the way to the online one.

    `tau=1` is a hard copy. A hard copy after every update is the same as having no target network.
    """

    every: int = 1
    tau: float = 0.02

    @property
    def separate(self) -> bool:
        return self.every > 1 or self.tau < 1

    def check(self, name: str) -> None:
        check_count(f"{name}.every", self.every)
        check_number(f"{name}.tau", self.tau, most=1, zero=False)


@dataclass
class Replay(NamedFields):
    """Which transitions are learned from. `alpha`, `beta` and `min_priority` are those of Schaul et al. (2016).

    The kind `none` hands out each transition once, in the order in which they happened. A recurrent network learns
    from sequences of `length` steps, after `burn_in` more. An ensemble's member sees a `share` of the transitions.
    """

    kind: str = "uniform"
    capacity: int = 100_000
    alpha: float = 0.6
    beta: Schedule = field(default_factory=lambda: Schedule(0.4, 1.0))
    min_priority: float = 1e-6
    length: int = 20
    burn_in: int = 5
    share: float = 1.0

    @property
    def prioritized(self) -> bool:
        return self.kind in ("prioritized", "rank")

    @property
    def stride(self) -> int:
        """The steps from the start of one sequence to that of the next."""
        return max(self.length // 2, self.burn_in, 1)

    def check(self, name: str) -> None:
        check_choice(f"{name}.kind", self.kind, REPLAY_KINDS)
        check_count(f"{name}.capacity", self.capacity)
        check_number(f"{name}.alpha", self.alpha, most=4)
        self.beta.check(f"{name}.beta", most=1)
        check_number(f"{name}.min_priority", self.min_priority, most=1e6, zero=False)
        check_count(f"{name}.length", self.length, most=MOST_N_STEP)
        check_count(f"{name}.burn_in", self.burn_in, least=0)
        if self.burn_in > self.length:
            raise SettingError(f"{name}.burn_in ({self.burn_in}) exceeds {name}.length ({self.length}). Lower it too.")
        check_number(f"{name}.share", self.share, most=1, zero=False)


@dataclass
class Settings:
    """The keyword arguments of `DQN`, which are also the `agent.*` config keys. docs/agents.md explains each."""

    lr: float = 1.5e-3
    lr_scale: Schedule = field(default_factory=lambda: Schedule(1.0, 0.0))
    optimizer: str = "adam"
    adam_epsilon: float = 1e-8
    max_grad_norm: float | None = None
    loss: str = "squared"
    double: bool = True
    n_step: int = 10
    batch_size: int = 64
    learning_starts: int = 1_000
    train_every: int = 16
    updates: int = 8
    epsilon: Schedule = field(default_factory=lambda: Schedule(1.0, 0.15, fraction=0.3))
    target: Target = field(default_factory=Target)
    network: Network = field(default_factory=Network)
    replay: Replay = field(default_factory=Replay)
    distribution: Distribution = field(default_factory=Distribution)
    q_lambda: float | None = None
    epochs: int = 1
    normalize_observations: bool | None = None
    reward_clip: float | None = None
    life_loss_ends: bool = False
    rule: Any = None  # None, one of NAMED_RULES, or the user's own: a function, an object, a class or a dotted name
    rule_kwargs: dict[str, Any] = field(default_factory=dict)
    normalize_rewards: bool | None = None
    cut_traces: bool = True
    exploration_repeat: int = 100
    precision: str = "float32"
    offline: bool = False
    factored: bool = False

    @property
    def has_own_rule(self) -> bool:
        """Whether `rule` replaces the built-in rules, which `loss`, `double` and `distribution` configure."""
        return self.built_in_rule is None

    @property
    def built_in_rule(self) -> str | None:
        """The name of the rule's class in `dqn.rules`, however it is given. None for a user's rule or object."""
        if self.rule is None:
            return "QLambda" if self.q_lambda is not None else _RULE_OF_KIND.get(self.distribution.kind)
        dotted = f"{self.rule.__module__}.{self.rule.__qualname__}" if isinstance(self.rule, type) else self.rule
        if not isinstance(dotted, str):
            return None
        path, _, name = (
            (f"dqn.rules.{NAMED_RULES[dotted]}" if dotted in NAMED_RULES else dotted).replace(":", ".").rpartition(".")
        )
        if not f"{path}.".startswith("dqn.rules.") or name not in _BUILT_IN_RULES:
            return None
        return "MunchausenIQN" if name == "Munchausen" and self.distribution.kind == "implicit" else name

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Self:
        """Checked settings. A nested one may be a dict of just the fields that differ from its default.

        `defaults` are keywords that replace today's defaults.
        """
        settings = _overlay(_overlay(cls(), defaults or {}, prefix=""), keywords, prefix="")
        settings.check()
        asked = asked_keys(keywords)
        refuse_unused(settings, asked)
        warn_of_overruled(settings, asked)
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
        self.distribution.check(f"{prefix}distribution")
        for name in "normalize_observations", "normalize_rewards":
            if getattr(self, name) is not None:
                check_flag(f"{prefix}{name}", getattr(self, name))
        check_choice(f"{prefix}precision", self.precision, ["float32", "bfloat16"])
        check_flag(f"{prefix}cut_traces", self.cut_traces)
        check_flag(f"{prefix}offline", self.offline)
        check_count(f"{prefix}exploration_repeat", self.exploration_repeat, most=MOST_REPEATS)
        check_flag(f"{prefix}life_loss_ends", self.life_loss_ends)
        if self.reward_clip is not None:
            check_number(f"{prefix}reward_clip", self.reward_clip, zero=False)
        self._check_rule(prefix)
        self._check_rollouts(prefix)
        check_flag(f"{prefix}factored", self.factored)
        if self.factored and self.built_in_rule == "BCQ":
            raise SettingError(f"BCQ weighs whole actions by their probability, so it can't have {prefix}factored.")
        if self.offline and self.replay.kind == "none":
            raise SettingError(f"Learning from a log samples it as replay, so {prefix}replay.kind can't be none.")
        if self.replay.capacity < self.batch_size and self.q_lambda is None:
            raise SettingError(
                f"{prefix}replay.capacity ({self.replay.capacity}) can't hold one batch of {self.batch_size}."
                f" Raise it, or lower {prefix}batch_size."
            )

    def _check_rule(self, prefix: str) -> None:
        if not (self.rule is None or isinstance(self.rule, str) or callable(self.rule)):
            raise SettingError(
                f"{prefix}rule must be a function, a class, one of {', '.join(NAMED_RULES)}, or a dotted name such as"
                f" my_module.my_rule, not {self.rule!r}."
            )
        if not isinstance(self.rule_kwargs, Mapping):
            raise SettingError(f"{prefix}rule_kwargs must be a dict of the rule's arguments, not {self.rule_kwargs!r}.")
        if self.built_in_rule == "Munchausen" and self.distribution.kind != "none":
            raise SettingError(f"{prefix}rule=munchausen needs {prefix}distribution.kind=none or implicit.")
        if self.built_in_rule in NAMED_RULES.values() and self.q_lambda is not None:
            raise SettingError(
                f"The rule {self.built_in_rule} can't learn from the greedy returns of {prefix}q_lambda."
            )

    def _check_rollouts(self, prefix: str) -> None:
        check_count(f"{prefix}epochs", self.epochs)
        if self.q_lambda is None:
            if self.epochs > 1:
                raise SettingError(f"{prefix}epochs goes with {prefix}q_lambda. With replay, raise {prefix}updates.")
            return
        check_number(f"{prefix}q_lambda", self.q_lambda, most=1)
        needs = {
            "replay.kind=none": self.replay.kind == "none",
            "n_step=1": self.n_step == 1,
            "target.every=1": self.target.every == 1,
            "target.tau=1": self.target.tau == 1,
            "distribution.kind=none": self.distribution.kind == "none",
        }
        unmet = [prefix + setting for setting, met in needs.items() if not met]
        if unmet:
            raise SettingError(
                f"{prefix}q_lambda learns plain Q-values from the latest steps alone, so it needs {' '.join(unmet)}."
            )
        if self.train_every < self.batch_size:
            raise SettingError(
                f"A rollout of {prefix}train_every={self.train_every} steps can't fill a batch of {self.batch_size}."
                f" Raise it, or lower {prefix}batch_size."
            )


class Keywords(TypedDict, total=False):
    """The fields of `Settings` other than `network`, as type checkers see the keywords of `DQN`."""

    lr: float
    lr_scale: Schedule | Mapping[str, Any]
    optimizer: str
    adam_epsilon: float
    max_grad_norm: float | None
    loss: str
    double: bool
    n_step: int
    batch_size: int
    learning_starts: int
    train_every: int
    updates: int
    epsilon: Schedule | Mapping[str, Any]
    target: Target | Mapping[str, Any]
    replay: Replay | Mapping[str, Any]
    distribution: Distribution | Mapping[str, Any]
    q_lambda: float | None
    epochs: int
    normalize_observations: bool | None
    reward_clip: float | None
    life_loss_ends: bool
    rule: Callable[..., Any] | str | None
    rule_kwargs: Mapping[str, Any]
    normalize_rewards: bool | None
    cut_traces: bool
    exploration_repeat: int
    precision: str
    offline: bool
    factored: bool


Part = TypeVar("Part", bound=Any)


def _given_fields(part: Any) -> dict[str, Any]:
    """The fields of a dataclass that were given. A schedule with both of its ends is whole."""
    if not isinstance(part, NamedFields) or (isinstance(part, Schedule) and part.named_fields() >= {"start", "end"}):
        return dict(vars(part))
    return {name: getattr(part, name) for name in part.named_fields()}


def _overlay(default: Part, given: object, *, prefix: str) -> Part:
    """A copy of the dataclass `default` with the fields of `given`, which is a mapping or another of its type."""
    if isinstance(given, type(default)):
        given = _given_fields(given)
    if not isinstance(given, Mapping):
        raise SettingError(f"{prefix[:-1]} must be a dqn.{type(default).__name__} or a dict, not {given!r}.")
    changes = {}
    for key, value in given.items():
        check_choice("A setting's name", f"{prefix}{key}", [prefix + known.name for known in fields(default)])
        inner = getattr(default, key)
        changes[key] = _overlay(inner, value, prefix=f"{prefix}{key}.") if is_dataclass(inner) else value
    return replace(default, **changes)
