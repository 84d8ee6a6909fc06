# @package _global_
# For agent=q_learning env=corridor. Trial 0 of a search. On fresh seeds: eval_return 7 over 1 of 1 seeds.
steps: 60
eval:
  episodes: 1
  final_episodes: 1
agent:
  lr: 0.163
  lr_decay: 0.511
