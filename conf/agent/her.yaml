# Hindsight experience replay (Andrychowicz et al., 2017), for tasks with goals and a sparse reward.
defaults:
  - dqn
  - _self_

hindsight:
  strategy: future
