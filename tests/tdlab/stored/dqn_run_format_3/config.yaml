# tdlab run, format 1
# agent=dqn env=cartpole
seed: 0
steps: 200
gamma: 0.997
device: auto
engine: auto
threads: null
deterministic: false
run_dir: dqn_run_format_3
resume: null
init_from: null
callbacks: []
eval:
  every: 100
  episodes: 1
  final_episodes: 2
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
  every: 100
  trackers: []
  project: tdlab
checkpoint:
  every: 100
  seconds: null
  keep: 3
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
  wrappers: []
  frame_stack: 1
  single: null
  from_python: false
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
  num_envs: 1
  processes: 0
  masks: null
  global_random: null
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
agent:
  lr: 0.0015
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
  n_step: 10
  batch_size: 8
  learning_starts: 32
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
    - 8
    layer_norm: true
    dueling: true
    module: null
    kwargs: {}
    noisy: false
    noise: 0.5
    width: null
  replay:
    kind: uniform
    capacity: 200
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
  q_lambda: null
  epochs: 1
  normalize_observations: null
  reward_clip: null
  life_loss_ends: false
  rule: null
  rule_kwargs: {}
  normalize_rewards: null
  cut_traces: true
  exploration_repeat: 100
  _target_: dqn.DQN
