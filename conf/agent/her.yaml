# Hindsight experience replay (Andrychowicz et al., 2017), for tasks with goals and a sparse reward.
defaults:
  - dqn
  - _self_

hindsight:
  strategy: future
network:
  hidden: [256]  # one wide layer learns to compare goals of many entries, where two settle on a constant
lr: 3.0e-3
exploration_repeat: 1
