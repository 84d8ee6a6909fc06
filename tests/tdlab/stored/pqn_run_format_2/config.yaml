# tdlab run, format 1
# agent=pqn env=cartpole
seed: 0
steps: 200
gamma: 0.99
device: auto
engine: auto
threads: null
run_dir: pqn_run_format_2
resume: null
init_from: null
eval:
  every: 10000
  episodes: 1
  final_episodes: 1
  max_episode_steps: null
  truth: null
  video: false
log:
  every: 100
checkpoint:
  every: 100
  seconds: null
  keep: 2
simulator:
  kind: exact
  cell_samples: 20
  function: null
  deterministic: false
  batched: false
  rounds: 3
  epsilon: 0.1
  noise: false
  features: polynomial
  degree: 3
  centres: 5
  width: 1.0
  neighbours: 40
env:
  id: CartPole-v1
  problem: null
  path: null
  encoding: null
  log: false
  unseen: uniform
  kwargs: {}
  max_episode_steps: null
  grid:
    bins:
    - 8
    - 12
    - 16
    - 16
    low:
    - -2.4
    - -2.0
    - -0.21
    - -2.0
    high:
    - 2.4
    - 2.0
    - 0.21
    - 2.0
    actions: null
  game: null
  num_envs: 4
  processes: 0
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
agent:
  lr: 0.001
  lr_scale:
    start: 1.0
    end: 0.0
    fraction: 1.0
    shape: linear
  optimizer: adam
  adam_epsilon: 1.0e-08
  max_grad_norm: 10.0
  loss: squared
  double: false
  n_step: 1
  batch_size: 8
  learning_starts: 0
  train_every: 32
  updates: 8
  epsilon:
    start: 1.0
    end: 0.15
    fraction: 0.2
    shape: linear
  target:
    every: 1
    tau: 1.0
  network:
    hidden:
    - 8
    layer_norm: true
    dueling: false
    module: null
    kwargs: {}
    noisy: false
    noise: 0.5
    width: null
  replay:
    kind: none
    capacity: 10000
    alpha: 0.6
    beta:
      start: 0.4
      end: 1.0
      fraction: 1.0
      shape: linear
    min_priority: 1.0e-06
  distribution:
    kind: none
    atoms: 51
    low: null
    high: null
    kappa: 1.0
  q_lambda: 0.65
  epochs: 4
  normalize_observations: false
  reward_clip: null
  life_loss_ends: false
  _target_: dqn.DQN
