# A recurrent Q-network (Kapturowski et al., 2019), for tasks in which a decision needs earlier observations.
defaults:
  - dqn
  - _self_

network:
  recurrent: lstm  # or gru
  memory: 64       # units
replay:
  length: 20       # steps of a sequence that are learned from, which is about as far back as it learns to remember
  burn_in: 5       # steps before them that only refresh the stored state
batch_size: 16     # sequences
train_every: 32    # more updates would learn the noise in the rewards of each sequence by heart
updates: 1
n_step: 4
target: {tau: 0.15}
