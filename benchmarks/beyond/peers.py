"""sb3-contrib's RecurrentPPO, at its defaults, on one thread and a CPU clock."""

import time

import gymnasium as gym
import numpy as np

_STEPS_BETWEEN_SCORES = 10_240


def recurrent_ppo_until(goal: float, env_id: str, seed: int, steps: int, seconds: float) -> dict[str, float]:
    """It stops once 20 episodes reach the goal, or at those steps or seconds. The score is its best."""
    from sb3_contrib import RecurrentPPO
    from stable_baselines3.common.evaluation import evaluate_policy

    model, spent, best = RecurrentPPO("MlpLstmPolicy", gym.make(env_id), seed=seed, device="cpu"), 0.0, -np.inf
    while best < goal and model.num_timesteps < steps and spent < seconds:
        started = time.process_time()
        model.learn(_STEPS_BETWEEN_SCORES, reset_num_timesteps=False)
        spent += time.process_time() - started
        best = max(best, float(evaluate_policy(model, gym.make(env_id), 20, warn=False)[0]))
    return {"score": best, "steps": model.num_timesteps, "seconds": spent}
