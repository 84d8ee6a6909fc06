# tdlab run, format 1
# agent=dqn env=pettingzoo
seed: 0
steps: 200
gamma: 0.99
criterion: discounted
device: auto
engine: auto
threads: null
deterministic: false
run_dir: game_run_format_4
resume: null
init_from: null
callbacks: []
baseline: null
guide: null
trust: false
compare:
  episodes: 10000
  seconds: null
eval:
  every: 100
  episodes: 2
  final_episodes: 3
  max_episode_steps: null
  stretch: null
  epsilon: 0.0
  truth: null
  video: false
  diagnose: false
  use_test_env: true
stop:
  eval_return: null
  seconds: null
  patience: null
log:
  every: 500
  trackers: []
  project: tdlab
  animation: false
checkpoint:
  every: 0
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
  id: two_player_games:Pile
  problem: null
  path: null
  encoding: null
  absent: false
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
  native: false
  processes: 0
  masks: null
  empty_masks: false
  global_random: null
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
  self_play: true
  hidden_information: false
eval_env:
  id: null
  path: null
  kwargs: {}
  max_episode_steps: null
  from_python: false
test_env:
  id: null
  path: null
  kwargs: {}
  max_episode_steps: null
  from_python: false
data:
  path: null
  encoding: null
  sheet: null
  decimal: null
  action: null
  reward: null
  episode: null
  step: null
  terminated: null
  truncated: null
  probability: null
  subject: null
  features: null
  categories: []
  ignore: []
  single_step: null
  time_limit: false
  last_row: truncated
  held_out: null
  keep: null
  reading: 2
agent:
  lr: 0.003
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
  batch_size: 8
  learning_starts: 50
  train_every: 16
  updates: 2
  epsilon:
    start: 1.0
    end: 0.3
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
    recurrent: null
    memory: 64
    members: 1
    prior_scale: 3.0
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
    length: 20
    burn_in: 5
    share: 1.0
    sampler: null
    sampler_kwargs: {}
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
  exploration_repeat: 1
  precision: float32
  offline: false
  factored: false
  rows:
    as_set: false
    parts: []
    chosen: null
    first_action: null
    most: null
    extra: null
  time_limit_ends: false
  optimizer_kwargs: {}
  exploration: null
  exploration_kwargs: {}
  intrinsic_reward: null
  intrinsic_reward_kwargs: {}
  hook: null
  hook_kwargs: {}
  hindsight:
    strategy: null
    share: 0.8
    goal_ends: null
  _target_: dqn.DQN
