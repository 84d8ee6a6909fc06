"""tdlab's agent=her and Stable-Baselines3's agents with `HerReplayBuffer`, behind one interface."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym

from tdlab.config.composing import compose_request
from tdlab.training.agents import build_learner

# The quickest on BitFlip of four settings that were tried. The network and the learning rate are those of agent=her.
TUNED: dict[str, Any] = {
    "policy_kwargs": {"net_arch": [256]},
    "learning_rate": 3e-3,
    "batch_size": 128,
    "gamma": 0.95,
    "target_update_interval": 200,
    "exploration_fraction": 0.05,
    "exploration_final_eps": 0.15,
}


class Learner(NamedTuple):
    advance: Callable[[int], object]
    actor: Callable[[], Callable[[Any], Any]]  # the greedy policy so far


def ours(env: gym.Env, steps: int, seed: int) -> Learner:
    config = replace(
        compose_request(["agent=her", "preset=none", f"steps={steps}", f"seed={seed}"]).config(), gamma=0.99
    )
    agent = build_learner(config, env)
    return Learner(agent.advance, lambda: agent.policy().act)


def peer(name: str, settings: dict[str, Any], env: gym.Env, steps: int, seed: int) -> Learner:
    """It can't sample before an episode has ended, so it starts to learn after 1,000 steps, as ours does."""
    import stable_baselines3

    hindsight = {"replay_buffer_class": stable_baselines3.HerReplayBuffer, "learning_starts": 1_000}
    model = getattr(stable_baselines3, name)("MultiInputPolicy", env, seed=seed, device="cpu", **hindsight, **settings)

    def advance(count: int) -> None:
        model.learn(count, reset_num_timesteps=False)

    # A call of `learn` takes its own end for that of the run, so the schedules are told the real one.
    update = model._update_current_progress_remaining
    model._update_current_progress_remaining = lambda step, _: update(step, steps)

    return Learner(advance, lambda: lambda observation: model.predict(observation, deterministic=True)[0])
