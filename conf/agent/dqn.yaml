# Double Q-learning with defaults that need no tuning. Start here.
# It has n-step returns that are cut at random actions, normalized observations and rewards, temporally extended
# exploration, LayerNorm, a dueling head, a Polyak target network and a decaying learning rate.
# `python train.py agent=dqn --help` lists its keys with their defaults, which are declared in dqn/settings/.
defaults:
  - /dqn_schema@_here_
  - _self_
  - replay: uniform

_target_: dqn.DQN
