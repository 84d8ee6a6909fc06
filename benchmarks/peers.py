"""Settings in Stable-Baselines3's terms, and the same work in ours.

`python -m benchmarks.peers ENV SEED` is the peer's whole command: it trains at RL Zoo's settings, and prints the
final return.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

from benchmarks.command import Run, python

SMALL: dict[str, Any] = {
    "policy_kwargs": {"net_arch": [64, 64]},
    "learning_rate": 1e-3,
    "batch_size": 32,
    "buffer_size": 100_000,
    "learning_starts": 1_000,
    "gamma": 0.99,
    "train_freq": 4,
    "gradient_steps": 1,
    "target_update_interval": 500,
    "exploration_fraction": 0.16,
    "exploration_final_eps": 0.04,
}
# RL Zoo's tuned DQN for CartPole-v1, which it runs for ZOO_STEPS.
ZOO: dict[str, Any] = SMALL | {
    "policy_kwargs": {"net_arch": [256, 256]},
    "learning_rate": 2.3e-3,
    "batch_size": 64,
    "train_freq": 256,
    "gradient_steps": 128,
    "target_update_interval": 10,
}
ZOO_STEPS = 50_000
_ZOO_ACROBOT = ZOO | {
    "learning_rate": 6.3e-4,
    "batch_size": 128,
    "buffer_size": 50_000,
    "learning_starts": 0,
    "train_freq": 4,
    "gradient_steps": 4,
    "target_update_interval": 250,
    "exploration_fraction": 0.12,
    "exploration_final_eps": 0.1,
}
_ZOO_MOUNTAINCAR = ZOO | {
    "learning_rate": 4e-3,
    "batch_size": 128,
    "buffer_size": 10_000,
    "gamma": 0.98,
    "train_freq": 16,
    "gradient_steps": 8,
    "target_update_interval": 600,
    "exploration_fraction": 0.2,
    "exploration_final_eps": 0.07,
}
ZOO_RUNS = {
    "cartpole": ("CartPole-v1", ZOO_STEPS, ZOO),
    "acrobot": ("Acrobot-v1", 100_000, _ZOO_ACROBOT),
    "mountaincar": ("MountainCar-v0", 120_000, _ZOO_MOUNTAINCAR),
    "lunarlander": ("LunarLander-v3", 100_000, _ZOO_ACROBOT),
}


def in_our_terms(peer: Mapping[str, Any]) -> dict[str, Any]:
    """The peer counts its target interval in steps, and so copies at most once a burst. We count updates."""
    bursts = math.ceil(peer["target_update_interval"] / peer["train_freq"])
    epsilon = {"start": peer.get("exploration_initial_eps", 1.0), "end": peer["exploration_final_eps"]}
    return {
        "network": {"hidden": peer["policy_kwargs"]["net_arch"], "layer_norm": False, "dueling": False},
        "lr": peer["learning_rate"],
        "lr_scale": {"start": 1.0, "end": 1.0},
        "max_grad_norm": 10.0,
        "loss": "huber",
        "double": False,
        "n_step": 1,
        "exploration_repeat": 1,
        "cut_traces": False,
        "normalize_observations": False,
        "normalize_rewards": False,
        "batch_size": peer["batch_size"],
        "replay": {"kind": "uniform", "capacity": peer["buffer_size"]},
        "learning_starts": peer["learning_starts"],
        "gamma": peer["gamma"],
        "train_every": peer["train_freq"],
        "updates": peer["gradient_steps"],
        "target": {"every": bursts * peer["gradient_steps"], "tau": 1.0},
        "epsilon": epsilon | {"fraction": peer["exploration_fraction"]},
    }


def run_peer(env: str, seed: int) -> Run:
    printed, seconds = python("-m", "benchmarks.peers", env, str(seed))
    return Run(float(printed.split()[-1]), ZOO_RUNS[env][1], seconds, {})


def main() -> None:
    import gymnasium as gym
    from stable_baselines3 import DQN
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    (env_id, steps, settings), seed = ZOO_RUNS[sys.argv[1]], int(sys.argv[2])
    model = DQN("MlpPolicy", env_id, seed=seed, device="cpu", **settings).learn(steps)
    env: gym.Env = Monitor(gym.make(env_id))
    env.reset(seed=seed + 1_000_000)
    print(evaluate_policy(model, env, n_eval_episodes=100)[0])


if __name__ == "__main__":
    main()
