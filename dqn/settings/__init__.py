"""Every setting of the agent, declared once. Nothing here imports torch."""

from typing import Any

from dqn.settings.agent import Settings
from dqn.settings.groups import REPLAY_KINDS, Distribution, Hindsight, Network, Outputs, Replay, Rows, Target

CRITERIA = ("discounted", "average")
UNDER_AVERAGE = {  # the defaults that differ. Most of an action's advantage then lies in rare transitions.
    "epsilon": {"end": 0.5},
    "n_step": 2,
    "target": {"tau": 0.2},
    "batch_size": 128,
    "updates": 2,
    "replay": {"capacity": 300_000},
}
IN_GAMES: dict[
    str, Any
] = {  # likewise in self-play, where a long replay keeps the positions that its play has since left behind
    "network": {"hidden": [128, 128]},
    "replay": {"capacity": 1_000_000},
    "lr": 3e-3,
    "n_step": 1,
    "batch_size": 128,
    "updates": 2,
    "epsilon": {"end": 0.3},
    "exploration_repeat": 1,
}
MOST_ENVS = 16_384
MOST_THREADS = 1_024

__all__ = [
    "CRITERIA",
    "IN_GAMES",
    "MOST_ENVS",
    "MOST_THREADS",
    "REPLAY_KINDS",
    "UNDER_AVERAGE",
    "Distribution",
    "Hindsight",
    "Network",
    "Outputs",
    "Replay",
    "Rows",
    "Settings",
    "Target",
]
