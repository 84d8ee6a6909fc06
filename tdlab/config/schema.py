"""The types of the config's keys. Their values and comments are in conf/."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING

import dqn
from tdlab.config.kinds import Kind
from tdlab.config.whole_numbers import accept_whole_numbers

DEFAULT_GAMMA = 0.99
DEFAULT_CAP = 1_000  # steps, where an environment has no time limit: a greedy policy may never finish
PERIODIC_EPISODES, FINAL_EPISODES = 10, 100  # of an evaluation, unless the environment is slow
GAMES = ("tdlab.games:Atari-v0", "tdlab.games:MinAtar-v0")


@dataclass
class GridConfig:
    """Each is a number for all axes, or a list with one for each."""

    bins: Any = None
    low: Any = None
    high: Any = None
    actions: Any = None


@dataclass
class EnvConfig:
    """One of `id`, `problem` and `path` says what the environment is, unless it is `absent`."""

    id: str | None = None
    problem: str | None = None
    path: str | None = None
    encoding: str | None = None
    absent: bool = False
    log: bool = False
    unseen: str = "uniform"
    kwargs: dict[str, Any] = field(default_factory=dict)
    max_episode_steps: int | None = None
    wrappers: list[Any] = field(default_factory=list)
    frame_stack: int = 1
    single: bool | None = None
    from_python: bool = False
    grid: GridConfig = field(default_factory=GridConfig)
    game: str | None = None
    num_envs: int | None = None
    native: bool | None = None
    processes: int = 0
    masks: bool | None = None
    global_random: bool | None = None
    observe: str = "belief"
    weights: Any = None
    reference_point: Any = None
    reference_front: Any = None


class EnvSource:
    """A function that makes an environment. Copies of a config share it, and it is never stored."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self.make = make

    def __deepcopy__(self, _memo: object) -> "EnvSource":
        return self


@dataclass(kw_only=True)
class SourcedEnvConfig(EnvConfig):
    """The config of an environment that comes from `source`, and not from its id."""

    source: EnvSource


def with_source(env: EnvConfig, make: Callable[..., Any]) -> EnvConfig:
    keys: dict[str, Any] = vars(env) | {"source": EnvSource(make)}
    return SourcedEnvConfig(**keys)


@dataclass
class DataConfig:
    """A log. Each key from `action` to `probability` names a column that has another heading than the usual ones."""

    path: str | None = None
    encoding: str | None = None
    action: str | None = None
    reward: str | None = None
    episode: str | None = None
    step: str | None = None
    terminated: str | None = None
    truncated: str | None = None
    probability: str | None = None
    features: list[str] | None = None
    categories: list[str] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    last_row: str = "truncated"
    held_out: float | None = None
    keep: bool | None = None


@dataclass
class SimulatorConfig:
    kind: str = MISSING
    cell_samples: int = MISSING
    function: str | None = None
    deterministic: bool = MISSING
    batched: bool = MISSING
    rounds: int = MISSING
    epsilon: float = MISSING
    noise: bool = MISSING
    features: str = MISSING
    degree: int = MISSING
    centres: Any = MISSING
    width: float = MISSING
    neighbours: int = MISSING


@dataclass
class EvalConfig:
    every: int | None = None
    episodes: int | None = None
    final_episodes: int | None = None
    max_episode_steps: int | None = None
    epsilon: float = 0.0
    truth: bool | None = None
    video: bool = MISSING
    diagnose: bool = MISSING


@dataclass
class StopConfig:
    eval_return: float | None = None
    seconds: float | None = None
    patience: int | None = None


@dataclass
class LogConfig:
    every: int | None = None
    trackers: list[str] = field(default_factory=list)
    project: str = "tdlab"


@dataclass
class CheckpointConfig:
    every: int | None = None
    seconds: float | None = None
    keep: int = MISSING


@dataclass
class SearchConfig:
    trials: int = MISSING
    seeds: int = MISSING
    final_seeds: int = MISSING
    batch: int = MISSING
    checks: list[float] = MISSING
    metric: str = MISSING
    space: dict[str, Any] = field(default_factory=dict)


@dataclass
class SweeperConfig:
    """The keys of Hydra's basic sweeper."""

    _target_: str = "hydra_plugins.tdlab.TdlabSweeper"
    max_batch_size: int | None = None
    params: dict[str, str] | None = None


@dataclass
class DQNConfig(dqn.Settings):
    _target_: str = MISSING


@dataclass
class RunSettings:
    """The keys that every job has, whatever its agent."""

    seed: int = MISSING
    steps: int = MISSING
    gamma: float | None = None
    device: str = MISSING
    engine: str = MISSING
    threads: int | None = None
    deterministic: bool = False
    run_dir: str | None = None
    resume: str | None = None
    init_from: str | None = None
    callbacks: list[Any] = field(default_factory=list)
    eval: EvalConfig = field(default_factory=EvalConfig)
    stop: StopConfig = field(default_factory=StopConfig)
    log: LogConfig = field(default_factory=LogConfig)
    checkpoint: CheckpointConfig = field(default_factory=CheckpointConfig)
    simulator: SimulatorConfig = field(default_factory=SimulatorConfig)
    env: EnvConfig = field(default_factory=EnvConfig)
    data: DataConfig = field(default_factory=DataConfig)


@dataclass
class ConfigSchema(RunSettings):
    """What Hydra composes."""

    search: SearchConfig = field(default_factory=SearchConfig)
    agent: Any = MISSING  # each agent's YAML file brings its own schema, or none


@dataclass(frozen=True)
class AgentConfig:
    kind: Kind
    keys: Mapping[str, Any]  # all that its YAML file has, as plain values
    asked: frozenset[str] = frozenset()  # the dotted keys that the user set, which must not be left without effect

    @property
    def target(self) -> str:
        return str(self.keys["_target_"])

    @property
    def keywords(self) -> dict[str, Any]:
        """The keys that the target is called with."""
        return {key: value for key, value in self.keys.items() if key not in ("_target_", "_kind_")}

    @property
    def is_offline(self) -> bool:
        """Whether it learns from a log alone."""
        return self.kind == Kind.DEEP_LEARNER and self.keys.get("offline") is True

    @property
    def is_factored(self) -> bool:
        return self.kind == Kind.DEEP_LEARNER and bool(self.keys.get("factored"))

    @property
    def has_memory(self) -> bool:
        return self.kind == Kind.DEEP_LEARNER and bool((self.keys.get("network") or {}).get("recurrent"))

    @property
    def from_tabular(self) -> bool:
        return self.target.startswith(("tabular.", "tabular:"))

    def with_key(self, key: str, value: Any) -> "AgentConfig":
        return replace(self, keys={**self.keys, key: value})


@dataclass(kw_only=True)
class Config(RunSettings):
    """A job's checked config. It is never changed in place: `dataclasses.replace` makes one that differs."""

    agent: AgentConfig

    def as_dict(self) -> dict[str, Any]:
        """As a run's config.yaml has it."""
        plain = asdict(self)
        plain["env"].pop("source", None)
        return plain | {"agent": plain["agent"]["keys"]}


def leaves(node: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A plain config's values, by dotted key."""
    for key, value in node.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def register_schemas() -> None:
    """Prepare a process that is tdlab's own for composing configs."""
    accept_whole_numbers()
    store_schemas()


def store_schemas() -> None:
    ConfigStore.instance().store(name="config_schema", node=ConfigSchema)
    ConfigStore.instance().store(name="dqn_schema", node=DQNConfig)
    ConfigStore.instance().store(group="hydra/sweeper", name="tdlab", node=SweeperConfig)


def config_folder() -> Path:
    """conf/ lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"
