"""The tasks, their thresholds and the split. All three were fixed before any tuning, and must not follow results."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import gymnasium as gym

from benchmarks.untuned.episodes import EPISODES, mean_return
from benchmarks.untuned.models import Model, Policy, model_of

CLASSIC, ODD_UNITS, OPERATIONS = "classic control", "odd units", "operations"
THIRD_PARTY, TOY_TEXT = "third party", "toy text"

PUBLISHED = "Gymnasium's reward_threshold"
FROM_RANDOM = "95% from random play"
FROM_CONSTANT = "95% from the best constant action"
NEAR_OPTIMUM = "within 5% of the optimum"

# The agent had already been tried on these when the suite was built, so they can't be held out.
ALREADY_TRIED = frozenset(
    ["cartpole", "mountaincar", "lunarlander", "taxi", "frozenlake8x8", "slippery_cliff", "doorkey", "lottery"]
)


@dataclass(frozen=True)
class Task:
    name: str
    kind: str
    env_id: str
    threshold: float
    source: str  # of the threshold
    action_grid: int | None = None  # points on each axis of a Box of actions
    scoring_kwargs: dict[str, Any] = field(default_factory=dict)  # for the environment of the sampled episodes
    held_out: bool = False

    @property
    def split(self) -> str:
        return "held-out" if self.held_out else "tuning"

    @property
    def overrides(self) -> list[str]:
        """What follows `python train.py`."""
        overrides = ["env=gym", f"env.id={self.env_id}"]
        if self.action_grid:
            overrides.append(f"env.grid.actions={self.action_grid}")
        return overrides

    def make(self) -> gym.Env:
        return gym.make(self.env_id)

    @cached_property
    def model(self) -> Model | None:
        if self.kind not in (OPERATIONS, TOY_TEXT):
            return None
        with closing(self.make()) as env:
            return model_of(env)

    def score(self, policy: Policy, episodes: int = EPISODES) -> float:
        """The greedy policy's undiscounted return: exact where there is a model, or else the mean of `episodes`."""
        if self.model:
            return self.model.score(policy)
        with closing(gym.make(self.env_id, **self.scoring_kwargs)) as env:
            return mean_return(env, policy, episodes)


def _with_split(tasks: list[Task]) -> tuple[Task, ...]:
    """Of the tasks not already tried, in alphabetical order of kind and then name, every second one is held out."""
    untried = sorted((task.kind, task.name) for task in tasks if task.name not in ALREADY_TRIED)
    return tuple(replace(task, held_out=(task.kind, task.name) in untried[1::2]) for task in tasks)


_ODD = "benchmarks.untuned.odd_units"
_OWN = "benchmarks.untuned.operations"
_THIRD = "benchmarks.untuned.third_party"

TASKS = _with_split(
    [
        Task("acrobot", CLASSIC, "Acrobot-v1", -100, PUBLISHED),
        Task("cartpole", CLASSIC, "CartPole-v1", 475, PUBLISHED),
        Task("lunarlander", CLASSIC, "LunarLander-v3", 200, PUBLISHED),
        Task("mountaincar", CLASSIC, "MountainCar-v0", -110, PUBLISHED),
        Task("pendulum", CLASSIC, "Pendulum-v1", -192.6, FROM_RANDOM, action_grid=5),
        Task("acrobot_millions", ODD_UNITS, f"{_ODD}:AcrobotMillions-v0", -100e6, PUBLISHED),
        Task("cartpole_millionths", ODD_UNITS, f"{_ODD}:CartPoleMillionths-v0", 475e-6, PUBLISHED),
        Task("mountaincar_sensors", ODD_UNITS, f"{_ODD}:MountainCarSensors-v0", -27_500, PUBLISHED),
        Task("admission", OPERATIONS, f"{_OWN}:Admission-v0", 416_000, FROM_RANDOM),
        Task("autoscaling", OPERATIONS, f"{_OWN}:Autoscaling-v0", -2.279, FROM_RANDOM),
        Task("inventory", OPERATIONS, f"{_OWN}:Inventory-v0", 260_800, FROM_CONSTANT),
        Task("lottery", OPERATIONS, f"{_OWN}:LotteryTickets-v0", 19.65, FROM_RANDOM),
        Task("maintenance", OPERATIONS, f"{_OWN}:Maintenance-v0", 268_700, FROM_RANDOM),
        Task("pricing", OPERATIONS, f"{_OWN}:Pricing-v0", 32_240, FROM_CONSTANT),
        Task("catch", THIRD_PARTY, f"{_THIRD}:Catch-v0", 0.921, FROM_RANDOM),
        Task("deep_sea", THIRD_PARTY, f"{_THIRD}:DeepSea-v0", 0.9403, FROM_RANDOM),
        Task("doorkey", THIRD_PARTY, f"{_THIRD}:DoorKey-v0", 0.9173, FROM_RANDOM),
        Task("lavagap", THIRD_PARTY, f"{_THIRD}:LavaGap-v0", 0.901, FROM_RANDOM),
        Task("noisy_bandit", THIRD_PARTY, f"{_THIRD}:NoisyBandit-v0", 0.975, FROM_RANDOM, scoring_kwargs={"noise": 0}),
        Task("blackjack", TOY_TEXT, "Blackjack-v1", -0.06067, FROM_RANDOM),
        Task("frozenlake4x4", TOY_TEXT, "FrozenLake-v1", 0.7039, FROM_RANDOM),
        Task("frozenlake8x8", TOY_TEXT, "FrozenLake8x8-v1", 0.8199, FROM_RANDOM),
        Task("slippery_cliff", TOY_TEXT, "CliffWalkingSlippery-v1", -67.94, NEAR_OPTIMUM),
        Task("taxi", TOY_TEXT, "Taxi-v4", 7.534, NEAR_OPTIMUM),
    ]
)
