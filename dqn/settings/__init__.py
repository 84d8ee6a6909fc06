"""Every setting of the agent, declared once. Nothing here imports torch."""

from dqn.settings.agent import MOST_BURST_SAMPLES, MOST_REPEATS, NAMED_RULES, Settings
from dqn.settings.groups import MOST_ATOMS, MOST_N_STEP, REPLAY_KINDS, Distribution, Network, Outputs, Replay, Target
from dqn.settings.keywords import Keywords

MOST_ENVS = 16_384
MOST_THREADS = 1_024

__all__ = [
    "MOST_ATOMS",
    "MOST_BURST_SAMPLES",
    "MOST_ENVS",
    "MOST_N_STEP",
    "MOST_REPEATS",
    "MOST_THREADS",
    "NAMED_RULES",
    "REPLAY_KINDS",
    "Distribution",
    "Keywords",
    "Network",
    "Outputs",
    "Replay",
    "Settings",
    "Target",
]
