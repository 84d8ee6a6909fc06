# tdlab run, format 1
# agent=solve env=forest
seed: 0
steps: 100000
gamma: 0.9
device: auto
engine: auto
threads: null
run_dir: planner_run_format_1
resume: null
init_from: null
eval:
  every: null
  episodes: 10
  final_episodes: 100
  max_episode_steps: null
  truth: null
  video: false
log:
  every: null
checkpoint:
  every: null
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
  id: null
  problem: forest
  path: null
  encoding: null
  log: false
  unseen: uniform
  kwargs: {}
  max_episode_steps: null
  grid:
    bins: null
    low: null
    high: null
    actions: null
  game: null
  num_envs: null
  processes: 0
  observe: belief
  weights: null
  reference_point: null
  reference_front: null
agent:
  _target_: tabular.solve
  tol: 1.0e-06
  max_iterations: 1000000
