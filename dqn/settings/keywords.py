"""What a type checker knows of the keywords of `DQN`. It can't read the declarations, so a test holds this to them."""

from collections.abc import Callable, Mapping
from typing import Any, TypedDict

from dqn.schedules import Schedule
from dqn.settings.groups import Distribution, Replay, Target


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
