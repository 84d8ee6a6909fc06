"""The default agent on CartPole in a loop of the user's own, with `act` and `observe`, beside `advance`."""

import argparse
import time
from collections.abc import Iterator

import gymnasium as gym

import dqn
from benchmarks.bench import print_machine, print_table, use_one_core

TURN = 2_048  # steps


def own_loop(agent: dqn.DQN, env: gym.Env) -> Iterator[None]:
    """Takes one turn for each `next`."""
    observation, _ = env.reset(seed=0)
    while True:
        for _ in range(TURN):
            action = agent.act(observation)
            after, reward, terminated, truncated, _ = env.step(action)
            agent.observe(observation, action, float(reward), after, terminated, truncated)
            observation = env.reset()[0] if terminated or truncated else after
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=24)
    rounds = parser.parse_args().rounds
    use_one_core()
    print_machine()
    env, steps = gym.make("CartPole-v1"), (rounds + 1) * TURN
    inside = dqn.DQN(gym.make("CartPole-v1"), steps=steps)
    outside = own_loop(dqn.DQN.from_spaces(env.observation_space, env.action_space, steps=steps), env)
    turns = {"advance": lambda: inside.advance(TURN), "act and observe": lambda: next(outside)}
    seconds = dict.fromkeys(turns, 0.0)
    for number in range(rounds + 1):
        for name, turn in turns.items():
            start = time.perf_counter()
            turn()
            if number > 0:  # the first round warms up
                seconds[name] += time.perf_counter() - start
    rows = [
        (name, f"{rounds * TURN / each:,.0f}", f"{seconds['advance'] / each:.2f}") for name, each in seconds.items()
    ]
    print_table(["", "steps per second", "relative to advance"], rows)


if __name__ == "__main__":
    main()
