defaults:
  - config_schema
  - _self_
  - agent: dqn
  - env: cartpole
  - optional preset: ${agent}/${env}  # tuned settings where there are any; preset=none leaves them out
  - search: null
  - override hydra/sweeper: tdlab
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

seed: 0
steps: 100000  # environment steps, for a learner or a learned simulator; on a log, updates
gamma: null    # null takes the model's own, or else 0.99
device: auto   # auto, cpu, cuda, cuda:N or mps
engine: auto   # auto, fused or torch
threads: null  # null is every core for a planner, and 1 for a learner: small networks are fastest on one
deterministic: false  # on CUDA, true makes a run repeat exactly, and may slow it
run_dir: null  # null makes a new folder under runs/
resume: null     # a run's folder, to go on from its newest checkpoint
init_from: null  # a run's folder, to start a new run from its final weights
callbacks: []    # dotted names of functions or classes that are told what happens in the run

eval:
  every: null              # environment steps; null is 10000, or a 20th of a longer run; 0 is only at the end
  episodes: null           # of each periodic evaluation, which picks the best policy; null is 10, or fewer if slow
  final_episodes: null     # of the last evaluation, on seeds of its own; null is 100, or fewer if slow
  max_episode_steps: null  # null lets an episode end by itself, and cuts one that doesn't at 1000
  epsilon: 0.0             # the probability of a random action, for Atari and MinAtar
  truth: null              # score a learner against the exact answer; null does where the model is known and small
  video: false             # log a clip of each evaluation to TensorBoard
  diagnose: true           # say at the end if a learner's run seems to have failed, and what to try

stop:                # finish before `steps`
  eval_return: null  # once a periodic evaluation reaches this
  seconds: null      # of wall time
  patience: null     # after this many evaluations in a row without a new best

log:
  every: null     # environment steps; null is 500, or a 200th of a longer run
  trackers: []    # beside TensorBoard: wandb, mlflow
  project: tdlab  # the project or experiment that the trackers file the run under

checkpoint:      # an interval of 0 is off, and a null one is stretched if checkpoints would slow the run
  every: null    # environment steps; null is eval.every
  seconds: null  # of wall time; null is 60
  keep: 3        # the newest; 0 writes none

data:                  # a log: an offline agent learns from it alone, and an online one starts with it in its replay
  path: null           # .csv, .tsv, .parquet, .npz with D4RL's keys, or a Minari dataset
  encoding: null       # of a text file; null detects it
  action: null         # these seven name columns; null goes by the usual headings
  reward: null
  episode: null
  step: null
  terminated: null
  truncated: null
  probability: null
  features: null       # null takes the pairs X and next_X, or else every other column
  categories: []       # features whose numbers are only names
  ignore: []           # columns to leave out
  last_row: truncated  # how an episode ends that no column marks; or terminated
  held_out: null       # the share of the episodes on which the value is estimated; null is 0.2 with env=none
  keep: null           # copy the log into the run's folder; null does up to 100 MB

simulator:              # what a planner plans on where states are continuous
  kind: exact           # or learned from `steps` of rollouts: linear, features or local
  cell_samples: 20      # points of each cell that a discretized model is sampled from
  function: null        # module:function, your own in place of the exact one
  deterministic: false  # of your own
  batched: false        # your own takes a row for each state
  rounds: 3             # of collecting, learning and planning; after the first, the last plan collects
  epsilon: 0.1          # the probability of a random action in those
  noise: false          # add Gaussian noise like the fit's errors
  features: polynomial  # for kind=features: polynomial, radial or module:function
  degree: 3
  centres: 5
  width: 1.0
  neighbours: 40        # for kind=local

search:                # search=dqn chooses a space from conf/search/
  trials: 40
  seeds: 3             # of each trial
  final_seeds: 5       # held-out ones, on which the best settings run again
  batch: 4             # trials that run together
  checks: [0.25, 0.5]  # shares of a run at which trials below the median are pruned
  metric: eval_return

hydra:
  output_subdir: null
  run:
    dir: .  # tdlab makes the run's folder itself, once the config has passed its checks
  sweep:
    dir: runs/${now:%Y%m%d-%H%M%S-%f}-sweep
