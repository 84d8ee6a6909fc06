"""The agent's settings, and how keyword arguments become them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Self, TypeVar

from dqn.declaration import NamedFields, check_settings, setting
from dqn.errors import SettingError, check_choice, check_count
from dqn.schedules import Schedule
from dqn.settings.groups import MOST_N_STEP, Distribution, Hindsight, Network, Replay, Rows, Target, check_part
from dqn.settings.unused import asked_keys, refuse_unused, unused, warn_of_overruled

NAMED_RULES = {"munchausen": "Munchausen", "cql": "CQL", "bcq": "BCQ", "bc": "BehaviourCloning"}
_RULE_OF_KIND = {"none": "QLearning", "categorical": "C51", "quantile": "QuantileRegression", "implicit": "IQN"}
_BUILT_IN_RULES = {*NAMED_RULES.values(), *_RULE_OF_KIND.values(), "MunchausenIQN", "QLambda"}
OPTIMIZERS = "adam", "sgd"
MOST_REPEATS = 100_000
MOST_BURST_SAMPLES = 10**8


@dataclass
class Settings:
    """The keyword arguments of `DQN`, which are also the `agent.*` config keys. The reference of keys explains each."""

    lr: float = setting(1.5e-3, "the learning rate", positive=True, earlier=3e-3)
    lr_scale: Schedule = setting(Schedule(1.0, 0.0), "a factor on lr")
    optimizer: Any = setting("adam", "adam, sgd, or the dotted name of an optimizer, such as torch.optim.RMSprop")
    adam_epsilon: float = setting(1e-8, "what is added to the denominator of Adam's step", positive=True)
    max_grad_norm: float | None = setting(
        None, "clip the gradient's norm, which plays down rare rewards", positive=True, earlier=10.0
    )
    loss: str = setting(
        "squared", "the TD loss; only the squared one learns means", choices=("huber", "squared"), earlier="huber"
    )
    double: bool = setting(True, "use double Q-learning")
    n_step: int = setting(10, "the most rewards in a TD target", at_most=MOST_N_STEP)
    batch_size: int = setting(64, "the transitions in an update, or the sequences", at_most=MOST_BURST_SAMPLES)
    learning_starts: int = setting(1_000, "environment steps before the first update", at_least=0)
    train_every: int = setting(16, "environment steps between bursts of updates")
    updates: int = setting(8, "the updates in a burst")
    epsilon: Schedule = setting(
        Schedule(1.0, 0.15, fraction=0.3),
        "the share of steps with a random action",
        at_most=1,
        earlier={"fraction": 0.2},
    )
    target: Target = setting(Target(), "the target network")
    network: Network = setting(Network(), "the Q-network")
    replay: Replay = setting(Replay(), "which steps are learned from")
    distribution: Distribution = setting(Distribution(), "the distribution of the return")
    q_lambda: float | None = setting(None, "learn from lambda-returns of rollouts, in place of replay", at_most=1)
    epochs: int = setting(1, "the passes over a rollout")
    normalize_observations: bool | None = setting(
        None, "standardize each number; null does wherever there are numbers", earlier=False
    )
    reward_clip: float | None = setting(None, "clip the rewards that are learned from to this size", positive=True)
    life_loss_ends: bool = setting(False, "treat a lost life as the end of an episode, in the targets")
    rule: Any = setting(None, f"the learning rule: null, {', '.join(NAMED_RULES)}, or the dotted name of your own")
    rule_kwargs: dict[str, Any] = setting({}, "the arguments of that rule")
    normalize_rewards: bool | None = setting(None, "divide rewards by their root mean square; null does", earlier=False)
    cut_traces: bool = setting(
        True, "end a TD target before a random action, and on a log after one step", earlier=False
    )
    exploration_repeat: int = setting(
        100, "the most steps that one random action lasts", at_most=MOST_REPEATS, earlier=1
    )
    precision: str = setting("float32", "the number format of an update's passes", choices=("float32", "bfloat16"))
    offline: bool = setting(False, "learn from data.path alone, and count updates as steps")
    factored: bool = setting(False, "choose each entry of an action by itself")
    rows: Rows = setting(Rows(), "a set of rows in the observation")
    time_limit_ends: bool = setting(False, "treat a truncation as the task's real end, in the targets")
    optimizer_kwargs: dict[str, Any] = setting({}, "the arguments of an optimizer with a dotted name")
    exploration: Any = setting(None, "the dotted name of your own exploration strategy, in place of epsilon-greedy")
    exploration_kwargs: dict[str, Any] = setting({}, "the arguments of that strategy")
    intrinsic_reward: Any = setting(None, "the dotted name of a bonus for the rewards that are learned from")
    intrinsic_reward_kwargs: dict[str, Any] = setting({}, "the arguments of that bonus")
    hook: Any = setting(None, "the dotted name of what runs after each burst of updates, and may change the weights")
    hook_kwargs: dict[str, Any] = setting({}, "the arguments of that hook")
    hindsight: Hindsight = setting(Hindsight(), "other goals for the sampled steps of a goal task")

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
        check_settings(self, prefix)
        check_count(f"{prefix}updates", self.updates, most=MOST_BURST_SAMPLES // self.batch_size)
        for name, group in vars(self).items():
            if isinstance(group, Schedule | Network | Replay | Distribution):
                group.check(f"{prefix}{name}")
        check_part(self, "optimizer", prefix, OPTIMIZERS)
        for key in "exploration", "intrinsic_reward", "hook":
            check_part(self, key, prefix)
        if self.offline and (self.exploration is not None or self.intrinsic_reward is not None):
            raise SettingError(f"On a log nothing acts, so leave {prefix}exploration and {prefix}intrinsic_reward out.")
        self._check_rule(prefix)
        self._check_rollouts(prefix)
        self._check_hindsight(prefix)
        if self.factored and self.built_in_rule == "BCQ":
            raise SettingError(f"BCQ weighs whole actions by their probability, so it can't have {prefix}factored.")
        if self.rows.as_set and (self.network.module is not None or not self.network.hidden):
            raise SettingError(
                f"{prefix}rows.as_set has its own network, whose rows pass the layers of {prefix}network.hidden. Give"
                f" at least one, and leave {prefix}network.module out."
            )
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

    def _check_hindsight(self, prefix: str) -> None:
        others = {
            "network.recurrent": self.network.recurrent,
            "replay.kind=none": self.replay.kind == "none",
            "replay.sampler": self.replay.sampler,
            "replay.share": self.network.members > 1 and self.replay.share < 1,
            "rows.as_set": self.rows.as_set,
            "offline": self.offline,
        }
        for key in (key for key, is_used in others.items() if is_used and self.hindsight.strategy):
            raise SettingError(
                f"Hindsight relabels single steps of its own episodes as it draws them, so it doesn't go with"
                f" {prefix}{key}. Leave one out."
            )

    def _check_rollouts(self, prefix: str) -> None:
        if self.q_lambda is None:
            if self.epochs > 1:
                raise SettingError(f"{prefix}epochs goes with {prefix}q_lambda. With replay, raise {prefix}updates.")
            return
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


def unused_among(keys: Mapping[str, Any]) -> list[str]:
    """The dotted keys and groups that have no effect under these, which may have others beside the agent's."""
    known = {each.name: keys[each.name] for each in fields(Settings) if each.name in keys}
    return list(unused(_overlay(Settings(), known, prefix="")))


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
