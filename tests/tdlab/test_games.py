import json

import gymnasium as gym
import numpy as np
import pytest
from stored_steps import transitions_of

import dqn
from tdlab.config.composing import compose_request
from tdlab.config.schema import leaves
from tdlab.evaluation.epsilon import with_epsilon
from tdlab.games import MinAtar, atari


def test_atari_has_the_standard_preprocessing():
    env = atari("space_invaders")
    observation, first = env.reset(seed=0)
    steps = [env.step(1) for _ in range(150)]
    assert (observation.shape, observation.dtype) == ((4, 84, 84), np.uint8)
    assert steps[-1][4]["episode_frame_number"] - first["episode_frame_number"] == 4 * 150
    assert max(step[1] for step in steps) >= 5


def test_clipping_and_lost_lives_reach_the_learner_but_not_the_score():
    env = gym.wrappers.RecordEpisodeStatistics(atari("SpaceInvaders"))
    settings = {"epsilon": dqn.Schedule(1, 1), "learning_starts": 10**6, "n_step": 1, "replay": {"capacity": 3000}}
    agent, episodes = dqn.DQN(env, steps=3000, reward_clip=1, life_loss_ends=True, **settings), []
    while not episodes:
        episodes = agent.advance(1)
    stored = transitions_of(agent)
    assert episodes[0].total_reward == env.return_queue[0] > 4 * stored.reward.sum() > 0
    assert (stored.discount == 0).sum() == 3


@pytest.mark.parametrize("game", ["Asterix", "Breakout", "Freeway", "Seaquest", "SpaceInvaders"])
def test_a_minatar_episode_follows_from_its_seed_and_actions(game):
    env = MinAtar(game, sticky=0.5)

    def play(seed):
        actions = np.random.default_rng(seed).integers(env.action_space.n, size=80)
        return [env.reset(seed=seed)[0], *(env.step(action)[0] for action in actions)]

    first, other = play(1), play(2)
    assert np.array_equal(first, play(1))
    assert not np.array_equal(first, other)


@pytest.mark.slow
def test_evaluation_with_epsilon_is_repeated_by_the_eval_command(train, tdlab_command):
    keys = "env=minatar", "env.game=Breakout", "env.num_envs=1", "steps=2", "eval.final_episodes=40"
    with pytest.warns(UserWarning, match="Nothing is learned"):
        greedy, random = (train(*keys, "eval.diagnose=false", f"eval.epsilon={epsilon}") for epsilon in (0, 1))
    assert greedy.result["eval_return"] != random.result["eval_return"]
    printed, error = tdlab_command("eval", str(random.folder), "--json")
    assert (json.loads(printed)["mean"], error) == (random.result["eval_return"], None)


def test_epsilon_is_the_share_of_random_actions():
    class Echo(gym.Wrapper):
        def step(self, action):
            return action

    env = with_epsilon(Echo(MinAtar("Breakout")), 0.3)
    env.reset(seed=0)
    shares = np.bincount([env.step(0) for _ in range(20_000)]) / 20_000
    np.testing.assert_allclose(shares, [0.8, 0.1, 0.1], atol=0.01)


# From the papers' tables, with frames counted as steps of 4 frames, and the target network's period in updates.
AS_IN_2015 = {"batch_size": 32, "train_every": 4, "updates": 1, "replay.capacity": 10**6, "reward_clip": 1}
PAPERS = {
    "dqn_nature": {**AS_IN_2015, "double": False, "n_step": 1, "loss": "huber", "target.every": 10_000 / 4},
    "dqn": {**AS_IN_2015, "double": True, "n_step": 1, "epsilon.end": 0.01, "target.every": 30_000 / 4},
    "c51": {**AS_IN_2015, "lr": 2.5e-4, "adam_epsilon": 0.01 / 32, "distribution.atoms": 51, "distribution.high": 10},
    "qrdqn": {**AS_IN_2015, "lr": 5e-5, "adam_epsilon": 0.01 / 32, "distribution.atoms": 200, "n_step": 1},
    "rainbow": {**AS_IN_2015, "lr": 6.25e-5, "n_step": 3, "replay.alpha": 0.5, "target.every": 32_000 / 16},
    "pqn": {"lr": 2.5e-4, "q_lambda": 0.65, "train_every": 128 * 32, "epochs": 2, "network.layer_norm": True},
}
WITHOUT_OUR_ADDITIONS = {"cut_traces": False, "exploration_repeat": 1, "normalize_rewards": False, "target.tau": 1}


@pytest.mark.parametrize("agent", PAPERS)
def test_an_atari_preset_is_its_papers_algorithm(agent):
    config = compose_request([f"agent={agent}", "env=atari"]).config()
    expected = PAPERS[agent] | WITHOUT_OUR_ADDITIONS | {"network.dueling": agent == "rainbow", "lr_scale.end": 1}
    keys = dict(leaves(config.agent.keys))
    assert ({key: keys[key] for key in expected}, config.steps * 4) == (expected, 200_000_000)
