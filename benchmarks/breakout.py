"""MinAtar Breakout in a fixed time on one core, beside SB3's DQN with the same network and environment."""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.bench import one_a_core, print_machine, print_table
from benchmarks.command import CHECKOUT, Run, python, train

EPISODES = 100
# Young and Tian's DQN, with RL Zoo's update every 4 steps. Of the two paces, it scored more here on a tuning seed.
PEER: dict[str, Any] = {
    "learning_rate": 2.5e-4,
    "batch_size": 32,
    "buffer_size": 100_000,
    "learning_starts": 5_000,
    "train_freq": 4,
    "target_update_interval": 1_000,
    "exploration_fraction": 0.001,  # of _ENDLESS
    "exploration_final_eps": 0.1,
}
_ENDLESS = 10**8


def _breakout() -> Any:
    from tdlab.config.schema import GAMES, EnvConfig
    from tdlab.envs.making import make_env

    return make_env(EnvConfig(id=GAMES[1], game="Breakout", max_episode_steps=10_000))


def _score(policy: Any, seed: int) -> float:
    from tdlab.evaluation import episode_seeds, evaluate

    return evaluate(policy, _breakout(), episode_seeds(seed, EPISODES, final=True)).mean


def ours(agent: str, seed: int, seconds: float) -> Run:
    """The time counts from the start of the process. A run that isn't done by then is interrupted."""
    import tdlab

    with tempfile.TemporaryDirectory() as folder:
        overrides = f"agent={agent}", "env=minatar", f"seed={seed}", "eval.every=0", "eval.final_episodes=1"
        command, start = [sys.executable, "train.py", *overrides, f"run_dir='{folder}'"], time.perf_counter()
        with subprocess.Popen(command, cwd=CHECKOUT, stdout=subprocess.DEVNULL) as process:
            try:
                process.wait(seconds)
            except subprocess.TimeoutExpired:
                process.send_signal(signal.SIGINT)
        spent, result = time.perf_counter() - start, json.loads(Path(folder, "result.json").read_text())
        return Run(_score(tdlab.load(folder), seed), result["steps"], spent, result)


def theirs(seed: int, seconds: float) -> Run:
    printed, _ = python("-c", f"from benchmarks.breakout import train_peer; train_peer({seed}, {seconds})")
    score, steps = printed.split()
    return Run(float(score), int(steps), seconds, {})


def train_peer(seed: int, seconds: float, **changes: Any) -> None:
    """Its time counts from the first step."""
    from types import SimpleNamespace

    from stable_baselines3 import DQN
    from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
    from torch import Tensor, nn

    class Convolution(BaseFeaturesExtractor):  # type: ignore[misc]
        def __init__(self, space: Any) -> None:
            super().__init__(space, 16 * 8 * 8)
            self.layers = nn.Sequential(nn.Conv2d(space.shape[2], 16, 3), nn.ReLU(), nn.Flatten())

        def forward(self, images: Tensor) -> Any:
            return self.layers(images.permute(0, 3, 1, 2))

    network = {"features_extractor_class": Convolution, "net_arch": [128]}
    model = DQN("MlpPolicy", _breakout(), seed=seed, device="cpu", policy_kwargs=network, **PEER | changes)
    deadline = time.perf_counter() + seconds
    model.learn(_ENDLESS, callback=lambda *_: time.perf_counter() < deadline)
    policy = SimpleNamespace(act=lambda observation: int(model.predict(observation, deterministic=True)[0]))
    print(_score(policy, seed), model.num_timesteps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agent", default="pqn")
    parser.add_argument("--seeds", type=int, default=3, help="runs seeds from 0 up; tuning used those from 1000")
    parser.add_argument("--seconds", type=float, default=300)
    arguments = parser.parse_args()
    print_machine("stable-baselines3", "minatar")
    train(f"agent={arguments.agent}", "env=minatar", "steps=3000", "eval.final_episodes=1")  # compiles the kernels
    contestants = theirs, partial(ours, arguments.agent)
    runs = one_a_core(
        [partial(each, seed, arguments.seconds) for seed in range(arguments.seeds) for each in contestants]
    )
    rows = []
    for name, own in ("SB3's DQN", runs[::2]), (arguments.agent, runs[1::2]):
        score, steps, seconds = (fmean(run[column] for run in own) for column in range(3))  # type: ignore[misc]
        ratio, each = score / fmean(run.score for run in runs[::2]), " ".join(f"{run.score:.1f}" for run in own)
        rows.append((name, f"{steps:,.0f}", f"{seconds:.0f}", f"{score:.1f}", f"{ratio:.2f}", each))
    print_table(["", "steps", "seconds", "mean", "× SB3", "each seed"], rows)


if __name__ == "__main__":
    main()
