"""Watch tabular Q-learning approach the optimal policy of CliffWalking, measured by its exact regret."""

import gymnasium as gym

import tabular

STEPS = 20_000
GAMMA = 0.95


def main() -> None:
    env = gym.make("CliffWalking-v1")
    truth = tabular.Truth(env, gamma=GAMMA)
    # The environment is deterministic, so a constant learning rate of 1 is safe.
    agent = tabular.TDControl(env, steps=STEPS, gamma=GAMMA, lr=1, lr_decay=0, seed=0)
    while agent.steps < STEPS:
        agent.advance(4_000)
        accuracy = truth.score(agent.policy())
        print(f"After {agent.steps:,} steps: regret {accuracy.regret:.3f}, mean Q error {accuracy.q_error:.3f}")
    start, _ = env.reset(seed=0)
    print(f"The learned value of the start state is {agent.q[start].max():.3f}.")


if __name__ == "__main__":
    main()
