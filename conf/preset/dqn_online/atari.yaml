# @package _global_
eval: {episodes: 3, final_episodes: 30}
agent: {reward_clip: 1.0}
