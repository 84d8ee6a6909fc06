"""The deep agent in a game with masks, a draw, second moves, payments to the other player, and chance."""

import gymnasium as gym
import pytest
import torch
from two_player_games import Pile, largest_error

import dqn
from tabular import SelfPlay

LUCK, GAMMA = 0.7, 0.9


def game():
    return SelfPlay(Pile(LUCK))


@pytest.mark.parametrize(
    "keys",
    [
        {"n_step": 5},
        {"engine": "torch", "updates": 2, "lr": 0.004},
        {"distribution": {"kind": "categorical"}},
        {
            "q_lambda": 0.5,
            "n_step": 1,
            "replay": {"kind": "none"},
            "target": {"tau": 1},
            "train_every": 64,
            "epochs": 8,
        },
    ],
    ids=str,
)
@pytest.mark.slow_but_every(4)
def test_self_play_learns_the_exact_values(keys):
    steps = 80_000 if "q_lambda" in keys else 16_000  # without replay, only the latest steps average out the luck
    agent = dqn.DQN(game(), steps=steps, gamma=GAMMA, epsilon={"end": 0.5}, network={"hidden": [32]}, **keys)
    agent.advance(steps)
    assert largest_error(agent.policy(), LUCK, GAMMA) < 0.1


@pytest.mark.slow
def test_workers_a_vector_environment_and_a_resumed_run_see_whose_turn_it_is():
    def weights(agent):
        return torch.nn.utils.parameters_to_vector(agent.network.parameters())

    keys = {"steps": 400, "learning_starts": 50}
    whole, first, second = (dqn.DQN([game(), game()], **keys) for _ in range(3))
    episodes = whole.advance(400)
    first.advance(203)
    second.load_state_dict(first.state_dict())
    assert second.advance(197)[-1] == episodes[-1]
    assert torch.equal(weights(second), weights(whole))
    with dqn.Subprocesses(game, 2, 1) as workers:
        apart = dqn.DQN(workers, **keys)
        apart.advance(400)
    assert torch.equal(weights(apart), weights(whole))
    vector = gym.wrappers.vector.RecordEpisodeStatistics(gym.vector.SyncVectorEnv([game] * 4))
    agent = dqn.DQN(vector, steps=16_000, gamma=GAMMA, epsilon={"end": 0.5}, network={"hidden": [32]})
    agent.advance(16_000)
    assert largest_error(agent.policy(), LUCK, GAMMA) < 0.1


def test_a_memory_that_both_players_would_share_is_refused():
    with pytest.raises(dqn.SettingError, match="show each what the other saw"):
        dqn.DQN(game(), steps=10, network={"recurrent": "gru"})
