"""The groups of the agent's settings: the network, the distribution, the target network and replay."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dqn.declaration import NamedFields, check_settings, setting
from dqn.errors import SettingError, check_count
from dqn.schedules import Schedule

REPLAY_KINDS = ("uniform", "prioritized", "rank", "none")
STRATEGIES = ("future", "final", "episode")
MOST_N_STEP = 100_000
MOST_ATOMS = 2_000
MOST_ROWS = 100_000
_MOST_LAYERS = 1_000
_KINDS = ("none", "categorical", "quantile", "implicit")
_LARGEST_RETURN = 1e30


def check_part(group: Any, key: str, prefix: str, built_in: Sequence[str] = ()) -> None:
    """Of a setting that names a user's part, and of the one beside it that has the part's arguments."""
    given, keywords = getattr(group, key), getattr(group, f"{key}_kwargs")
    is_dotted = isinstance(given, str) and ("." in given or ":" in given)
    if not (is_dotted or callable(given) or (given in built_in if built_in else given is None)):
        others = "".join(f"{name}, " for name in built_in)
        raise SettingError(
            f"{prefix}{key} must be {others}a function, a class, or a dotted name such as my_module.Name, not"
            f" {given!r:.100}. Its arguments go in {prefix}{key}_kwargs."
        )
    if not isinstance(keywords, Mapping):
        raise SettingError(f"{prefix}{key}_kwargs must be a dict of arguments, not {keywords!r:.100}.")
    if keywords and not (is_dotted or callable(given)):
        raise SettingError(f"{prefix}{key}_kwargs are for a part of your own: name it in {prefix}{key}.")


@dataclass
class Network(NamedFields):
    """The Q-network: an MLP, a CNN, or the class that `module` names, as `Class(inputs, outputs, **kwargs)`."""

    hidden: list[int] = setting([64, 64], "the widths of the hidden layers")
    layer_norm: bool = setting(True, "normalize each hidden layer")
    dueling: bool = setting(True, "split Q into a value and advantages", earlier=False)
    module: str | None = setting(None, "the dotted name of your own torch module; with memory or members, the encoder")
    kwargs: dict[str, Any] = setting({}, "the arguments of that module")
    noisy: bool = setting(False, "explore with noisy layers")
    noise: float = setting(0.5, "the initial scale of their noise", at_most=100)
    width: int | None = setting(None, "the width of the layer above the convolutions; null is the papers'")
    recurrent: str | None = setting(None, "a core that gives the agent memory", choices=("gru", "lstm"))
    memory: int = setting(64, "the units of that core")
    members: int = setting(1, "above 1, an ensemble in which one member plays each episode", at_most=1_000)
    prior_scale: float = setting(3.0, "the size of a member's fixed random prior, in largest returns", at_most=10**6)

    @property
    def is_users_own(self) -> bool:
        """Whether `module` is the whole network. Under memory or an ensemble, it is only the encoder."""
        return self.module is not None and self.recurrent is None and self.members == 1

    def check(self, name: str) -> None:
        check_settings(self, f"{name}.")
        if len(self.hidden) > _MOST_LAYERS:
            raise SettingError(f"{name}.hidden must be a list of up to {_MOST_LAYERS:,} widths, such as [64,64].")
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

    kind: str = setting("none", "how the distribution of the return is learned", choices=_KINDS)
    atoms: int = setting(51, "the number of atoms or quantiles", at_most=MOST_ATOMS)
    low: float | None = setting(
        None, "the lowest atom; null follows the returns", at_least=-math.inf, at_most=_LARGEST_RETURN
    )
    high: float | None = setting(
        None, "the highest atom; null follows them too", at_least=-math.inf, at_most=_LARGEST_RETURN
    )
    kappa: float = setting(1.0, "the quantile loss is quadratic within this distance")

    @property
    def size(self) -> int:
        """The number of the network's outputs for one action."""
        return 1 if self.kind == "none" else self.atoms

    def check(self, name: str) -> None:
        check_settings(self, f"{name}.")
        check_count(f"{name}.atoms", self.atoms, least=2 if self.kind == "categorical" else 1)
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise SettingError(f"{name}.low ({self.low:g}) must be below {name}.high ({self.high:g}).")


