"""All five MinAtar games with the one preset of agent=pqn, beside the scores that Young and Tian (2019) give for DQN.

The conditions are theirs: all six actions, sticky actions, rising difficulty and 5 million steps. Their scores are
those of training episodes with ε = 0.1, so the final policy is scored both greedily and with that ε.
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from benchmarks.bench import one_a_core, print_machine, print_table
from benchmarks.command import python, train

PUBLISHED = {"Asterix": 17, "Breakout": 10, "Freeway": 50, "Seaquest": 20, "SpaceInvaders": 45}
EPISODES, MOST_SECONDS = 100, 600
KEYS = "agent=pqn", "env=minatar", "env.kwargs.all_actions=true", "eval.every=0", "eval.diagnose=false"


class Result(NamedTuple):
    steps: int
    seconds: float  # of training
    greedy: float
    with_epsilon: float


def run(game: str, seed: int) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        own = f"env.game={game}", f"seed={seed}", f"stop.seconds={MOST_SECONDS}", f"run_dir='{folder}'"
        python("train.py", *KEYS, *own, f"eval.final_episodes={EPISODES}")
        result = json.loads(Path(folder, "result.json").read_text())
        printed, _ = python("-c", f"from benchmarks.minatar import score; score({folder!r}, {game!r}, {seed})")
    found = Result(result["steps"], result["train_seconds"], result["eval_return"], float(printed))
    print(game, seed, found, flush=True)
    return found


def score(folder: str, game: str, seed: int) -> None:
    import gymnasium as gym

    import tdlab
    from tdlab.evaluation import episode_seeds, evaluate
    from tdlab.evaluation.epsilon import with_epsilon

    env = gym.make("tdlab.games:MinAtar-v0", game=game, all_actions=True, max_episode_steps=10_000)
    print(evaluate(tdlab.load(folder), with_epsilon(env, 0.1), episode_seeds(seed, EPISODES, final=True)).mean)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--seeds", type=int, default=3, help="runs seeds from 0 up; tuning used those from 1000")
    arguments = parser.parse_args()
    print_machine("minatar")
    train(*KEYS, "steps=5000", "eval.final_episodes=1")  # compiles the kernels
    games, seeds = arguments.games, range(arguments.seeds)
    results = one_a_core([partial(run, game, seed) for seed in seeds for game in games])
    rows = []
    for number, game in enumerate(games):
        steps, seconds, *scores = zip(*results[number :: len(games)], strict=True)
        shown = [f"{fmean(each):.1f} ({' '.join(f'{one:.1f}' for one in each)})" for each in scores]
        rows.append((game, f"{min(steps):,}", f"{max(seconds):.0f}", *shown, PUBLISHED[game]))
    print_table(["", "fewest steps", "most seconds", "greedy", "with ε = 0.1", "DQN, published"], rows)


if __name__ == "__main__":
    main()
