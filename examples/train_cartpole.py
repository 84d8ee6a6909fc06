"""Train DQN on CartPole with the `dqn` library, save the policy, and play an episode with the saved copy."""

import gymnasium as gym

import dqn

STEPS = 10_000


def main() -> None:
    agent = dqn.DQN(gym.make("CartPole-v1"), steps=STEPS, seed=0)
    while agent.steps < STEPS:
        episodes = agent.advance(2_000)
        mean_return = sum(episode.total_reward for episode in episodes) / len(episodes)
        print(f"After {agent.steps:,} steps, the training return is {mean_return:.0f}.")
    agent.policy().save("cartpole.safetensors")

    policy = dqn.Policy.load("cartpole.safetensors")
    env = gym.make("CartPole-v1")
    observation, _ = env.reset(seed=1_000)
    steps, terminated, truncated = 0, False, False
    while not (terminated or truncated):
        observation, _, terminated, truncated, _ = env.step(policy.act(observation))
        steps += 1
    print(f"The greedy policy balances the pole for {steps} steps.")


if __name__ == "__main__":
    main()
