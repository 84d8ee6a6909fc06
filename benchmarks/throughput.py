"""Environment steps per second on CartPole, learning included, at equal settings beside SB3 and SBX."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.bench import print_machine, print_table, take_turns, use_one_core
from benchmarks.peers import SMALL, ZOO, in_our_terms

TURN_STEPS = 2_048  # a whole number of bursts; the untimed first turn covers `learning_starts` and compilation
ROUNDS = 24


def contestants(peer: dict[str, Any], rounds: int) -> dict[str, Callable[[], object]]:
    import gymnasium as gym
    import sbx
    import stable_baselines3 as sb3

    import dqn

    # A peer's schedule restarts with each turn, so ε is at its final value throughout, for all.
    peer = peer | {"exploration_initial_eps": peer["exploration_final_eps"]}
    turns: dict[str, Callable[[], object]] = {}
    for name, library in ("SB3", sb3), ("SBX", sbx):
        model = library.DQN("MlpPolicy", "CartPole-v1", seed=0, device="cpu", **peer)
        turns[name] = partial(model.learn, TURN_STEPS, reset_num_timesteps=False)
    for engine in "torch", "fused":
        steps = (rounds + 1) * TURN_STEPS
        agent = dqn.DQN(gym.make("CartPole-v1"), steps=steps, engine=engine, device="cpu", **in_our_terms(peer))
        turns[f"tdlab, {engine}"] = partial(agent.advance, TURN_STEPS)
    return turns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=ROUNDS, help=f"of {TURN_STEPS} steps each")
    rounds = parser.parse_args().rounds
    use_one_core()
    print_machine("stable-baselines3", "sbx-rl", "jax")
    for title, peer in ("64×64, batch 32, an update every 4 steps", SMALL), ("RL Zoo's settings", ZOO):
        seconds = take_turns(contestants(peer, rounds), rounds)
        rows = [
            (name, f"{rounds * TURN_STEPS / own:,.0f}", f"{seconds['SB3'] / own:.2f}", f"{seconds['SBX'] / own:.2f}")
            for name, own in seconds.items()
        ]
        print_table([title, "steps/s", "× SB3", "× SBX"], rows)


if __name__ == "__main__":
    main()
