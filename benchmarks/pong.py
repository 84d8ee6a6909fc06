"""Steps per second on Atari Pong, learning included, at equal settings and on the same environment beside SB3."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.bench import print_machine, print_table, take_turns, use_one_core
from benchmarks.peers import in_our_terms

TURN_STEPS = 256
# RL Zoo's for Atari, once ε has reached its end.
PEER: dict[str, Any] = {
    "policy_kwargs": {"net_arch": []},
    "learning_rate": 1e-4,
    "batch_size": 32,
    "buffer_size": 100_000,
    "learning_starts": TURN_STEPS // 2,
    "gamma": 0.99,
    "train_freq": 4,
    "gradient_steps": 1,
    "target_update_interval": 1_000,
    "exploration_fraction": 0.1,
    "exploration_initial_eps": 0.01,
    "exploration_final_eps": 0.01,
}


def contestants(device: str, rounds: int) -> dict[str, Callable[[], object]]:
    from stable_baselines3 import DQN

    import dqn
    from tdlab.games import atari

    model = DQN("CnnPolicy", atari("Pong"), seed=0, device=device, **PEER)
    agent, halved = (
        dqn.DQN(
            atari("Pong"), steps=(rounds + 1) * TURN_STEPS, device=device, precision=precision, **in_our_terms(PEER)
        )
        for precision in ("float32", "bfloat16")
    )
    sizes = {sum(each.numel() for each in network.parameters()) for network in (model.q_net, agent.network)}
    if len(sizes) > 1:
        raise SystemExit(f"The networks differ: they have {sizes} parameters.")
    return {
        "SB3": partial(model.learn, TURN_STEPS, reset_num_timesteps=False),
        "tdlab": partial(agent.advance, TURN_STEPS),
        "tdlab, bfloat16": partial(halved.advance, TURN_STEPS),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20, help=f"of {TURN_STEPS} steps each")
    parser.add_argument("--device", default="cpu", help="cpu, which is one core, or cuda")
    arguments = parser.parse_args()
    use_one_core()
    print_machine("stable-baselines3", "ale-py")
    seconds = take_turns(contestants(arguments.device, arguments.rounds), arguments.rounds)
    steps = arguments.rounds * TURN_STEPS
    rows = [(name, f"{steps / own:,.0f}", f"{seconds['SB3'] / own:.2f}") for name, own in seconds.items()]
    print_table([f"Pong on {arguments.device}", "steps/s", "× SB3"], rows)


if __name__ == "__main__":
    main()
