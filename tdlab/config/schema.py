"""The config's keys, each declared once. The agent's are in dqn.settings, or in its file under conf/agent/."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING

import dqn
from dqn.declaration import Earlier, setting
from dqn.settings import CRITERIA, MOST_ENVS, MOST_THREADS
from tdlab.config.kinds import Kind
from tdlab.config.traits import Traits, traits_of
from tdlab.config.whole_numbers import accept_whole_numbers

DEFAULT_GAMMA = 0.99
DEFAULT_CAP = 1_000  # steps, where an environment has no time limit: a greedy policy may never finish
AVERAGE_STRETCH = 5_000
PERIODIC_EPISODES, FINAL_EPISODES = 10, 100  # of an evaluation, unless the environment is slow
GAMES = ("tdlab.games:Atari-v0", "tdlab.games:MinAtar-v0")
MOST_EPISODES = 10**7
MOST_COMPARED_EPISODES = 10**6
LEAVES, MOST_LEAVES, EXPLAINING_SECONDS = 16, 256, 40  # of tdlab explain
MOST_STACKED_FRAMES = 1_000
MOST_JOBS = 100_000
MOST_SEARCH_SEEDS = 1_000
_STORED = Earlier.NEVER_ABSENT


@dataclass
class GridConfig:
    """Each is a number for all axes, or a list with one for each."""

    bins: Any = setting(None, "the cells on each axis of the observation, for tables and planners")
    low: Any = setting(None, "where those cells begin; null is the space's bound")
    high: Any = setting(None, "where those cells end; null is the space's bound")
    actions: Any = setting(None, "the points on each axis of a continuous action; a deep agent's may be lists of them")


@dataclass
class RayConfig:
    workers: int = setting(0, "the Ray actors that each step one copy, in any order", at_least=0, at_most=MOST_ENVS)
    address: str = setting("local", "their cluster: its head's host:port, auto, or local for a new Ray instance")
    timeout: float = setting(60.0, "the seconds after which a step or a reset counts as hung", positive=True)
    cpus: float = setting(0.0, "the cluster's CPUs that each worker reserves; with 0, any number fit")


@dataclass
class EnvConfig:
    """One of `id`, `problem` and `path` says what the environment is, unless it is `absent`."""

    id: str | None = setting(None, "a Gymnasium id, or module:name for a class, a function or an id", earlier=_STORED)
    problem: str | None = setting(None, "a built-in finite model")
    path: str | None = setting(None, "the file of a model or of a log")
    encoding: str | None = setting(None, "the encoding of that file; null detects it")
    absent: bool = setting(False, "there is no environment, as with env=none")
    log: bool = setting(False, "whether that file is a log of transitions")
    unseen: str = setting("uniform", "what follows a pair that a log never tried: uniform or left_out")
    kwargs: dict[str, Any] = setting({}, "the constructor's arguments, as in +env.kwargs.size=8", earlier=_STORED)
    max_episode_steps: int | None = setting(None, "a time limit, in place of the registered one", earlier=_STORED)
    wrappers: list[Any] = setting([], "the dotted names of wrappers, the innermost first")
    frame_stack: int = setting(1, "the number of latest observations that the agent sees", at_most=MOST_STACKED_FRAMES)
    single: bool | None = setting(None, "only one copy can exist; null finds that out")
    from_python: bool = setting(False, "set by tdlab.train when it is passed an environment")
    grid: GridConfig = setting(GridConfig(), "how continuous spaces are divided")
    game: str | None = setting(None, "the game of Atari or MinAtar")
    num_envs: int | None = setting(
        None, "copies that a deep agent steps together; null is 1, or 16 for pqn", at_most=MOST_ENVS, earlier=1
    )
    native: bool | None = setting(
        None, "step them in the environment's own vector form; null does from 8 copies on", earlier=False
    )
    processes: int = setting(0, "the worker processes for those copies", at_least=0, at_most=MOST_THREADS)
    masks: bool | None = setting(None, "use action masks; null does if there are any that fit")
    empty_masks: bool = setting(False, "a mask that allows no Discrete action allows all, and is no error")
    global_random: bool | None = setting(None, "it draws from the global generators; null finds that out")
    observe: str = setting(
        "belief",
        "what a learner sees of a POMDP; with memory, observations",
        choices=("belief", "observation", "state"),
    )
    weights: Any = setting(None, "the weights that make several objectives one reward")
    reference_point: Any = setting(None, "the point from which the hypervolume of a Pareto front is measured")
    reference_front: Any = setting(None, "a known front to measure the distance to")
    self_play: bool = setting(False, "it is a game of two players; a run finds that out of a PettingZoo environment")
    hidden_information: bool | None = setting(None, "a player of that game doesn't see all; null finds that out")
    ray: RayConfig = setting(RayConfig(), "stepping the copies on Ray")

    @property
    def has_workers(self) -> bool:
        """Whether training steps its copies in other processes."""
        return bool(self.processes or self.ray.workers)


@dataclass
class OtherEnvConfig:
    """How an environment differs from the one that it is derived from. With no key set, it is that one."""

    id: str | None = setting(None, "{}: another Gymnasium id, or module:name")
    path: str | None = setting(None, "{}: another model file")
    kwargs: dict[str, Any] = setting({}, "{}: the constructor's arguments that differ")
    max_episode_steps: int | None = setting(None, "{}: another time limit")
    from_python: bool = setting(False, "{}: set by tdlab.train when it is passed one")


@dataclass
class DataConfig:
    """A log. Each key from `action` to `subject` names a column that has another heading than the usual ones."""

    path: str | None = setting(None, "a log to learn from: CSV, TSV, a workbook, Parquet, .npz or a Minari dataset")
    encoding: str | None = setting(None, "the encoding of a text file; null detects it")
    sheet: str | None = setting(None, "the sheet of a workbook; null takes the one with the log's columns")
    decimal: str | None = setting(None, "the decimal mark; null goes by the file", choices=("point", "comma"))
    action: str | None = setting(None, "the column of the actions; null goes by the usual headings")
    reward: str | None = setting(None, "the column of the rewards")
    episode: str | None = setting(None, "the column that tells episodes apart")
    step: str | None = setting(None, "the column of steps or times that orders an episode's rows")
    terminated: str | None = setting(None, "the column that marks an episode's true end")
    truncated: str | None = setting(None, "the column that marks an episode that was cut short")
    probability: str | None = setting(None, "the column of each logged action's probability")
    subject: str | None = setting(None, "the column of the customer or the like, whose episodes are not independent")
    features: list[str] | None = setting(
        None, "the columns to decide by; null takes the pairs X and next_X, or the rest"
    )
    categories: list[str] = setting([], "the features whose numbers are only names")
    ignore: list[str] = setting([], "the columns to leave out")
    single_step: bool | None = setting(None, "each row is a decision of its own; null asks if it may be")
    time_limit: bool = setting(False, "the longest episodes were only cut short, though they are marked as terminated")
    last_row: str = setting(
        "truncated", "how an episode ends that no column marks", choices=("truncated", "terminated")
    )
    held_out: float | None = setting(
        None, "the share of episodes kept for estimates; null is 0.2 with env=none, and 0.3 for agent=auto", at_most=0.9
    )
    keep: bool | None = setting(None, "copy the log into the run's folder; null does up to 100 MB")
    reading: int = setting(2, "the rules that the log is read by; a run from before schema.json has 1", at_most=2)

    def under(self, gamma: float | None) -> "DataConfig":
        """At gamma=0 it makes no difference whether rows lead to each other, so there is nothing to ask."""
        return replace(self, single_step=False) if gamma == 0 and self.single_step is None else self

    def reading_keys(self) -> dict[str, Any]:
        """Those that say how to read the log."""
        return {key: value for key, value in vars(self).items() if key not in ("path", "held_out", "keep")}


@dataclass
class SimulatorConfig:
    kind: str = setting(
        "exact", "what a planner plans on; all but exact are learned", choices=("exact", "linear", "features", "local")
    )
    cell_samples: int = setting(20, "the points of each cell that a discretized model is sampled from", at_most=10**6)
    function: str | None = setting(None, "a simulator of your own, as module:function")
    deterministic: bool = setting(False, "whether your simulator is deterministic")
    batched: bool = setting(False, "whether your simulator takes a row for each state")
    rounds: int = setting(3, "the rounds of collecting, learning a simulator and planning")
    epsilon: float = setting(0.1, "the probability of a random action while the last plan collects", at_most=1)
    noise: bool = setting(False, "add Gaussian noise like the errors of the fit")
    features: str = setting("polynomial", "for kind=features: polynomial, radial or module:function")
    degree: int = setting(3, "the degree of polynomial features", at_least=0)
    centres: Any = setting(5, "the centres of radial features, on each axis")
    width: float = setting(1.0, "the width of a radial feature, in spacings of the centres")
    neighbours: int = setting(40, "the number of neighbours that kind=local fits on")


@dataclass
class EvalConfig:
    every: int | None = setting(
        None,
        "steps between evaluations; null is 10000, or a 20th of a long run; 0 is never",
        at_least=0,
        earlier=_STORED,
    )
    episodes: int | None = setting(
        None, "episodes of a periodic evaluation; null is 10, or fewer if slow", at_most=MOST_EPISODES, earlier=_STORED
    )
    final_episodes: int | None = setting(
        None, "episodes of the final evaluation; null is 100, or fewer if slow", at_most=MOST_EPISODES, earlier=_STORED
    )
    max_episode_steps: int | None = setting(
        None, "cut an evaluation episode short; null cuts only one that never ends", earlier=_STORED
    )
    stretch: int | None = setting(
        None, "where an episode that never ends is cut; null is 1000, or 5000 under criterion=average"
    )
    epsilon: float = setting(0.0, "the probability of a random action, for Atari and MinAtar", at_most=1)
    truth: bool | None = setting(None, "score against the exact answer; null does if the model is small")
    video: bool = setting(False, "log a clip of each evaluation to TensorBoard")
    diagnose: bool = setting(True, "say at the end if the run seems to have failed, and what to try", earlier=False)
    use_test_env: bool = setting(True, "give the final score on test_env; a search's trials turn this off")


@dataclass
class CompareConfig:
    """While the verdict against the baseline is undecided, both play on until one of these limits."""

    episodes: int = setting(10_000, "the most episodes that each plays", at_least=2, at_most=MOST_COMPARED_EPISODES)
    seconds: float | None = setting(
        None, "the most wall time; null is 10, or a quarter of the training time if that is longer", positive=True
    )


@dataclass
class StopConfig:
    eval_return: float | None = setting(
        None, "finish once a periodic evaluation reaches this return", at_least=-math.inf
    )
    seconds: float | None = setting(None, "finish after this much wall time", positive=True)
    patience: int | None = setting(None, "finish after this many evaluations in a row without a new best")


@dataclass
class LogConfig:
    every: int | None = setting(
        None, "steps between logged points; null is 500, or a 200th of a long run", earlier=_STORED
    )
    trackers: list[str] = setting([], "where to log beside TensorBoard", choices=("wandb", "mlflow"))
    project: str = setting("tdlab", "the project or experiment of those trackers")
    animation: bool = setting(False, "save the progress of a grid world's values and policy as values.gif")


@dataclass
class CheckpointConfig:
    """An interval that is None is stretched if checkpoints would slow the run."""

    every: int | None = setting(None, "steps between checkpoints; null is eval.every, and 0 is off", at_least=0)
    seconds: float | None = setting(None, "wall time between checkpoints; null is 60, and 0 is off")
    keep: int = setting(3, "how many of the newest are kept; 0 writes none", at_least=0)


@dataclass
class SearchConfig:
    trials: int = setting(40, "the number of settings that a search tries", at_most=MOST_JOBS)
    seeds: int = setting(3, "the seeds of each trial", at_most=MOST_SEARCH_SEEDS)
    final_seeds: int = setting(5, "the held-out seeds on which the best settings run again", at_most=MOST_SEARCH_SEEDS)
    batch: int = setting(4, "the trials that run together")
    checks: list[float] = setting(
        [0.25, 0.5], "the shares of a run at which trials below the median are pruned", positive=True, at_most=1
    )
    metric: str = setting("eval_return", "the entry of result.json that a search optimizes")
    space: dict[str, Any] = setting({}, "the keys and ranges to search; search=dqn chooses a ready one")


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

    seed: int = setting(
        0,
        "decides the initial weights, the exploration and the episodes",
        at_least=0,
        at_most=2**64 - 1,
        earlier=_STORED,
    )
    steps: int = setting(
        100_000, "environment steps, for a learner or a learned simulator; on a log, updates", earlier=_STORED
    )
    gamma: float | None = setting(
        None, "the discount factor; null is the model's own, or 0.99", at_most=1, earlier=_STORED
    )
    criterion: str = setting(
        "discounted", "what is maximized; average is the reward a step of a task that never ends", choices=CRITERIA
    )
    device: str = setting("auto", "where a deep agent computes: auto, cpu, cuda, cuda:N or mps", earlier=_STORED)
    engine: str = setting(
        "auto", "what makes a deep agent's updates", choices=("auto", "fused", "torch"), earlier=_STORED
    )
    threads: int | None = setting(
        None,
        "CPU threads; null is 1 for a learner, and every core for a planner",
        at_most=MOST_THREADS,
        earlier=_STORED,
    )
    deterministic: bool = setting(False, "use only deterministic algorithms, which matters on CUDA and may slow it")
    run_dir: str | None = setting(None, "the run's folder; null makes a new one under runs/", earlier=_STORED)
    resume: str | None = setting(None, "the folder of a run or a sweep to go on with")
    init_from: str | None = setting(None, "the folder of a run whose weights a new run starts from")
    callbacks: list[Any] = setting([], "the dotted names of functions or classes that are told what happens")
    baseline: Any = setting(None, "the heuristic, as module.function, or the stored run that the policy is to beat")
    guide: Any = setting(None, "a heuristic or a stored run that helps a learner to explore")
    trust: bool = setting(False, "import the network or policy class that such a stored run names")
    compare: CompareConfig = setting(CompareConfig(), "the comparison with the baseline")
    eval: EvalConfig = setting(EvalConfig(), "evaluation")
    stop: StopConfig = setting(StopConfig(), "finishing before `steps`")
    log: LogConfig = setting(LogConfig(), "logging")
    checkpoint: CheckpointConfig = setting(CheckpointConfig(), "checkpoints")
    simulator: SimulatorConfig = setting(SimulatorConfig(), "what a planner plans on where states are continuous")
    env: EnvConfig = setting(EnvConfig(), "the environment")
    eval_env: OtherEnvConfig = setting(OtherEnvConfig(), "for periodic evaluations and every choice")
    test_env: OtherEnvConfig = setting(OtherEnvConfig(), "for the final score and the verdict")
    data: DataConfig = setting(DataConfig(), "a log")


@dataclass
class ConfigSchema(RunSettings):
    """What Hydra composes."""

    search: SearchConfig = setting(SearchConfig(), "a search for settings")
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
    def traits(self) -> Traits:
        return traits_of(self.kind, self.keys)

    @property
    def from_tabular(self) -> bool:
        return self.target.startswith(("tabular.", "tabular:"))

    def with_key(self, key: str, value: Any) -> "AgentConfig":
        return replace(self, keys={**self.keys, key: value})


@dataclass(kw_only=True)
class Config(RunSettings):
    """A job's checked config. It is never changed in place: `dataclasses.replace` makes one that differs."""

    agent: AgentConfig

    def with_env_keys(self, **keys: Any) -> "Config":
        return replace(self, env=replace(self.env, **keys))

    def as_dict(self) -> dict[str, Any]:
        """As a run's config.yaml has it."""
        plain = asdict(self)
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
    ConfigStore.instance().repo.pop("preset", None)  # those of an earlier command's agent files
    ConfigStore.instance().store(name="config_schema", node=ConfigSchema)
    ConfigStore.instance().store(name="dqn_schema", node=DQNConfig)
    ConfigStore.instance().store(group="hydra/sweeper", name="tdlab", node=SweeperConfig)


def config_folder() -> Path:
    """conf/ lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"
