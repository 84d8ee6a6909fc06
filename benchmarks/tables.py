"""Q-learning's steps per second on FrozenLake, beside a plain Python loop, and the testbed's figures."""

from functools import partial
from statistics import median

from benchmarks.bench import print_machine, print_table, take_turns, use_one_core
from benchmarks.command import train

LR, GAMMA, EPSILON = 0.1, 0.99, 0.1
_ROUNDS = 10
_SLOW_STEPS, _FAST_STEPS = 30_000, 3_000_000  # in a turn


class PlainLoop:
    """What a tutorial would write, but with ties broken at random, without which it learns nothing here."""

    def __init__(self) -> None:
        import gymnasium as gym
        import numpy as np

        self.env, self.q, self.rng = gym.make("FrozenLake-v1"), np.zeros((16, 4)), np.random.default_rng(0)
        self.state, _ = self.env.reset(seed=0)
        self.q += self.rng.random(self.q.shape) * 1e-6  # cheaper than drawing at each tie

    def advance(self, steps: int) -> None:
        env, q, rng, state = self.env, self.q, self.rng, self.state
        for _ in range(steps):
            action = int(rng.integers(4) if rng.random() < EPSILON else q[state].argmax())
            after, reward, terminated, truncated, _info = env.step(action)
            target = float(reward) + (0 if terminated else GAMMA * q[after].max())
            q[state, action] += LR * (target - q[state, action])
            state = env.reset()[0] if terminated or truncated else after
        self.state = state


def speeds() -> dict[str, float]:
    import gymnasium as gym

    import tabular

    ours = partial(tabular.TDControl, steps=10**9, lr=LR, lr_decay=0, gamma=GAMMA, epsilon=EPSILON)
    learners = {
        "plain Python": (PlainLoop().advance, _SLOW_STEPS),
        "tdlab, general loop": (ours(gym.make("FrozenLake-v1"), compiled=False).advance, _SLOW_STEPS),
        "tdlab, compiled": (ours(gym.make("FrozenLake-v1")).advance, _FAST_STEPS),
    }
    keys = f"agent.lr={LR}", "agent.lr_decay=0", f"agent.epsilon={EPSILON}", f"steps={_FAST_STEPS}"
    logged = list[float]()

    def command() -> None:
        logged.append(train("agent=q_learning", "env=frozenlake", *keys).result["train_seconds"])

    turns = {name: partial(advance, steps) for name, (advance, steps) in learners.items()}
    seconds = take_turns({**turns, "command": command}, _ROUNDS)
    found = {name: steps * _ROUNDS / seconds[name] for name, (_, steps) in learners.items()}
    return found | {"tdlab, compiled, with a run's logging": _FAST_STEPS / median(logged)}


def main() -> None:
    use_one_core()
    print_machine("gymnasium")
    found = speeds()
    rows = ([name, f"{speed:,.0f}", f"{speed / found['plain Python']:.3g}"] for name, speed in found.items())
    print_table(["", "steps per second", "× plain Python"], rows)
    cases = ["epsilon=0.1", "epsilon=0.01", "epsilon=0", "epsilon=0 lr=0.1 initial=5", "epsilon=0 ucb=2"]
    runs = {case: train("agent=bandit", "env=testbed", *(f"agent.{key}" for key in case.split())) for case in cases}
    figures = ([case, *(f"{value:.3g}" for value in run.result["learner"].values())] for case, run in runs.items())
    print_table(["agent", "reward", "best arm", "regret so far"], figures)


if __name__ == "__main__":
    main()
