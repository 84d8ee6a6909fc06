"""Settings in Stable-Baselines3's terms, and the same work in ours.

`python -m benchmarks.peers SEED` is the peer's whole command: it trains on CartPole and prints the final return.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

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
        "batch_size": peer["batch_size"],
        "replay": {"kind": "uniform", "capacity": peer["buffer_size"]},
        "learning_starts": peer["learning_starts"],
        "gamma": peer["gamma"],
        "train_every": peer["train_freq"],
        "updates": peer["gradient_steps"],
        "target": {"every": bursts * peer["gradient_steps"], "tau": 1.0},
        "epsilon": epsilon | {"fraction": peer["exploration_fraction"]},
    }


def main() -> None:
    import gymnasium as gym
    from stable_baselines3 import DQN
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    seed = int(sys.argv[1])
    model = DQN("MlpPolicy", "CartPole-v1", seed=seed, device="cpu", **ZOO).learn(ZOO_STEPS)
    env: gym.Env = Monitor(gym.make("CartPole-v1"))
    env.reset(seed=seed + 1_000_000)
    print(evaluate_policy(model, env, n_eval_episodes=100)[0])


if __name__ == "__main__":
    main()