@dataclass
class Outputs(Distribution):
    """What a network gives for each action. It follows from the settings, and has kinds that are no distribution.

    The kind "constrained" has a Q-value and the logging policy's logit. Only an action with `threshold` times the
    highest probability is chosen.
    """

    kind: str = setting("none", "what the outputs stand for", choices=(*_KINDS, "constrained"))
    threshold: float = setting(0.0, "the least probability of an action, relative to the highest", at_most=1)


@dataclass
class Target(NamedFields):
    """Every `every` updates, the target network moves the fraction `tau` of the way to the online one.

    `tau=1` is a hard copy. A hard copy after every update is the same as having no target network.
    """

    every: int = setting(1, "updates between changes of the target network")
    tau: float = setting(
        0.02, "the online weights' share in a change; 1 is a copy", positive=True, at_most=1, earlier=0.005
    )

    @property
    def separate(self) -> bool:
        return self.every > 1 or self.tau < 1

    def check(self, name: str) -> None:
        check_settings(self, f"{name}.")


@dataclass
class Replay(NamedFields):
    """Which transitions are learned from. The kind `none` hands out each once, in the order in which they happened."""

    kind: str = setting("uniform", "how transitions are drawn; choose it with agent/replay=", choices=REPLAY_KINDS)
    capacity: int = setting(100_000, "the steps that are kept")
    alpha: float = setting(0.6, "the exponent of the priorities (Schaul et al., 2016)", at_most=4)
    beta: Schedule = setting(Schedule(0.4, 1.0), "the exponent of the importance weights", at_most=1)
    min_priority: float = setting(
        1e-6, "what is added to each |TD error| for its priority", positive=True, at_most=10**6
    )
    length: int = setting(20, "the steps of a sequence that a network with memory learns from", at_most=MOST_N_STEP)
    burn_in: int = setting(5, "the steps before them that only refresh its state", at_least=0)
    share: float = setting(1.0, "the share of the steps that each member learns from", positive=True, at_most=1)
    sampler: Any = setting(None, "the dotted name of your own sampler, in place of the uniform one")
    sampler_kwargs: dict[str, Any] = setting({}, "the arguments of that sampler")

    @property
    def prioritized(self) -> bool:
        return self.kind in ("prioritized", "rank")

    @property
    def stride(self) -> int:
        """The steps from the start of one sequence to that of the next."""
        return max(self.length // 2, self.burn_in, 1)

    def check(self, name: str) -> None:
        check_settings(self, f"{name}.")
        self.beta.check(f"{name}.beta")
        check_part(self, "sampler", f"{name}.")
        if self.sampler is not None and self.kind != "uniform":
            raise SettingError(f"{name}.sampler decides what is drawn, so {name}.kind can't be {self.kind} with it.")
        if self.burn_in > self.length:
            raise SettingError(f"{name}.burn_in ({self.burn_in}) exceeds {name}.length ({self.length}). Lower it too.")


@dataclass
class Rows(NamedFields):
    """Reading the observation as a set of rows, which are all scored alike. What is None follows from the spaces."""

    as_set: bool = setting(False, "read the observation as a set of rows")
    parts: list[str] = setting([], "the parts of the observation that hold the rows; [] finds them")
    chosen: bool | None = setting(None, "whether actions choose rows; null does if their numbers match")
    first_action: int | None = setting(
        None, "how many actions come before that of the first row; null is 0, or as the masks show", at_least=0
    )
    most: int | None = setting(None, "the most rows of a Sequence in training; null finds that out", at_most=MOST_ROWS)
    extra: int | None = setting(
        None,
        "how many first rows (last, if negative) are context; null is -1 for a row more than actions, or else 0",
        at_least=-MOST_ROWS,
        at_most=MOST_ROWS,
    )


@dataclass
class Hindsight(NamedFields):
    """Learning from a step as if its goal had been one that its episode reached (Andrychowicz et al., 2017)."""

    strategy: str | None = setting(None, "where in the episode the new goal is from; null is off", choices=STRATEGIES)
    share: float = setting(0.8, "the share of the samples that get a new goal", at_most=1)
    goal_ends: bool | None = setting(None, "reaching a goal ends an episode; null asks or watches the environment")
