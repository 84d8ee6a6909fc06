"""A new learning rule in one function: advantage learning (Bellemare et al., 2016), which widens the action gap."""

import gymnasium as gym
import torch

import dqn

ALPHA = 0.5
STEPS = 8_000


def advantage_learning(
    batch: dqn.TensorBatch, online: dqn.QNetwork, target: dqn.QNetwork
) -> tuple[torch.Tensor, torch.Tensor]:
    """The Q-learning target, less a fraction of what the action loses against the best one."""
    action = batch.action[:, None]
    target_q = target(batch.observation)
    gap = target_q.masked_fill(~batch.legal, -torch.inf).amax(dim=1) - target_q.gather(1, action).squeeze(1)
    next_value = target(batch.next_observation).masked_fill(~batch.next_legal, -torch.inf).amax(dim=1)
    q = online(batch.observation).gather(1, action).squeeze(1)
    td_error = batch.reward + batch.discount * next_value - ALPHA * gap - q
    return td_error**2, td_error


if __name__ == "__main__":
    torch.set_num_threads(1)  # a small network is fastest on one thread
    agent = dqn.DQN(gym.make("CartPole-v1"), steps=STEPS, rule=advantage_learning, updates=2, target={"tau": 0.05})
    print("Engine:", agent.describe()["engine"])
    returns = [episode.total_reward for episode in agent.advance(STEPS)]
    print(f"The mean return was {sum(returns[:10]) / 10:.0f} at first, and {sum(returns[-10:]) / 10:.0f} at the end.")
