# Gallici et al. (2025): Q(lambda) on parallel environments, with LayerNorm in place of replay and a target network.
# env.num_envs is 16 unless it is set.
defaults:
  - dqn
  - override replay: none
  - _self_

q_lambda: 0.65
train_every: 256  # environment steps in a rollout, of all the environments together
epochs: 4         # passes over a rollout
batch_size: 32
lr: 1.0e-3
max_grad_norm: 10.0
double: false
n_step: 1
learning_starts: 0
epsilon: {fraction: 0.2}
cut_traces: false  # as in the paper, so random actions count in the returns and must stay short
exploration_repeat: 1
target: {every: 1, tau: 1.0}  # which is no target network
network: {dueling: false}
