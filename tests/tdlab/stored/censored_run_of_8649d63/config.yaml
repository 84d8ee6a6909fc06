# tdlab run, format 1
# agent=cql env=none
seed: 0
steps: 100
gamma: 0.9
device: auto
engine: auto
threads: null
deterministic: false
run_dir: censored_run_of_8649d63
resume: null
init_from: null
callbacks: []
eval:
  every: 10000
  episodes: null
  final_episodes: null
  max_episode_steps: null
  epsilon: 0.0
  truth: null
  video: false
  diagnose: true
stop:
  eval_return: null
  seconds: null
  patience: null
log:
  every: 500
  trackers: []
  project: tdlab
checkpoint:
  every: null
  seconds: null
  keep: 1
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
  id: null
  problem: null
  path: null
  encoding: null
  absent: true
  log: false
  unseen: uniform
  kwargs: {}
  max_episode_steps: null
  wrappers: []
  frame_stack: 1
  single: null
  from_python: false
  grid:
    bins: null
    low: null
    high: null
    actions: null
  game: null
  num_envs: 1
  native: null
  processes: 0
  masks: null
  global_random: null
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
data:
  path: log.csv
  encoding: null
  action: null
  reward: null
  episode: null
  step: null
  terminated: null
  truncated: null
  probability: null
  features: null
  categories: []
  ignore: []
  last_row: truncated
  held_out: 0.2
  keep: null
agent:
  lr: 0.0005
  lr_scale:
    start: 1.0
    end: 0.0
    fraction: 1.0
    shape: linear
  optimizer: adam
  adam_epsilon: 1.0e-08
  max_grad_norm: null
  loss: squared
  double: true
  n_step: 1
  batch_size: 64
  learning_starts: 1000
  train_every: 16
  updates: 8
  epsilon:
    start: 1.0
    end: 0.15
    fraction: 0.3
    shape: linear
  target:
    every: 1
    tau: 0.02
  network:
    hidden:
    - 4
    layer_norm: true
    dueling: true
    module: null
    kwargs: {}
    noisy: false
    noise: 0.5
    width: null
    recurrent: null
    memory: 64
    members: 1
    prior_scale: 3.0
  replay:
    kind: uniform
    capacity: 100000
    alpha: 0.6
    beta:
      start: 0.4
      end: 1.0
      fraction: 1.0
      shape: linear
    min_priority: 1.0e-06
    length: 20
    burn_in: 5
    share: 1.0
  distribution:
    kind: none
    atoms: 51
    low: null
    high: null
    kappa: 1.0
  q_lambda: null
  epochs: 1
  normalize_observations: null
  reward_clip: null
  life_loss_ends: false
  rule: cql
  rule_kwargs:
    alpha: null
    tau: 0.1
  normalize_rewards: null
  cut_traces: true
  exploration_repeat: 100
  precision: float32
  offline: true
  factored: false
  _target_: dqn.DQN
