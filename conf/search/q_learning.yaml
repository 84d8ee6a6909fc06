# Also for sarsa, expected_sarsa and double_q_learning.
space:
  agent:
    lr: {low: 0.02, high: 1.0, log: true}
    lr_decay: {low: 0.0, high: 0.9}
